"""Non-local means with weights from a cleaner guide, whose voxel and local mean stand for a patch.

With d² = (Δguide / width)² + (Δmean · MEAN_EMPHASIS / width)², a neighbour weighs max(nearness − d², 0)⁴.
That is close to a Gaussian of d, at a fraction of the cost. Neighbours beyond the border weigh nothing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, maximum
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.core.grid import Grid, Offset
from eaad_filters.methods.patches.tiles import Tile, filled, ring_shape, tiles
from eaad_filters.noise.gaussian import EVEN, MAP, decoded

GUIDE, GUIDE_MEAN = Stored("guide"), Stored("guide_mean")
NARROW = Stored("narrow")
"""The weighted mean of `U`, less the guide."""
WIDE = Stored("wide")
"""The same with weights that are `WIDENING` times as tolerant."""
DRIFT = Stored("drift")
"""What the narrow weights would do to the guide itself: an estimate of their bias."""
RESULTS = NARROW.name, WIDE.name, DRIFT.name

MEAN_EMPHASIS = 1.7
WIDENING = 1.65

_BEYOND = 1e16
"""A guide value that is unlike every voxel's."""


def guided_means(
    grid: Grid, nearness: Mapping[Offset, float], width: float, varies: bool = False
) -> Operator:
    """`nearness` lists the offsets to search, the voxel itself among them.

    With `varies`, `width` follows `MAP`.
    """
    compute = _GuidedMeans(grid, nearness, width, varies)
    depth, rows, pitch = compute.ring_shape
    writes = dict.fromkeys(RESULTS, "float32")
    reads = *compute.scales, *[MAP.name] * varies
    return Operator(reads, writes, compute.reach[2], compute, 12 * (depth + 1) * rows * pitch)


def _weight(slack: Any) -> Any:
    square = maximum(slack, 0) * maximum(slack, 0)
    return square * square


@fitted_kernel
def _average(
    rings: np.ndarray,
    start: int,
    offsets: np.ndarray,
    nearness: np.ndarray,
    codes: np.ndarray,
    results: np.ndarray,
) -> None:
    ring, result = rings.size // 3, results.size // 3
    for row in range(results.shape[1]):
        for strip in range(results.shape[2] // LANES):
            at = start + row * rings.shape[3] + strip * LANES
            guide, mean = load(rings, at + ring), load(rings, at + 2 * ring)
            strictness = decoded(load(codes, row * results.shape[2] + strip * LANES), -2)
            leniency = strictness * WIDENING**-2
            narrow = narrow_total = wide = wide_total = drift = splat(0.0)
            for place in range(offsets.shape[0]):
                there = at + offsets[place]
                value = load(rings, there) - guide
                guide_step, mean_step = (
                    load(rings, there + ring) - guide,
                    load(rings, there + 2 * ring) - mean,
                )
                distance = guide_step * guide_step + mean_step * mean_step
                weight = _weight(nearness[place] - distance * strictness)
                narrow_total += weight
                narrow += weight * value
                drift += weight * guide_step
                weight = _weight(nearness[place] - distance * leniency)
                wide_total += weight
                wide += weight * value
            at = row * results.shape[2] + strip * LANES
            store(results, at, narrow / narrow_total)
            store(results, at + result, wide / wide_total)
            store(results, at + 2 * result, drift / narrow_total)


class _GuidedMeans:
    def __init__(self, grid: Grid, nearness: Mapping[Offset, float], width: float, varies: bool) -> None:
        self.grid, self.width, self.varies = grid, float(width), varies
        self.scales = {U.name: 1.0, GUIDE.name: 1.0, GUIDE_MEAN.name: MEAN_EMPHASIS}
        self.offsets = np.array(list(nearness), np.int64)
        self.nearness = np.array(list(nearness.values()), np.float32)
        self.reach = x, y, z = abs(self.offsets).max(axis=0).tolist()
        self.left = math.ceil(x / LANES) * LANES
        self.ring_shape = ring_shape(grid, 2 * z + 1, self.left + x, 2 * y)

    def __call__(self, source: Block, target: Block) -> None:
        for tile in tiles(self.grid):
            self._filter_tile(source, target, tile)

    def _filter_tile(self, source: Block, target: Block, tile: Tile) -> None:
        (rx, ry, rz), (depth, rows, pitch), nz = self.reach, self.ring_shape, self.grid.shape[2]
        box = tile.widened(rx, ry, self.grid)
        in_ring = box.counted_from(tile.columns.start - self.left, tile.rows.start - ry)
        rings = filled((3, *self.ring_shape))
        rings[1] = _BEYOND
        results = filled((3, len(tile.rows), math.ceil(len(tile.columns) / LANES) * LANES))
        codes = filled(results.shape[1:], EVEN)
        dx, dy, dz = self.offsets.T
        for z in target.planes:
            for new in range(max(z - rz, 0) if z == target.planes.start else z + rz, min(z + rz + 1, nz)):
                for ring, (name, scale) in zip(rings[:, new % depth], self.scales.items(), strict=True):
                    np.multiply(box.of(source.plane(name, new)), scale / self.width, out=in_ring.of(ring))
            exists = (z + dz >= 0) & (z + dz < nz)
            offsets = (((z + dz) % depth - z % depth) * rows + dy) * pitch + dx
            start = (z % depth * rows + ry) * pitch + self.left
            if self.varies:
                codes[:, : len(tile.columns)] = tile.of(source.plane(MAP.name, z))
            _average(rings, start, offsets[exists], self.nearness[exists], codes, results)
            for name, result in zip(RESULTS, results[:, :, : len(tile.columns)], strict=True):
                np.multiply(result, self.width, out=tile.of(target.plane(name, z)))
