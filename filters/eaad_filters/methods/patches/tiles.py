"""Tiles of a plane, and rings of their latest planes: scratch memory that does not grow with the volume."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.sweep import aligned_empty
from eaad_filters.core.blocks import split
from eaad_filters.core.grid import Grid

TILE_SIDE = 256


@dataclass(frozen=True)
class Tile:
    rows: range
    columns: range

    def of(self, planes: np.ndarray) -> np.ndarray:
        return planes[..., self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]

    def widened(self, x: int, y: int, grid: Grid) -> Tile:
        """With a margin, as far as the volume goes."""
        nx, ny, _ = grid.shape
        return Tile(
            range(max(self.rows.start - y, 0), min(self.rows.stop + y, ny)),
            range(max(self.columns.start - x, 0), min(self.columns.stop + x, nx)),
        )

    def counted_from(self, x: int, y: int) -> Tile:
        return Tile(
            range(self.rows.start - y, self.rows.stop - y),
            range(self.columns.start - x, self.columns.stop - x),
        )


def tiles(grid: Grid, height: int = TILE_SIDE) -> Iterator[Tile]:
    """They depend on the planes' shape alone."""
    nx, ny, _ = grid.shape
    columns, rows = split(range(nx), math.ceil(nx / TILE_SIDE)), split(range(ny), math.ceil(ny / height))
    return itertools.starmap(Tile, itertools.product(rows, columns))


def ring_shape(grid: Grid, planes: int, spare_x: int, spare_y: int) -> tuple[int, int, int]:
    """Room for any tile, some spare rows and columns, and a whole vector at the end of each row."""
    columns, rows = (min(size, TILE_SIDE) for size in grid.shape[:2])
    # Odd counts of vectors and rows keep neighbouring rows and planes out of each other's cache sets.
    return planes, (rows + spare_y) | 1, (math.ceil((columns + spare_x) / LANES) + 1 | 1) * LANES


def filled(shape: tuple[int, ...], value: float = 0.0) -> np.ndarray:
    array = aligned_empty(math.prod(shape)).reshape(shape)
    array.fill(value)
    return array
