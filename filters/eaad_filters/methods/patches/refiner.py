"""A small U-Net that corrects the estimate of `dct-nlm`, given what that removed.

It only weighs each voxel's features, in units of the noise. Its correction is bounded by what was removed.
`python -m benchmarks.training.refiner` makes its weights.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eaad_filters.calculus.layers import Layer
from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, split, widened
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.feature_maps import FeatureMap
from eaad_filters.methods.patches.refiner_features import BLUR_REACH, circumstances, features, leeway
from eaad_filters.methods.patches.tiles import Tile
from eaad_filters.noise.model.gaussian import GaussianNoise

WEIGHTS = Path(__file__).with_name("refiner.npz")

_MIDDLE_BLOCKS = 3
_REACH = 8 * _MIDDLE_BLOCKS + 12
"""In planes. Along z the network sees all that it can, so no seam depends on threads or slabs."""
_TILE, _MARGIN = 224, 12
"""Within a plane it is cut off at fixed seams, beyond a margin in which its sight has faded."""
_RUN = 8
"""Planes whose features are worked out together."""
_BYTES_A_COLUMN = 2200
"""Of the rings and the features, for each voxel of a tile's plane."""


def refine(grid: Grid, noise: GaussianNoise) -> Operator:
    compute = _Refine(grid, noise)
    area = math.prod(min(size, _TILE + 2 * _MARGIN) + 8 for size in grid.shape[:2])
    reads = tuple(dict.fromkeys((U.name, *compute.features(grid).reads)))
    return Operator(reads, {U.name: "float32"}, _REACH + BLUR_REACH, compute, _BYTES_A_COLUMN * area)


class _Features:
    """The fields of `_Refine.features` within a tile's box, for planes that are asked for in rising order."""

    def __init__(self, operator: Operator, source: Block, box: Tile, stop: int) -> None:
        self.operator, self.source, self.box, self.stop = operator, source, box, stop
        self.grid = Grid((len(box.columns), len(box.rows), source.grid.shape[2]))
        self.held = Block(self.grid, range(0), {})

    def at(self, z: int) -> list[np.ndarray]:
        if z not in self.held.planes:
            planes = range(z, min(z + _RUN, self.stop))
            near = self.source.cut(widened(planes, self.operator.reach, self.grid))
            copies = {name: np.ascontiguousarray(self.box.of(near[name])) for name in self.operator.reads}
            self.held = self.operator.evaluate(Block(self.grid, near.planes, copies), planes)
        return [self.held.plane(name, z) for name in self.held.fields]


class _Refine:
    def __init__(self, grid: Grid, noise: GaussianNoise) -> None:
        self.grid, self.noise, weights = grid, noise, _weights()
        about = np.ravel(circumstances(grid, noise))
        bias = (weights["circumstances.weight"] * about).sum(axis=1) + weights["circumstances.bias"]
        self.stem = Layer(weights["stem.weight"], bias.round(5))

    def features(self, box: Grid) -> Operator:
        formulas = {f"feature{n}": each for n, each in enumerate(features(box.shape, self.noise))}
        return sweep(Grid(box.shape), deviation=self.noise.deviation, **leeway(box.shape), **formulas)

    def __call__(self, source: Block, target: Block) -> None:
        nx, ny, _ = self.grid.shape
        for rows, columns in itertools.product(_cut(ny), _cut(nx)):
            tile = Tile(rows, columns)
            box = tile.widened(_MARGIN, _MARGIN, self.grid)
            inner = tile.counted_from(box.columns.start, box.rows.start)
            for z, correction in zip(
                target.planes, self._corrections(source, box, target.planes), strict=True
            ):
                result = tile.of(source.plane(U.name, z)) + inner.of(correction)
                tile.of(target.plane(U.name, z))[:] = result.clip(-GREY_LIMIT, GREY_LIMIT)

    def _corrections(self, source: Block, box: Tile, planes: range) -> Iterator[np.ndarray]:
        rows, columns, nz = len(box.rows), len(box.columns), self.grid.shape[2]
        operator = self.features(Grid((columns, rows, nz)))
        # The network reads far ahead. Working its features out twice costs less than keeping them so long.
        ahead, here = (
            _Features(operator, source, box, widened(planes, reach, self.grid).stop) for reach in (_REACH, 0)
        )

        def see(z: int, target: np.ndarray) -> None:
            for channel, values in enumerate((*ahead.at(z)[3:], 1) if z < nz else (0,) * 4):
                target[0, 1 : 1 + rows, 1 : 1 + columns, channel] = values

        shape = tuple(-(-size // 4) * 4 for size in (nz, rows, columns))
        features = self._u_net(FeatureMap(shape, 4, see, depth=4))
        for z in planes:
            if z == planes.start or z % 2 == 0:
                weights = _layer("head")(features.plane(z // 2)[1:-1, 1:-1])
                weights = weights.reshape(*weights.shape[:2], 2, 2, 2, 4).transpose(2, 5, 0, 3, 1, 4)
                weights = weights.reshape(2, 4, *shape[1:])[..., :rows, :columns]
            deviation, least, most, *seen = here.at(z)
            a, b, c, offset = weights[z % 2]
            yield ((a * seen[0] + b * seen[1] + c * seen[2] + offset) * deviation).clip(least, most)

    def _u_net(self, seen: FeatureMap) -> FeatureMap:
        # The finer lattice is kept for as long as the blocks on the coarser one read ahead.
        half = _with_residual(seen.through(self.stem, 2), "before", depth=4 * _MIDDLE_BLOCKS + 2)
        quarter = half.through(_layer("down"), 2)
        for block in range(_MIDDLE_BLOCKS):
            quarter = _with_residual(quarter, f"middle.{block}")

        def join(z: int, target: np.ndarray) -> None:
            quarter.plane(z // 2)
            target[0] = half.plane(z)
            for y, x in itertools.product(range(2), repeat=2):
                quarter.spread(_layer("up", (z % 2, y, x)), z // 2, target, y, x)

        return _with_residual(FeatureMap(half.shape, self.stem.outputs, join), "after", depth=1)


def _cut(size: int) -> list[range]:
    """At multiples of four, so that every tile has the same coarser lattices."""
    parts = split(range(-(-size // 4)), -(-size // _TILE))
    return [range(4 * part.start, min(4 * part.stop, size)) for part in parts]


def _with_residual(features: FeatureMap, name: str, depth: int = 3) -> FeatureMap:
    return features.with_residual(_layer(f"{name}.first"), _layer(f"{name}.second"), depth)


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(float) for name in stored}


@functools.cache
def _layer(name: str, shift: tuple[int, ...] = ()) -> Layer:
    """The two that go to a finer lattice are dense layers: one for each of its eight places, or one for
    all."""
    weights, bias = _weights()[f"{name}.weight"], _weights()[f"{name}.bias"]
    if name == "head":
        return Layer(np.moveaxis(weights, 3, 0).reshape(weights.shape[3], -1), np.tile(bias, 8))
    return Layer(weights[shift][None, None, None] if shift else weights, bias, name.endswith("first"))
