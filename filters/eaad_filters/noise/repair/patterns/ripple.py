"""Electrical ripple: one plane wave, with its own phase and height in each plane.

It is a single point of the spectrum, so it shows there when it is far too faint to be seen line by line. The
wave is fitted by least squares, to the gradients away from edges.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.repair.patterns.lines import Pair
from eaad_filters.noise.repair.patterns.removal import subtract
from eaad_filters.noise.repair.patterns.slopes import (
    TINY,
    all_four,
    gradients,
    local_mean,
    plane_of,
    quantile,
)
from eaad_filters.solver.scene import Scene

_LEAST_CYCLES = 4
_LEAST_POWER = 20
"""Over that of the frequencies around. Chance reaches about 12 in one plane."""
_AROUND = np.arange(-4, 5)


@dataclass(frozen=True)
class Wave:
    x: float
    y: float
    """Cycles per voxel."""

    @property
    def period(self) -> float:
        return round(1 / math.hypot(self.x, self.y), 2)

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        """Its cosine and sine [y, x]. The tables are rounded, so that processors agree."""
        (cx, sx), (cy, sy) = (
            [np.round(function(math.tau * phases), 4).astype("f4") for function in (np.cos, np.sin)]
            for phases in (self.x * x, self.y * y[:, None])
        )
        return cx * cy - sx * sy, sx * cy + cx * sy


def calm_gradients(plane: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """[axis, y, x], faded at edges."""
    slopes = np.array(gradients(plane))
    return slopes * _calm(slopes, measured)


def find_ripple(planes: Sequence[np.ndarray]) -> Wave | None:
    """From some planes' `calm_gradients`."""
    fields = np.concatenate(planes)
    rows, columns = fields.shape[1:]
    power = np.sum([np.square(abs(np.fft.fft2(each))) for each in fields], axis=0)
    near = _box(power, 1)
    standing = near / (_box(power, 4) - near + TINY)
    ky, kx = np.fft.fftfreq(rows, 1 / rows), np.fft.fftfreq(columns, 1 / columns)
    standing[(np.hypot(kx, ky[:, None]) < _LEAST_CYCLES) | (ky[:, None] > 0)] = 0
    row, column = np.unravel_index(standing.argmax(), standing.shape)
    x, y = kx[column], ky[row]
    for step in (1 / 3, 1 / 24):
        power = _power(fields, x + step * _AROUND, y + step * _AROUND)
        row, column = np.unravel_index(power.argmax(), power.shape)
        x, y = x + step * _AROUND[column], y + step * _AROUND[row]
    # Whole cycles away, the wave itself has no power. Layers and random stripes have it all along their ray.
    power, others = _power(fields, x + _AROUND, y + _AROUND), _AROUND[_AROUND != 0]
    ray = power[tuple(4 + np.rint(others * each / max(abs(x), abs(y))).astype(int) for each in (y, x))]
    around = max(ray.mean(), (power.sum() - power[4, 4]) / (power.size - 1))
    wave = Wave(round(float(x) / columns, 6), round(float(y) / rows, 6))
    return wave if power[4, 4] > _LEAST_POWER * around else None


def remove_ripple(scene: Scene, wave: Wave) -> float:
    """Returns the root mean square of the change."""
    compute = functools.partial(_compute, wave, scene.black)
    work_bytes = 64 * math.prod(scene.grid.shape[:2]) + 2**16
    return subtract(scene, Operator((U.name, *scene.inside), {U.name: "float32"}, 0, compute, work_bytes))


def _calm(slopes: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Weights that are 1 in plain noise, where any other would spread its power over the spectrum."""
    valid, energy = all_four(measured), local_mean(slopes[0] ** 2 + slopes[1] ** 2)
    limit = 3 * quantile(energy, valid, 0.5) + TINY
    return valid * np.square(limit / np.maximum(energy, limit))


def _box(values: np.ndarray, reach: int) -> np.ndarray:
    for _ in range(2):
        sums = np.cumsum(np.concatenate([values[-reach - 1 :], values, values[:reach]]), axis=0, dtype=float)
        values = (sums[2 * reach + 1 :] - sums[: -2 * reach - 1]).T
    return values


def _power(fields: np.ndarray, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """[ky, kx], at any numbers of cycles."""
    down, across = (
        np.exp(-1j * math.tau * np.outer(k, np.arange(size) / size)).astype("c8")
        for k, size in zip((ky, kx), fields.shape[1:], strict=True)
    )
    return np.square(abs(down @ fields @ across.T)).sum(axis=0)


def _compute(wave: Wave, black: float, source: Block, out: Block) -> None:
    parts = wave.at(*map(np.arange, source.grid.shape[:2]))
    first, second = (np.array(gradients(part)) for part in parts)
    for z in out.planes:
        plane, measured = plane_of(source, z, black)
        slopes = np.array(gradients(plane))
        weight = _calm(slopes, measured)
        pairs = (first, first), (first, second), (second, second), (first, slopes), (second, slopes)
        a, b, c, p, q = (float(np.sum((u[0] * v[0] + u[1] * v[1]) * weight, dtype=float)) for u, v in pairs)
        ridge = 1e-3 * (a + c) + 1e-3  # with a period of two rows, the sine is zero
        a, c = a + ridge, c + ridge
        cosine, sine = (each / (a * c - b * b) for each in (c * p - b * q, a * q - b * p))
        out.plane(U.name, z)[:] = plane - (cosine * parts[0] + sine * parts[1]) * measured
