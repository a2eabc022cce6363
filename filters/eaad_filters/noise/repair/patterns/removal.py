"""Takes the pattern on a family of lines out of each plane.

Only sums, products, quotients and square roots are used, which every processor rounds alike.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator, Probe, runs
from eaad_filters.noise.repair.patterns.lines import Lines, Pair
from eaad_filters.noise.repair.patterns.profiles import excess, pattern_of, three_segments, without_objects
from eaad_filters.noise.repair.patterns.slopes import (
    TINY,
    all_four,
    at_corners,
    corners,
    gradients,
    plane_of,
    trust,
)
from eaad_filters.solver.scene import Scene

_BEFORE = "with pattern"
_BAND_VOXELS = 2**18


@dataclass(frozen=True)
class Response:
    """A pattern's strength is `1 + rate * (U - level)`: offsets have no rate, and shadows grow with U."""

    rate: float = 0.0
    level: float = 0.0
    darkening: bool = False
    """Whether the lines only take light away, so that the truth lies above their mean."""

    def __call__(self, plane: np.ndarray) -> np.ndarray:
        return 1 + self.rate * (plane - self.level)


OFFSETS = Response()


def remove_pattern(scene: Scene, families: Sequence[Lines], response: Response = OFFSETS) -> float:
    """With one family for each plane. Returns the root mean square of the change, in grey levels."""
    nx, ny, _ = scene.grid.shape
    cells = max(lines.segments * lines.count for lines in set(families))
    work_bytes = 16 * nx * ny + 130 * min(nx * ny, _BAND_VOXELS + nx) + 300 * cells
    compute = functools.partial(_compute, families, response, scene.black)
    return subtract(scene, Operator((U.name, *scene.inside), {U.name: "float32"}, 0, compute, work_bytes))


def subtract(scene: Scene, operator: Operator) -> float:
    """Applies it to `U`, and returns the root mean square of the change."""
    scene.alias(_BEFORE, U.name)
    scene.apply(operator)
    squares = sum(scene.scan(Probe([U.name, _BEFORE], _squared_change)))
    scene.drop(_BEFORE)
    return float(f"{math.sqrt(squares / max(scene.voxels_inside, 1)):.4g}")


def excess_on(lines: Lines, plane: np.ndarray, measured: np.ndarray, response: Response = OFFSETS) -> float:
    """About 1 without a pattern, whatever edges and layers lie along the lines."""
    return excess(*Cells(lines).slopes(plane, measured, response), lines.per_voxel)


class Cells:
    """Carries a plane's slopes to the cells of a family, and a pattern back. Wide planes go band by band."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._shape = lines.segments, lines.count
        self._bands = runs(range(lines.shape[0]), max(_BAND_VOXELS // lines.shape[1], 8))
        self._corners = functools.lru_cache(1)(functools.partial(_corner_places, lines))
        self._voxels = functools.lru_cache(1)(functools.partial(_voxel_places, lines))

    def cleaned(self, plane: np.ndarray, measured: np.ndarray, response: Response = OFFSETS) -> np.ndarray:
        pattern = pattern_of(*self.slopes(plane, measured, response), self.lines, response.darkening)
        return self._without(plane, measured, pattern, response)

    def slopes(self, plane: np.ndarray, measured: np.ndarray, response: Response = OFFSETS) -> Pair:
        """Each cell's mean slope across the lines, and its weight."""
        sums = np.zeros((2, *self._shape), "f4")
        for band in self._bands:
            rows = range(max(band.start - 1, 0), band.stop)
            part, valid = plane[rows.start : rows.stop], all_four(measured[rows.start : rows.stop])
            cell, share, (nx, ny), leniency = self._corners(rows)
            gx, gy = gradients(part)
            slope, energy = gx * nx + gy * ny, np.square(gx * ny - gy * nx)
            strength = np.maximum(response(at_corners(part)), 0) if response.rate else 1
            # An edge is a gradient along the lines, or one across them that the line nearby lacks.
            weight = trust(energy * leniency, valid) * strength
            top, bottom = (
                three_segments(self._totals(cell, weight * each), self.lines.closed)
                for each in (slope, strength)
            )
            energy += np.square(slope - (top / (bottom + 1e-3)).take(cell) * strength)
            weight = trust(energy * leniency, valid) * strength
            for total, values in zip(sums, (weight * slope, weight * strength), strict=True):
                upper = self._totals(cell, values * share)
                total += self._totals(cell, values) - upper
                total[:, 1:] += upper[:, :-1]
        weights = np.where(sums[1] > 1e-6, sums[1], 0)
        slopes = sums[0] * (weights > 0) / (weights * self.lines.per_voxel + TINY)
        return without_objects(slopes, weights, self.lines, response.rate > 0)

    def _totals(self, cell: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (
            np.bincount(cell.ravel(), values.ravel(), math.prod(self._shape))
            .astype("f4")
            .reshape(self._shape)
        )

    def _without(
        self, plane: np.ndarray, measured: np.ndarray, pattern: np.ndarray, response: Response
    ) -> np.ndarray:
        ends = (pattern[-1:], pattern[:1])[:: 1 if self.lines.closed else -1]
        table, count = np.concatenate([ends[0], pattern, ends[1]]).ravel(), self.lines.count
        rises = np.diff(table)
        result = np.empty(plane.shape, "f4")
        for band in self._bands:
            rows = slice(band.start, band.stop)
            cell, across, along = self._voxels(band)
            near, far = (table[k:].take(cell) + rises[k:].take(cell) * across for k in (0, count))
            change = near + (far - near) * along
            if response.rate:  # Padé's form of dividing by exp(rate * change)
                change = np.clip(change, -1.2 / response.rate, 1.2 / response.rate)
                change *= response(plane[rows]) / (1 + response.rate / 2 * change)
            result[rows] = plane[rows] - change * measured[rows]
        return result


def _corner_places(lines: Lines, rows: range) -> tuple[np.ndarray, np.ndarray, Pair, np.ndarray]:
    """The cell, the share that goes to the next line, the normal, and one over the power to expect."""
    x, y = corners(rows, lines.shape[1])
    across, normal = lines.across(x, y)
    line = np.floor(across - 0.5)
    segment = np.minimum(np.floor(lines.along(x, y) * lines.segments), lines.segments - 1)
    cell = (segment * lines.count + line).astype(np.intp)
    return cell, across - 0.5 - line, normal, np.tile(1 / lines.powers, lines.segments).take(cell)


def _voxel_places(lines: Lines, rows: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell, in a table with one more segment at either end, and the way to the next line and segment."""
    x, y = np.arange(lines.shape[1], dtype="f4"), np.arange(rows.start, rows.stop, dtype="f4")[:, None]
    across, along = lines.across(x, y)[0], lines.along(x, y) * lines.segments + 0.5
    line, segment = np.floor(across), np.floor(along)
    return (segment * lines.count + line).astype(np.intp), across - line, along - segment


def _compute(families: Sequence[Lines], response: Response, black: float, source: Block, out: Block) -> None:
    cells = functools.lru_cache(1)(Cells)
    for z in out.planes:
        out.plane(U.name, z)[:] = cells(families[z]).cleaned(*plane_of(source, z, black), response)


def _squared_change(block: Block, _: range) -> float:
    pairs = zip(block[U.name], block[_BEFORE], strict=True)
    return sum(float(np.square(after - before).sum(dtype=float)) for after, before in pairs)
