"""Non-local means with weights from a cleaner guide, whose voxel and local mean stand for a patch.

With d² = (Δguide / width)² + (Δmean · MEAN_EMPHASIS / width)², a neighbour weighs max(nearness − d², 0)⁴.
That is close to a Gaussian of d, at a fraction of the cost. Neighbours beyond the border weigh nothing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from eaad_filters.compiler.expr import LANES, Expr, Operand, maximum
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.jit.routine import routine
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.core.grid import Grid, Offset
from eaad_filters.methods.patches.tiles import Tile, filled, ring_shape, tiles
from eaad_filters.noise.model.gaussian import EVEN, MAP, decoded

if TYPE_CHECKING:
    from eaad_filters.compiler.jit.body import Array, Body
    from eaad_filters.compiler.jit.control import Word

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
_BAND, _SUMS = 32, 5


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
    return Operator(
        reads, writes, compute.reach[2], compute, 4 * (3 * (depth + 1) * rows + _SUMS * _BAND) * pitch
    )


def _add_neighbours(
    rings: list[Array],
    offsets: Array,
    nearness: Array,
    span: tuple[Word, Word],
    strictness: Operand,
    sums: Array,
) -> None:
    """To the five sums of one vector of voxels."""
    code, (values, guides, means) = sums.code, rings
    guide, mean = guides.load(0), means.load(0)
    leniency = code.hold(strictness * WIDENING**-2)
    running = [code.running(sums.load(n * code.lanes)) for n in range(_SUMS)]
    narrow, wide, drift, narrow_total, wide_total = running

    def differences(place: Word) -> tuple[Expr, Expr]:
        guide_step = code.hold(guides.load(offsets[place]) - guide)
        return guide_step, guide_step**2 + (means.load(offsets[place]) - mean) ** 2

    # A turn ahead, or the processor would stall on the long chain from a load to the sums.
    ahead = [code.running(each) for each in differences(span[0])]
    for place in code.loop(*span):
        guide_step, distance = (each.get() for each in ahead)
        for each, following in zip(ahead, differences(place + 1), strict=True):
            each.set(following)
        near, value = nearness.spread(place), code.hold(values.load(offsets[place]) - guide)
        strict, lenient = (
            code.hold(maximum(near - distance * each, 0) ** 4) for each in (strictness, leniency)
        )
        narrow_total.add(strict)
        narrow.add(strict * value)
        drift.add(strict * guide_step)
        wide_total.add(lenient)
        wide.add(lenient * value)
    for n, each in enumerate(running):
        sums.store(n * code.lanes, each.get())


@routine
def _average(
    code: Body,
    rings: Array,
    start: Word,
    offsets: Array,
    nearness: Array,
    layers: Array,
    codes: Array,
    scratch: Array,
    results: Array,
    *,
    varies: bool,
) -> None:
    """A band of rows takes its neighbours layer by layer, since all of them would not fit the nearest cache.

    `layers` holds the first place in `offsets` of each, and the end. One spare offset follows there.
    """
    (_, depth, rows, pitch), (_, height, width) = rings.shape, results.shape
    for top in code.loop(0, height, _BAND):
        bottom = code.least(top + _BAND, height)
        for at in code.loop(0, (bottom - top) * width * _SUMS, code.lanes):
            scratch.store(at, 0)
        for layer in code.loop(1, layers.shape[0]):
            span = layers[layer - 1], layers[layer]
            for row in code.loop(top, bottom):
                for x in code.loop(0, width, code.lanes):
                    here = [rings.after(start + (n * depth * rows + row) * pitch + x) for n in range(3)]
                    strictness = code.hold(decoded(codes.load(row * width + x), -2)) if varies else 1
                    sums = scratch.after(((row - top) * width + x) * _SUMS)
                    _add_neighbours(here, offsets, nearness, span, strictness, sums)
        for at in code.loop(0, (bottom - top) * width, code.lanes):
            *parts, narrow_total, wide_total = (
                scratch.load(at * _SUMS + n * code.lanes) for n in range(_SUMS)
            )
            for n, total in enumerate((narrow_total, wide_total, narrow_total)):
                results.store((n * height + top) * width + at, parts[n] / total)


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
        scratch = filled((_BAND, results.shape[2], _SUMS))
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
            layers = np.flatnonzero(np.diff(dz[exists], prepend=np.inf, append=np.inf))
            window = np.append(offsets[exists], 0), self.nearness[exists], layers
            _average(rings, start, *window, codes, scratch, results, varies=self.varies)
            for name, result in zip(RESULTS, results[:, :, : len(tile.columns)], strict=True):
                np.multiply(result, self.width, out=tile.of(target.plane(name, z)))
