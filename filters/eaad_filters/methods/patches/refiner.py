"""A small U-Net that corrects the estimate of `dct-nlm`, given what that removed.

It only weighs each voxel's clues, in units of the noise, and its correction is bounded by what was removed.
`python -m benchmarks.training.refiner` makes its weights.
"""

from __future__ import annotations

import functools
import itertools
import math
from pathlib import Path

import numpy as np

from eaad_filters.calculus.layers import Layer
from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, split, widened
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.refiner_clues import BLUR_REACH, circumstances, clues, leeway
from eaad_filters.methods.patches.tiles import Tile
from eaad_filters.noise.gaussian import GaussianNoise

WEIGHTS = Path(__file__).with_name("refiner.npz")

_MIDDLE_BLOCKS = 3
_REACH = 8 * _MIDDLE_BLOCKS + 12
"""In planes. Along z the network sees all that it can, so no seam depends on threads or slabs."""
_TILE, _MARGIN = 224, 12
"""Within a plane it is cut off at fixed seams, beyond a margin in which its sight has faded."""
_RUN = 96


def refine(grid: Grid, noise: GaussianNoise) -> Operator:
    compute = _Refine(grid, noise)
    area = math.prod(min(size, _TILE + 2 * _MARGIN) + 8 for size in grid.shape[:2])
    work_bytes = 80 * area * min(_RUN + 2 * _REACH, grid.shape[2] + 8)
    reads = tuple(dict.fromkeys((U.name, *compute.clues(grid).reads)))
    return Operator(reads, {U.name: "float32"}, _REACH + BLUR_REACH, compute, work_bytes)


