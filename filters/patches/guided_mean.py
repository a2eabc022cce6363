"""Non-local means whose weights come from a cleaner guide, so that one voxel and its mean stand for a patch."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.core.blocks import Block, Operator
from filters.core.expr import LANES, maximum
from filters.core.grid import Grid, Offset
from filters.core.jit.kernel import kernel
from filters.core.jit.vectors import load, splat, store
from filters.patches.tiles import Tile, filled, ring_shape, tiles

_ROWS = 4
_BEYOND = 1e17
"""A guide value that is unlike every voxel's."""


def _gather(own: Any, values: Any, sums: Any, nearness: float) -> Any:
    first, second = values[1] - own[1], values[2] - own[2]
    weight = maximum(nearness - first * first - second * second, 0)
    weight *= weight
    weight *= weight
    return sums[0] + weight * values[0], sums[1] + weight


def _values(rings: np.ndarray, at: int) -> Any:
    size = rings.shape[1] * rings.shape[2] * rings.shape[3]
    return load(rings, at), load(rings, at + size), load(rings, at + 2 * size)


@kernel
def _average(
    rings: np.ndarray, start: int, offsets: np.ndarray, nearness: np.ndarray, result: np.ndarray
) -> None:
    pitch = rings.shape[3]
    for band in range(result.shape[0] // _ROWS):
        for strip in range(result.shape[1] // LANES):
            at = start + band * _ROWS * pitch + strip * LANES
            own = (
                _values(rings, at),
                _values(rings, at + pitch),
                _values(rings, at + 2 * pitch),
                _values(rings, at + 3 * pitch),
            )
            a = b = c = d = splat(0.0), splat(0.0)
            for place in range(offsets.shape[0]):
                there = at + offsets[place]
                a = _gather(own[0], _values(rings, there), a, nearness[place])
                b = _gather(own[1], _values(rings, there + pitch), b, nearness[place])
                c = _gather(own[2], _values(rings, there + 2 * pitch), c, nearness[place])
                d = _gather(own[3], _values(rings, there + 3 * pitch), d, nearness[place])
            for row, sums in enumerate((a, b, c, d)):
                store(result, (band * _ROWS + row) * result.shape[1] + strip * LANES, sums[0] / sums[1])


def guided_mean(
    grid: Grid, nearness: dict[Offset, float], noisy: str, guides: dict[str, float], result: str
) -> Operator:
    compute = _GuidedMean(grid, nearness, noisy, guides, result)
    return Operator(
        (noisy, *guides), {result: "float32"}, compute.reach[2], compute, 16 * math.prod(compute.ring_shape)
    )


class _GuidedMean:
    def __init__(
        self, grid: Grid, nearness: dict[Offset, float], noisy: str, guides: dict[str, float], result: str
    ) -> None:
        self.grid, self.result = grid, result
        self.scales = [(noisy, 1.0), *((name, 1 / width) for name, width in guides.items())]
        self.offsets = np.array(list(nearness), np.int64)
        self.nearness = np.array(list(nearness.values()), np.float32)
        self.reach = x, y, z = abs(self.offsets).max(axis=0).tolist()
        self.ring_shape = ring_shape(grid, 2 * z + 1, LANES + x, 2 * y + _ROWS)

    def __call__(self, source: Block, target: Block) -> None:
        for tile in tiles(self.grid):
            self._filter_tile(source, target, tile)

    def _filter_tile(self, source: Block, target: Block, tile: Tile) -> None:
        (rx, ry, rz), (depth, rows, pitch) = self.reach, self.ring_shape
        box = tile.widened(rx, ry, self.grid)
        whole = box.counted_from(tile.columns.start - LANES, tile.rows.start - ry)
        rings = filled((3, *self.ring_shape))
        rings[1] = _BEYOND
        means = filled(
            (math.ceil(len(tile.rows) / _ROWS) * _ROWS, math.ceil(len(tile.columns) / LANES) * LANES)
        )
        dx, dy, dz = self.offsets.T
        for z in target.planes:
            for new in range(z - rz if z == target.planes.start else z + rz, z + rz + 1):
                if 0 <= new < self.grid.shape[2]:
                    for ring, (name, scale) in zip(rings, self.scales, strict=True):
                        np.multiply(box.of(source.plane(name, new)), scale, out=whole.of(ring[new % depth]))
            exists = (z + dz >= 0) & (z + dz < self.grid.shape[2])
            offsets = (((z + dz) % depth - z % depth) * rows + dy) * pitch + dx
            start = (z % depth * rows + ry) * pitch + LANES
            _average(rings, start, offsets[exists], self.nearness[exists], means)
            tile.of(target.plane(self.result, z))[:] = means[: len(tile.rows), : len(tile.columns)]
