"""Corrects the mean of the DCT and non-local estimates, voxel by voxel, with a small network.

The network only weighs the clues of `evidence`, which vanish on flat data and are bounded by the noise level.
`python -m benchmarks.training.blend` makes its weights from random synthetic scenes; it has seen no real
scan.
"""

from __future__ import annotations

import functools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, maximum, minimum
from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, runs, widened
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.engine import coarseness, flatness, guide_error
from eaad_filters.methods.patches.evidence import CORRECTIONS, REACH, evidence
from eaad_filters.methods.patches.matrices import WIDEST, pick, transform
from eaad_filters.methods.patches.tiles import Tile, filled, tiles
from eaad_filters.noise.gaussian import GaussianNoise

WEIGHTS = Path(__file__).with_name("blend.json")

_TILE_ROWS = 48
_RUN = 12


def blend(grid: Grid, noise: GaussianNoise) -> Operator:
    compute = _Blend(grid, noise)
    work_bytes = 4 * math.prod(compute.table_shape) + compute.clues.work_bytes + compute.copy_bytes
    return Operator(compute.clues.reads, {U.name: "float32"}, compute.clues.reach, compute, work_bytes)


def circumstances(grid: Grid, noise: GaussianNoise) -> list[float]:
    """The network's inputs that are the same for every voxel."""
    return [flatness(grid), min(max(coarseness(grid, noise), 0), 4) / 2]


@functools.cache
def layers() -> list[np.ndarray]:
    """Three matrices [inputs + 1, outputs], whose last rows are the biases."""
    return [np.array(layer) for layer in json.loads(WEIGHTS.read_text())]


def _layer(values: np.ndarray, matrices: np.ndarray, results: np.ndarray, floor: Any) -> None:
    for group in range(matrices.shape[0]):
        sums = transform(values, 0, LANES, matrices.shape[1], matrices, group)
        for k in range(WIDEST):
            store(results, (group * WIDEST + k) * LANES, maximum(pick(sums, k), floor))


@fitted_kernel
def _correct(
    table: np.ndarray,
    start: int,
    stop: int,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The table's rows are the result, the estimate, the noise's factor and the clues.

    `scratch` starts as ones.
    """
    for at in range(start, stop, LANES):
        for clue in range(table.shape[0] - 3):
            store(scratch, clue * LANES, load(table, (clue + 3) * table.shape[1] + at))
        _layer(scratch[0], first, scratch[1], 0.0)
        _layer(scratch[1], second, scratch[2], 0.0)
        _layer(scratch[2], third, scratch[3], -np.inf)
        correction = splat(0.0)
        for clue in range(CORRECTIONS):
            correction += load(scratch[0], clue * LANES) * load(scratch[3], clue * LANES)
        result = load(table, table.shape[1] + at) + correction * load(table, 2 * table.shape[1] + at)
        store(table, at, maximum(minimum(result, GREY_LIMIT), -GREY_LIMIT))


class _Blend:
    """Clues take over a hundred bytes a voxel, so they are made for a box of the volume at a time."""

    def __init__(self, grid: Grid, noise: GaussianNoise) -> None:
        nx, ny, nz = grid.shape
        self.grid = grid
        self.tiles = list(tiles(grid, _TILE_ROWS))
        width = min(max(len(tile.columns) for tile in self.tiles) + 2 * REACH, nx)
        height = min(max(len(tile.rows) for tile in self.tiles) + 2 * REACH, ny)
        self.box = Grid((width, height, nz))
        unit = guide_error(grid, noise)
        middle, clues = evidence(self.box.shape, unit, noise.factor)
        self.clues = sweep(
            self.box, middle=middle, factor=noise.factor, **{f"clue{k}": clue for k, clue in enumerate(clues)}
        )
        self.table_shape = 3 + len(clues), (math.ceil(min(_RUN, nz) * width * height / LANES) + 1 | 1) * LANES
        self.copy_bytes = 4 * len(self.clues.reads) * min(_RUN + 2 * REACH, nz) * width * height
        first, second, third = layers()
        bias = [*circumstances(grid, noise), 1] @ first[len(clues) :]
        self.matrices = _in_groups(np.vstack([first[: len(clues)], bias]), second, third * unit)

    def __call__(self, source: Block, target: Block) -> None:
        table = filled(self.table_shape)
        scratch = filled((4, max(each.shape[1] for each in self.matrices) * LANES), 1.0)
        width, height, _ = self.box.shape
        for tile in self.tiles:
            box = self._box_around(tile)
            inner = tile.counted_from(box.columns.start, box.rows.start)
            for planes in runs(target.planes, _RUN):
                near = source.cut(widened(planes, self.clues.reach, self.grid))
                copies = {name: np.ascontiguousarray(box.of(near[name])) for name in self.clues.reads}
                shape = self.box.array_shape(len(planes))
                rows = [row[: math.prod(shape)].reshape(shape) for row in table]
                clues = Block(self.box, planes, dict(zip(self.clues.writes, rows[1:], strict=True)))
                self.clues.compute(Block(self.box, near.planes, copies), clues)
                for z in range(len(planes)):
                    start, stop = ((z * height + y) * width for y in (inner.rows.start, inner.rows.stop))
                    _correct(table, start, stop, *self.matrices, scratch)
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
