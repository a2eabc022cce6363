"""The cells in which the noise is measured: one lattice of bounded size over the whole volume.

It is placed by the volume's shape alone and symmetrically, so threads, slabs and mirroring change nothing.
Arrays over the lattice have the axis of the slices first, whichever axis of the volume that is.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.cosines import SIDE
from eaad_filters.core.blocks import T
from eaad_filters.noise.model.level_map import LevelMap

CUBE, SQUARE = (4, 4, 4), (1, 8, 8)
"""A cell's voxels. It is a square where each slice has cells of its own."""

_MOST_CELLS, _MOST_BLOCKS, _MOST_IN_A_ROW = 2**13, 2**11, 256
_THIN, _THICK, _MOST_THICK_SLICES = 15, 2, 64
"""Each slice has cells of its own if slices are as few as the first, or as thick as the second."""
_IMMATERIAL = 0.06
"""In octaves. A level that is off by so little costs a filter about a hundredth of a decibel."""
_THICKEST = 12
"""Slices that are further apart than this still share something of their noise's level."""


@dataclass(frozen=True)
class Lattice:
    box: tuple[range, ...]
    """The voxels that it spans. Here and below, the axis of the slices comes first."""
    axes: tuple[int, ...]
    """Which axes of an array [z, y, x] those are."""
    thickness: float
    """Of the slices, in voxels."""
    pitch: float
    """From cell to cell within a slice, in voxels."""

    @classmethod
    def over(cls, box: Sequence[range], spacing: Sequence[float], pitch: float = CUBE[0]) -> Lattice:
        """`box` and `spacing` are [z, y, x]. In a large volume the cells keep a distance."""
        sizes, usual = [len(each) for each in box], sorted(spacing)[1]

        def precedence(axis: int) -> tuple[float, ...]:
            thickness = spacing[axis] / usual
            return -min(sizes[axis], CUBE[0]), thickness * (thickness >= 1.5), -min(sizes[axis], _THIN + 1)

        first = max(range(3), key=precedence)
        axes = first, *(axis for axis in range(3) if axis != first)
        thickness = min(max(spacing[first] / usual, 1), _THICKEST)
        trials = (
            cls(tuple(box[axis] for axis in axes), axes, thickness, pitch * 1.04**step)
            for step in itertools.count()
        )
        return next(each for each in trials if math.prod(each.shape) <= _MOST_CELLS)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.box))

    @property
    def by_slice(self) -> bool:
        slices = self.sizes[0]
        return slices <= _THIN or (self.thickness >= _THICK and slices <= _MOST_THICK_SLICES)

    @property
    def cell(self) -> tuple[int, ...]:
        return SQUARE if self.by_slice else CUBE

    @property
    def pitches(self) -> tuple[float, ...]:
        return 1 if self.by_slice else max(self.pitch / self.thickness, CUBE[0]), self.pitch, self.pitch

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        counts = (math.ceil(size / pitch) for size, pitch in zip(self.sizes, self.pitches, strict=True))
        return tuple(min(count, _MOST_IN_A_ROW) for count in counts)

    @functools.cached_property
    def centres(self) -> list[np.ndarray]:
        """Along each axis, in the volume's voxels."""
        found = []
        for run, count, side in zip(self.box, self.shape, self.cell, strict=True):
            room = max(len(run) - side, 0)
            starts = np.linspace(0, room, count)
            starts = np.where(2 * starts > room, np.ceil(starts - 1e-9), np.floor(starts + 1e-9))
            found.append(run.start + starts + (min(side, len(run)) - 1) / 2)
        return found

    def windows(self, sides: Sequence[int]) -> list[np.ndarray]:
        """Where a window around each cell starts. At a border it moves inwards."""
        return [
            np.floor(centres - (side - 1) / 2)
            .astype(np.int64)
            .clip(run.start, max(run.stop - side, run.start))
            for run, centres, side in zip(self.box, self.centres, sides, strict=True)
        ]

    @property
    def block(self) -> tuple[int, ...]:
        """The voxels in which the spectrum is measured."""
        return tuple(min(size, SIDE) for size in self.sizes)

    @property
    def block_cells(self) -> list[np.ndarray]:
        """Along each axis, the cells around which those blocks lie. They hardly overlap."""
        steps = [math.ceil((SIDE - 1) / pitch) for pitch in self.pitches]
        while math.prod(count / step for count, step in zip(self.shape, steps, strict=True)) > _MOST_BLOCKS:
            steps[int(np.argmin(np.multiply(steps, self.pitches)))] += 1
        return [
            np.arange((count - 1) % step // 2, count, step)
            for count, step in zip(self.shape, steps, strict=True)
        ]

    @property
    def block_means(self) -> list[np.ndarray]:
        """For each axis, the matrix that averages the cells within each block."""
        parts = zip(self.windows(self.block), self.block_cells, self.block, self.centres, strict=True)
        within = [
            abs(np.subtract.outer(starts[chosen] + (side - 1) / 2, centres)) < max(side / 2 - 0.25, 1)
            for starts, chosen, side, centres in parts
        ]
        return [np.asarray(each / each.sum(axis=1, keepdims=True), np.float32) for each in within]

    def blur(self, width: float, across_slices: bool = True) -> list[np.ndarray]:
        """For each axis, the matrix of a Gaussian blur that is `width` cells wide within a slice."""
        across = width * self.pitch / (self.pitches[0] * self.thickness) if across_slices else 1e-3
        matrices = []
        for count, deviation in zip(self.shape, (across, width, width), strict=True):
            weights = np.exp(-0.5 * np.square(np.subtract.outer(*[np.arange(count)] * 2) / deviation))
            matrices.append(np.asarray((weights / weights.sum(axis=1).max()).round(6), np.float32))
        return matrices

    def as_map(
        self,
        levels: np.ndarray,
        live: np.ndarray,
        slices: np.ndarray | None = None,
        immaterial: float = _IMMATERIAL,
    ) -> tuple[float, LevelMap | None]:
        """From log2 of each cell's level: the typical level, and the factors on it if they matter."""
        middle = round(float(np.median(levels[live])), 3)
        if slices is None and np.sqrt(np.mean(np.square(levels[live] - middle))) < immaterial:
            return 2**middle, None
        nodes = self.as_in_volume(np.asarray((levels - middle).round(3), np.float32).reshape(self.shape))
        return 2**middle, LevelMap(np.ascontiguousarray(nodes), self.in_volume_order(self.centres), slices)

    def in_volume_order(self, values: Sequence[T]) -> list[T]:
        """Of something that is given for each axis."""
        return [values[self.axes.index(axis)] for axis in range(3)]

    def as_in_volume(self, array: np.ndarray) -> np.ndarray:
        """With its first three axes as [z, y, x]."""
        return array.transpose(*np.argsort(self.axes), *range(3, array.ndim))

    def as_in_lattice(self, array: np.ndarray) -> np.ndarray:
        return array.transpose(*self.axes, *range(3, array.ndim))
