"""Cells of 4³ voxels, in which the noise is measured, and the bricks of cells that are looked at together.

Both are placed by the volume's shape alone and symmetrically, so threads, slabs and mirroring change nothing.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eaad_filters.calculus.cosines import SIDE, dct_basis
from eaad_filters.calculus.layers import Layer

CELL = 4
ENERGIES = 136
"""For each cell: 64 of its cosine transform, 64 of that of its surroundings binned by two, and 8 of
corners."""

_BRICK, _FLAT_BRICK = 8, 16
"""Cells along a brick's side, at most."""
_RESOLUTION = 1e-6
"""Of a value: what float32 and the transform's rounding leave of a constant cell."""
_LEAST_INSIDE = 0.7
_ENOUGH_CELLS = 2**13
_WIDEST_STRIDE, _WIDEST_FLAT_STRIDE = 7, 12

Corner = tuple[int, int, int]
"""A brick's first cell along z, y and x."""


def _stride(shape: Sequence[int]) -> int:
    widest = _WIDEST_FLAT_STRIDE if min(shape) <= CELL else _WIDEST_STRIDE
    few = (
        each for each in range(CELL, widest) if math.prod(-(-size // each) for size in shape) <= _ENOUGH_CELLS
    )
    return next(few, widest)


def evenly(size: int, side: int, stride: int | None = None) -> np.ndarray:
    """Where runs of `side` start that span `size`, about `stride` apart; by default the fewest that cover
    it."""
    starts = np.linspace(0, size - side, max(-(-size // (stride or side)), 1 + (size > side)))
    return np.where(2 * starts > size - side, np.ceil(starts - 1e-9), np.floor(starts + 1e-9)).astype(
        np.int64
    )


class Cells(NamedTuple):
    """What one brick shows. Each array starts with the axes [z, y, x] of its cells."""

    energies: np.ndarray
    means: np.ndarray
    heights: np.ndarray
    """The means of what the energies were taken from, above its darkest value."""
    live: np.ndarray
    """False for a cell that is constant or mostly outside, which says nothing of the noise."""


class CellGrid:
    def __init__(self, shape: Sequence[int], stride: int | None = None) -> None:
        """`shape` and everything else here is [z, y, x]. In a large volume the cells keep a distance."""
        self.stride = stride = stride or _stride(shape)
        self.shape = tuple(shape)
        self.sides = tuple(min(size, CELL) for size in shape)
        self.starts = [evenly(size, side, stride) for size, side in zip(shape, self.sides, strict=True)]
        self.counts = tuple(map(len, self.starts))
        longest = _FLAT_BRICK if min(self.counts) <= 2 else _BRICK
        self.brick = tuple(-(-count // -(-count // longest)) for count in self.counts)
        self.corners = [evenly(*pair).tolist() for pair in zip(self.counts, self.brick, strict=True)]
        self.block = tuple(min(size, SIDE) for size in shape)
        """The surroundings of a cell."""
        self._block_starts = [
            (starts - (block - side) // 2).clip(0, size - block)
            for starts, block, side, size in zip(self.starts, self.block, self.sides, shape, strict=True)
        ]

    @property
    def centres(self) -> list[np.ndarray]:
        return [starts + (side - 1) / 2 for starts, side in zip(self.starts, self.sides, strict=True)]

    def layer(self, first: int) -> list[Corner]:
        """The bricks that start at one cell along z."""
        return list(itertools.product([first], *self.corners[1:]))

    def cells_of(self, corner: Corner) -> tuple[slice, ...]:
        return tuple(slice(first, first + count) for first, count in zip(corner, self.brick, strict=True))

    def voxels_of(self, corner: Corner) -> list[range]:
        """The brick with its cells' surroundings."""
        parts = zip(self._block_starts, self.cells_of(corner), self.block, strict=True)
        return [range(starts[part][0], starts[part][-1] + side) for starts, part, side in parts]

    @property
    def present(self) -> np.ndarray:
        """Which of the energies exist. A thin volume lacks some, and the mean is none."""
        found = []
        for sides in (self.sides, [max(side // 2, 1) for side in self.block]):
            along = [_slots(side).any(axis=1) for side in sides]
            found.append(functools.reduce(np.multiply.outer, along).ravel() * (np.arange(CELL**3) > 0))
        return np.concatenate([*found, np.ones(8)]).astype(np.float32)

    def examine(self, corner: Corner, values: np.ndarray, inside: np.ndarray | None = None) -> Cells:
        """`values` and `inside` hold the voxels of `voxels_of`."""
        starts, around = (self._within(corner, each) for each in (self.starts, self._block_starts))
        fine, coarse, corners = _transforms(self.sides, self.block)
        found = _applied(fine, values, starts)
        means = found[..., 0] / np.float32(np.sqrt(np.prod(self.sides)))
        found[..., 0] = 0
        np.square(found, out=found)
        energies = np.empty((*self.brick, ENERGIES), np.float32)
        energies[..., :64] = found[..., :64]
        binned = values
        for axis in np.flatnonzero(np.array(self.block) > 1):
            binned = (
                binned[(*[slice(None)] * axis, slice(1, None))] + binned[(*[slice(None)] * axis, slice(-1))]
            )
        np.square(_applied(coarse, binned, around, dilation=2), out=energies[..., 64:128])
        energies[..., 64] = 0
        pooled = corners(found)
        energies[..., 128:] = np.sort(pooled[..., :8], axis=-1) + 1e-5 * pooled[..., 8:9]
        live = pooled[..., 8] > np.square(_RESOLUTION * (abs(means) + 100))
        if inside is not None:  # voxels outside were filled in smoothly, and add nothing
            share = self.means(corner, inside)[..., np.newaxis]
            live &= share[..., 0] >= _LEAST_INSIDE
            energies /= share.clip(_LEAST_INSIDE, 1)
        return Cells(energies, means, means, live)

    def means(self, corner: Corner, values: np.ndarray) -> np.ndarray:
        """Of each cell of a brick, or of anything else that is given for its voxels."""
        return _applied(_averaging(self.sides), values, self._within(corner, self.starts))[..., 0]

    def cell_of_each_voxel(self, corner: Corner) -> tuple[np.ndarray, ...]:
        """An index that spreads a brick's cells over its voxels."""
        pairs = zip(self._within(corner, self.starts), self.voxels_of(corner), strict=True)
        return np.ix_(
            *(np.searchsorted(starts[1:], np.arange(len(voxels)), "right") for starts, voxels in pairs)
        )

    def spaced(self, bricks: int) -> tuple[slice, ...]:
        """Cells of each of so many bricks whose surroundings hardly overlap, and are not more than enough."""
        step = 2 if self.stride < 6 or bricks * math.prod(self.brick) > _ENOUGH_CELLS // 4 else 1
        return (slice(0, None, step),) * 3

    def block_energies(self, corner: Corner, values: np.ndarray, some: tuple[slice, ...]) -> np.ndarray:
        """Of the cosine transform of the surroundings of some cells, as [z, y, x, coefficient]."""
        around = self._within(corner, self._block_starts)
        starts = [each[part] for each, part in zip(around, some, strict=True)]
        energies = np.square(
            _applied(_block_transform(self.block), values, starts)[..., : np.prod(self.block)]
        )
        energies[..., 0] = 0
        return energies

    def _within(self, corner: Corner, starts: Sequence[np.ndarray]) -> list[np.ndarray]:
        parts = zip(starts, self.cells_of(corner), self.voxels_of(corner), strict=True)
        return [each[part] - voxels.start for each, part, voxels in parts]


def _applied(layer: Layer, values: np.ndarray, starts: Sequence[np.ndarray], dilation: int = 1) -> np.ndarray:
    result = np.empty((*map(len, starts), layer.outputs), np.float32)
    source = np.ascontiguousarray(values, np.float32)[..., np.newaxis]
    layer.convolve(source, starts, result, [range(len(each)) for each in starts], dilation=dilation)
    return result


def _slots(side: int) -> np.ndarray:
    """The cosines of a run, each in the row of the nearest of a whole cell's frequencies."""
    matrix = np.zeros((CELL, side))
    matrix[np.rint(np.arange(side) * CELL / side).astype(int)] = dct_basis(side)
    return matrix


def _pairs(side: int) -> np.ndarray:
    """Sum and difference of the first two voxels of a run, then of the last two."""
    matrix, width = np.zeros((2, 2, side)), min(side, 2)
    matrix[0, :width, :width] = matrix[1, :width, -width:] = dct_basis(width)
    return matrix.reshape(CELL, side)


def _product(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """A layer's weights for one matrix along each axis."""
    weights = np.einsum("az,by,cx->zyxabc", *matrices)
    return weights.reshape(*weights.shape[:3], 1, -1)


@functools.cache
def _transforms(sides: tuple[int, ...], block: tuple[int, ...]) -> tuple[Layer, Layer, Layer]:
    """Of a cell; of its binned surroundings; and from the first one's squares to corners and to their
    mean."""
    cosines, haar = (_product([rule(side) for side in sides]) for rule in (_slots, _pairs))
    coarse = _product([_slots(max(side // 2, 1)) / np.sqrt(min(side, 2)) for side in block])
    z, y, x = np.unravel_index(np.arange(64), (CELL,) * 3)
    details = haar.any(axis=(0, 1, 2, 3)) & (z % 2 + y % 2 + x % 2 > 0)
    pooling = np.zeros((128, 9))
    pooling[64 + np.arange(64), z // 2 * 4 + y // 2 * 2 + x // 2] = details * 8 / max(details.sum(), 1)
    pooling[:64, 8] = 1 / max(math.prod(sides) - 1, 1)
    return Layer(np.concatenate([cosines, haar], axis=-1)), Layer(coarse), Layer(pooling)


@functools.cache
def _averaging(sides: tuple[int, ...]) -> Layer:
    return Layer(np.full((*sides, 1, 1), 1 / np.prod(sides)))


@functools.cache
def _block_transform(block: tuple[int, ...]) -> Layer:
    return Layer(_product([dct_basis(side) for side in block]))
