"""IRON: the angle at which a network of parallel lines varies least along its lines.

Plain interpolation would calm noise most between the samples, and so favour oblique angles. The lines are
read through a slight blur and weights that leave the same noise at every position instead.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.smoothing import gaussian_taps
from eaad_filters.compiler.expr import LANES, maximum, rint, where
from eaad_filters.compiler.fields import U
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.core.blocks import Block, Operator, runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.tiles import mirrored_places
from eaad_filters.methods.directional.families import FAMILIES, Family

_BLUR = 0.75
_ANGLES_PER_HALF_TURN = 24
_ROWS = 48


@dataclass(frozen=True)
class Network:
    length: int
    """Points on a line."""
    lines: int
    symmetric: bool
    """Whether the lines are centred on the voxel, or start from it."""


def orientations(grid: Grid, network: Network) -> Operator:
    """Writes the angle field of every family."""
    finders = {family: _Finder(grid, family, network) for family in FAMILIES if set(family) <= set(grid.axes)}

    def compute(source: Block, target: Block) -> None:
        for family in FAMILIES:
            if family in finders:
                finders[family].fill(source, target)
            else:  # its sections are lines
                target[family.angle.name][:] = 90 * (family.second in grid.axes)

    reach = max((finder.halo[1] for family, finder in finders.items() if family.second == 2), default=0)
    work_bytes = max((finder.work_bytes for finder in finders.values()), default=0)
    return Operator(
        (U.name,), {family.angle.name: "uint8" for family in FAMILIES}, reach, compute, work_bytes
    )


class _Finder:
    """Works on one family, a band of one section at a time; a section's rows run along the first axis."""

    def __init__(self, grid: Grid, family: Family, network: Network) -> None:
        self.grid, self.family = grid, family
        steps = np.array([grid.spacing[axis] for axis in family])
        self.angles = _ANGLES_PER_HALF_TURN * (1 if network.symmetric else 2)
        theta = np.arange(self.angles) * math.pi / _ANGLES_PER_HALF_TURN
        tangent, normal = (
            np.stack([np.cos(t), np.sin(t)], 1)[:, None] / steps for t in (theta, theta + math.pi / 2)
        )
        points = np.arange(network.length) - network.symmetric * (network.length - 1) / 2
        lines = np.arange(network.lines) - (network.lines - 1) / 2
        stages = (
            _blur(steps),
            _readers(points[:, None] * tangent, steps),
            _readers(lines[:, None] * normal, steps),
        )
        reaches = np.array([np.abs(offsets).reshape(-1, 2).max(axis=0) for offsets, _ in stages])
        self.halo = [int(each) for each in reaches.sum(axis=0)]
        self.pitch = -(-(grid.shape[family.first] + 2 * self.halo[0]) // LANES) * LANES
        self.tables = [
            np.ascontiguousarray(table)
            for offsets, weights in stages
            for table in (offsets @ np.array([1, self.pitch]), weights.astype(np.float32))
        ]
        self.margins = np.cumsum(reaches @ np.array([1, self.pitch]))
        self.size = (min(_ROWS, grid.shape[family.second]) + 2 * self.halo[1] + 2) * self.pitch
        self.work_bytes = 4 * self.size * (self.angles + 6)

    def fill(self, source: Block, target: Block) -> None:
        (first, second), (left, top) = self.family, self.halo
        width, height = self.grid.shape[first], self.grid.shape[second]
        order = 2 - self.family.normal, 2 - second, 2 - first
        values = (source if second == 2 else source.cut(target.planes))[U.name].transpose(order)
        angles = target[self.family.angle.name].transpose(order)
        wanted, first_held = (target.planes, source.planes.start) if second == 2 else (range(height), 0)
        columns = mirrored_places(range(self.pitch - 2 * left), left, width)
        work = np.zeros((self.angles + 3, self.size), np.float32)
        band = work[0].reshape(-1, self.pitch)
        for rows in runs(wanted, _ROWS):
            held = mirrored_places(rows, top, height) - first_held
            for section, result in zip(values, angles, strict=True):
                band[: len(held)] = section[held][:, columns]
                _orient(work, len(held) * self.pitch, self.margins, *self.tables)
                found = band[top : top + len(rows), left : left + width]
                result[rows.start - wanted.start : rows.stop - wanted.start] = found


def _blur_taps(step: float) -> np.ndarray:
    taps = gaussian_taps(_BLUR / step)
    return np.array(taps[:0:-1] + taps)


def _blur(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights = np.outer(*map(_blur_taps, steps))
    return np.indices(weights.shape).reshape(2, -1).T - np.array(weights.shape) // 2, weights.ravel()


def _readers(positions: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nine offsets and weights that read each position [..., 2]."""
    nearest, around = np.rint(positions), np.indices((3, 3)).reshape(2, -1).T
    across, down = (_even_weights((positions - nearest)[..., axis], steps[axis]) for axis in range(2))
    offsets = nearest.astype(np.int64)[..., None, :] + around - 1
    return offsets, across[..., around[:, 0]] * down[..., around[:, 1]]


def _even_weights(part: np.ndarray, step: float) -> np.ndarray:
    """Three weights [..., 3] centred on `part`, which leave as much blurred noise as (0, ½, ½) does."""
    responses = np.array([np.convolve(_blur_taps(step), unit) for unit in np.eye(3)])
    covariance, curl = responses @ responses.T, np.array([1.0, -2.0, 1.0])
    sharp = np.stack([part * (part - 1) / 2, 1 - part**2, part * (part + 1) / 2], -1)
    # Adding curl keeps the sum and the centre; the variance is quadratic in the amount.
    a, b = curl @ covariance @ curl, sharp @ covariance @ curl
    c = np.sum(sharp @ covariance * sharp, axis=-1) - covariance[1:, 1:].mean()
    return sharp + ((-b - np.sqrt(b * b - a * c)) / a)[..., None] * curl


@fitted_kernel
def _orient(
    work: np.ndarray,
    used: int,
    margins: np.ndarray,
    blur_steps: np.ndarray,
    blur_weights: np.ndarray,
    point_steps: np.ndarray,
    point_weights: np.ndarray,
    line_steps: np.ndarray,
    line_weights: np.ndarray,
) -> None:
    """Turns the band in work[0] into angles. Further rows hold the blur, one line's scatter, and D(θ)."""
    size, (angles, points, _) = work.shape[1], point_steps.shape
    blurred, scatter, criteria = size, 2 * size, 3 * size
    for at in range(margins[0], used - margins[0], LANES):
        value = splat(0.0)
        for tap in range(len(blur_steps)):
            value += load(work, at + blur_steps[tap]) * blur_weights[tap]
        store(work, blurred + at, value)
    for angle in range(angles):
        for at in range(margins[1], used - margins[1], LANES):
            centre, first, second = load(work, blurred + at), splat(0.0), splat(0.0)
            for point in range(points):
                value = -centre  # small sums keep their digits
                for tap in range(9):
                    value += (
                        load(work, blurred + at + point_steps[angle, point, tap])
                        * point_weights[angle, point, tap]
                    )
                first += value
                second += value * value
            store(work, scatter + at, second - first * first * (1 / points))
        for at in range(margins[2], used - margins[2], LANES):
            criterion = splat(0.0)
            for line in range(line_steps.shape[1]):
                value = splat(0.0)
                for tap in range(9):
                    value += (
                        load(work, scatter + at + line_steps[angle, line, tap])
                        * line_weights[angle, line, tap]
                    )
                criterion += value
            store(work, criteria + angle * size + at, criterion)
    for at in range(margins[2], used - margins[2], LANES):
        _store_best_angle(work, at, criteria + at, size, angles)


def _store_best_angle(work: np.ndarray, at: int, first: int, size: int, angles: int) -> None:
    """The least criterion, refined by the parabola through it and its neighbours."""
    least, best, before, after = splat(np.inf), splat(0.0), splat(0.0), splat(0.0)
    previous, current = load(work, first + (angles - 1) * size), load(work, first)
    for angle in range(angles):
        following = load(work, first + (angle + 1 if angle + 1 < angles else 0) * size)
        better = current < least
        least, best = where(better, current, least), where(better, angle, best)
        before, after = where(better, previous, before), where(better, following, after)
        previous, current = current, following
    shift = (before - after) / maximum(2 * ((before - least) + (after - least)), 1e-30)
    degrees = rint((best + shift) * (180 / _ANGLES_PER_HALF_TURN))
    store(work, at, degrees - 180 * rint((degrees - 89.5) * (1 / 180)))
