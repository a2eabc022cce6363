"""Corrects the mean of the DCT and non-local estimates, voxel by voxel, with a small network.

It only weighs the features of `evidence`, which vanish on flat data and are bounded by the noise level.
`python -m benchmarks.training.blend` makes its weights, from volumes that no benchmark scores.
"""

from __future__ import annotations

import functools
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eaad_filters.compiler.expr import LANES, Operand, maximum, minimum
from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.jit.routine import routine
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, runs, widened
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.engine import coarseness, flatness, guide_error
from eaad_filters.methods.patches.evidence import CORRECTIONS, REACH, evidence
from eaad_filters.methods.patches.matrices import WIDEST, transform
from eaad_filters.methods.patches.tiles import Tile, filled, tiles
from eaad_filters.noise.model.gaussian import GaussianNoise

if TYPE_CHECKING:
    from eaad_filters.compiler.jit.body import Array, Body
    from eaad_filters.compiler.jit.control import Word

WEIGHTS = Path(__file__).with_name("blend.json")

_TILE_ROWS = 48
_RUN = 12
_VECTORS, _OUTPUTS = 3, 4
"""Worked on at once. Their sums fill the registers of AVX2."""


def blend(grid: Grid, noise: GaussianNoise) -> Operator:
    compute = _Blend(grid, noise)
    work_bytes = 4 * math.prod(compute.table_shape) + compute.features.work_bytes + compute.copy_bytes
    return Operator(compute.features.reads, {U.name: "float32"}, compute.features.reach, compute, work_bytes)


def circumstances(grid: Grid, noise: GaussianNoise) -> list[float]:
    """The network's inputs that are the same for every voxel."""
    return [flatness(grid), min(max(coarseness(grid, noise), 0), 4) / 2]


@functools.cache
def layers() -> list[np.ndarray]:
    """Three matrices [inputs + 1, outputs], whose last rows are the biases."""
    return [np.array(layer) for layer in json.loads(WEIGHTS.read_text())]


def _layer(values: Array, matrices: Array, results: Array, rectified: bool) -> None:
    code, (groups, inputs, _) = values.code, matrices.shape
    lanes = code.lanes
    for first in code.loop(0, groups * WIDEST, _OUTPUTS):
        lines = [values.after(vector * lanes) for vector in range(_VECTORS)]
        matrix = matrices.after(first // WIDEST * inputs * WIDEST + first % WIDEST)
        for vector, sums in enumerate(transform(lines, _VECTORS * lanes, inputs, matrix, _OUTPUTS)):
            for k, total in enumerate(sums):
                results.store(
                    ((first + k) * _VECTORS + vector) * lanes, maximum(total, 0) if rectified else total
                )


@routine
def _correct(code: Body, table: Array, start: Word, stop: Word, scratch: Array, *matrices: Array) -> None:
    """The table's rows are the result, the estimate, the noise's factor and the features.

    `scratch` starts as ones.
    """
    pitch, step = table.shape[1], _VECTORS * code.lanes
    stages = [scratch.after(stage * scratch.shape[1]) for stage in range(len(matrices) + 1)]
    parts = range(0, step, code.lanes)
    for at in code.loop(start, stop, step):
        for feature in code.loop(0, table.shape[0] - 3):
            row = table.after((feature + 3) * pitch + at)
            for part in parts:
                stages[0].store(feature * step + part, row.load(part))
                row.prefetch(step + part)
        for number, matrix in enumerate(matrices, 1):
            _layer(stages[number - 1], matrix, stages[number], number < len(matrices))
        for place in code.loop(0, step, code.lanes):
            correction: Operand = 0
            for signed in range(0, CORRECTIONS * step, step):
                feature_value, weight = (stages[end].load(place + signed) for end in (0, -1))
                correction = code.hold(feature_value * weight + correction)
            result = table.load(pitch + at + place) + table.load(2 * pitch + at + place) * correction
            table.store(at + place, maximum(minimum(result, GREY_LIMIT), -GREY_LIMIT))


class _Blend:
    """Features take over a hundred bytes a voxel, so they are made for a box of the volume at a time."""

    def __init__(self, grid: Grid, noise: GaussianNoise) -> None:
        nx, ny, nz = grid.shape
        self.grid = grid
        self.tiles = list(tiles(grid, _TILE_ROWS))
        width = min(max(len(tile.columns) for tile in self.tiles) + 2 * REACH, nx)
        height = min(max(len(tile.rows) for tile in self.tiles) + 2 * REACH, ny)
        self.box = Grid((width, height, nz))
        unit = guide_error(grid, noise)
        middle, features = evidence(self.box.shape, unit, noise.factor)
        self.features = sweep(
            self.box,
            middle=middle,
            factor=noise.factor,
            **{f"feature{k}": feature for k, feature in enumerate(features)},
        )
        self.table_shape = (
            3 + len(features),
            (math.ceil(min(_RUN, nz) * width * height / LANES) + _VECTORS | 1) * LANES,
        )
        self.copy_bytes = 4 * len(self.features.reads) * min(_RUN + 2 * REACH, nz) * width * height
        first, second, third = layers()
        bias = [*circumstances(grid, noise), 1] @ first[len(features) :]
        self.matrices = _in_groups(np.vstack([first[: len(features)], bias]), second, third * unit)

    def __call__(self, source: Block, target: Block) -> None:
        table = filled(self.table_shape)
        scratch = filled((4, max(each.shape[1] for each in self.matrices) * _VECTORS * LANES), 1.0)
        width, height, _ = self.box.shape
        for tile in self.tiles:
            box = self._box_around(tile)
            inner = tile.counted_from(box.columns.start, box.rows.start)
            for planes in runs(target.planes, _RUN):
                near = source.cut(widened(planes, self.features.reach, self.grid))
                copies = {name: np.ascontiguousarray(box.of(near[name])) for name in self.features.reads}
                shape = self.box.array_shape(len(planes))
                rows = [row[: math.prod(shape)].reshape(shape) for row in table]
                features = Block(self.box, planes, dict(zip(self.features.writes, rows[1:], strict=True)))
                self.features.compute(Block(self.box, near.planes, copies), features)
                for z in range(len(planes)):
                    start, stop = ((z * height + y) * width for y in (inner.rows.start, inner.rows.stop))
                    _correct(table, start, stop, scratch, *self.matrices)
                tile.of(target.cut(planes)[U.name])[:] = inner.of(rows[0])

    def _box_around(self, tile: Tile) -> Tile:
        """All boxes have one size, so that one sweep serves them."""

        def around(part: range, axis: int) -> range:
            start = min(max(part.start - REACH, 0), self.grid.shape[axis] - self.box.shape[axis])
            return range(start, start + self.box.shape[axis])

        return Tile(around(tile.rows, 1), around(tile.columns, 0))


def _in_groups(*matrices: np.ndarray) -> list[np.ndarray]:
    """Each as [group, input, `WIDEST` outputs]."""
    return [np.array(np.hsplit(each, each.shape[1] // WIDEST), np.float32) for each in matrices]