class _Features:
    """Channels on some planes of a lattice, with a border of zeros around the whole lattice."""

    def __init__(self, shape: tuple[int, ...], planes: range, channels: int) -> None:
        self.shape, self.planes = shape, range(max(planes.start, 0), min(planes.stop, shape[0]))
        self.array = np.zeros((len(self.planes) + 2, shape[1] + 2, shape[2] + 2, channels), np.float32)

    def box(self, planes: range, step: int = 1, shift: tuple[int, ...] = (0, 0, 0)) -> list[range]:
        """In the array: every `step`th place, for those planes of a lattice that is so much coarser."""
        spans = planes, range(self.shape[1] // step), range(self.shape[2] // step)
        firsts = 1 - self.planes.start + shift[0], 1 + shift[1], 1 + shift[2]
        return [
            range(span.start * step + first, span.stop * step + first, step)
            for span, first in zip(spans, firsts, strict=True)
        ]


class _Refine:
    def __init__(self, grid: Grid, noise: GaussianNoise) -> None:
        self.grid, self.noise, weights = grid, noise, _weights()
        about = np.ravel(circumstances(grid, noise))
        bias = (weights["circumstances.weight"] * about).sum(axis=1) + weights["circumstances.bias"]
        self.stem = Layer(weights["stem.weight"], bias.round(5))

    def clues(self, box: Grid) -> Operator:
        formulas = {f"clue{n}": each for n, each in enumerate(clues(box.shape, self.noise))}
        return sweep(Grid(box.shape), deviation=self.noise.deviation, **leeway(box.shape), **formulas)

    def __call__(self, source: Block, target: Block) -> None:
        nx, ny, _ = self.grid.shape
        for rows, columns in itertools.product(_cut(ny), _cut(nx)):
            tile = Tile(rows, columns)
            box = tile.widened(_MARGIN, _MARGIN, self.grid)
            inner = tile.counted_from(box.columns.start, box.rows.start)
            for planes in split(target.planes, -(-len(target.planes) // _RUN)):
                result = tile.of(source.cut(planes)[U.name]) + inner.of(self._correction(source, box, planes))
                tile.of(target.cut(planes)[U.name])[:] = result.clip(-GREY_LIMIT, GREY_LIMIT)

    def _correction(self, source: Block, box: Tile, planes: range) -> np.ndarray:
        grid = Grid((len(box.columns), len(box.rows), self.grid.shape[2]))
        wanted, operator = widened(planes, _REACH, grid), self.clues(grid)
        near = source.cut(widened(wanted, operator.reach, grid))
        copies = {name: np.ascontiguousarray(box.of(near[name])) for name in operator.reads}
        deviation, least, most, *channels = operator.evaluate(
            Block(grid, near.planes, copies), wanted
        ).fields.values()
        shape = tuple(-(-size // 4) * 4 for size in grid.shape[::-1])
        seen = _Features(shape, range(wanted.start, wanted.stop + 3), 4)
        voxels = seen.array[1 : 1 + len(wanted), 1 : 1 + len(box.rows), 1 : 1 + len(box.columns)]
        for channel, values in enumerate(channels):
            voxels[..., channel] = values
        voxels[..., 3] = 1
        del channels, copies
        halves = _coarser(planes)
        head, features = _layer("head"), self._u_net(seen, halves)
        correction = np.empty((len(planes), *voxels.shape[1:3]), np.float32)
        for z, plane in zip(planes, correction, strict=True):
            if z == planes.start or z % 2 == 0:
                weights = head(features.array[z // 2 - features.planes.start + 1, 1:-1, 1:-1])
                weights = weights.reshape(*weights.shape[:2], 2, 2, 2, 4).transpose(2, 0, 3, 1, 4, 5)
                weights = weights.reshape(2, *shape[1:], 4)[:, : len(plane), : plane.shape[1]]
            terms = weights[z % 2] * voxels[z - wanted.start]
            plane[:] = (terms[..., 0] + terms[..., 1] + terms[..., 2] + terms[..., 3]) * deviation[
                z - wanted.start
            ]
        inner = slice(planes.start - wanted.start, planes.stop - wanted.start)
        return correction.clip(least[inner], most[inner])

    def _u_net(self, seen: _Features, halves: range) -> _Features:
        """Each layer is worked out on just the planes that the later ones need."""
        shapes = [tuple(size // step for size in seen.shape) for step in (2, 4)]
        joined = _within(halves, 2, shapes[0])
        quarters = _coarser(joined)
        quarter = _Features(
            shapes[1], _within(quarters, 2 * _MIDDLE_BLOCKS, shapes[1]), _layer("down").outputs
        )
        early = range(2 * quarter.planes.start, 2 * quarter.planes.stop)
        half = _Features(shapes[0], _within(early, 2, shapes[0]), self.stem.outputs)
        self.stem.convolve(
            seen.array, seen.box(half.planes, 2, (-1, -1, -1)), half.array, half.box(half.planes)
        )
        _add_residual("before", half, early)
        _layer("down").convolve(
            half.array, half.box(quarter.planes, 2), quarter.array, quarter.box(quarter.planes)
        )
        for block in range(_MIDDLE_BLOCKS):
            _add_residual(
                f"middle.{block}", quarter, _within(quarters, 2 * (_MIDDLE_BLOCKS - 1 - block), shapes[1])
            )
        for shift in itertools.product(range(2), repeat=3):
            places = half.box(quarters, 2, shift)
            _layer("up", shift).convolve(quarter.array, quarter.box(quarters), half.array, places, add=True)
        _add_residual("after", half, halves)
        return half


def _cut(size: int) -> list[range]:
    """At multiples of four, so that every tile has the same coarser lattices."""
    parts = split(range(-(-size // 4)), -(-size // _TILE))
    return [range(4 * part.start, min(4 * part.stop, size)) for part in parts]


def _add_residual(name: str, features: _Features, planes: range) -> None:
    hidden = _Features(features.shape, _within(planes, 1, features.shape), features.array.shape[3])
    corner = -1, -1, -1
    first, second = _layer(f"{name}.first"), _layer(f"{name}.second")
    first.convolve(
        features.array, features.box(hidden.planes, 1, corner), hidden.array, hidden.box(hidden.planes)
    )
    second.convolve(
        hidden.array, hidden.box(planes, 1, corner), features.array, features.box(planes), add=True
    )


def _within(planes: range, reach: int, shape: tuple[int, ...]) -> range:
    return range(max(planes.start - reach, 0), min(planes.stop + reach, shape[0]))


def _coarser(planes: range) -> range:
    return range(planes.start // 2, (planes.stop + 1) // 2)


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
