"""A plane's gradients, and how far each can be trusted to show a pattern."""

from __future__ import annotations

import numpy as np

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Block
from eaad_filters.noise.repair.patterns.lines import Pair

TINY = np.float32(1e-8)


def plane_of(block: Block, z: int, black: float, window: tuple[slice, ...] = ()) -> Pair:
    """The grey levels, and which of them were measured: not masked, padded, zeroed or saturated."""
    plane = block.plane(U.name, z)[window]
    measured = ~_constant(plane, black)
    if INSIDE.name in block.fields:
        measured &= block.plane(INSIDE.name, z)[window] != 0
    return plane, measured


def gradients(plane: np.ndarray) -> Pair:
    """Along x and y, at the corners where four voxels meet."""
    falling, rising = plane[1:, 1:] - plane[:-1, :-1], plane[:-1, 1:] - plane[1:, :-1]
    return (falling + rising) * 0.5, (falling - rising) * 0.5


def corners(rows: range, columns: int) -> Pair:
    """Their x and y."""
    return np.arange(0.5, columns - 1, dtype="f4"), np.arange(rows.start + 0.5, rows.stop - 1, dtype="f4")[
        :, None
    ]


def at_corners(plane: np.ndarray) -> np.ndarray:
    pairs = plane[1:] + plane[:-1]
    return (pairs[:, 1:] + pairs[:, :-1]) * 0.25


def all_four(flags: np.ndarray) -> np.ndarray:
    pairs = flags[1:] & flags[:-1]
    return pairs[:, 1:] & pairs[:, :-1]


def local_mean(values: np.ndarray) -> np.ndarray:
    """Of 3 by 3."""
    for _ in range(2):
        sums = values + values
        np.add(values[2:], values[:-2], out=sums[1:-1])
        values = (sums + values).T
    return values * np.float32(1 / 9)


def quantile(values: np.ndarray, valid: np.ndarray, share: float) -> np.float32:
    """Of a few thousand of the valid ones; 0 of none."""
    stride = (values.size >> 11) | 1
    some = np.sort(values.ravel()[::stride][valid.ravel()[::stride]])
    return np.float32(some[int(share * len(some))] if len(some) else 0)


def trust(energy: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Weights that fall with the squared gradients nearby, so that edges count for little."""
    energy = local_mean(energy)
    typical = quantile(energy, valid, 0.5) + TINY
    return valid * np.square(typical / (typical + energy))


def _constant(plane: np.ndarray, black: float) -> np.ndarray:
    in_row, in_column = np.zeros((2, *plane.shape), bool)
    for run, values in ((in_row, plane), (in_column.T, plane.T)):
        same = values[:, 1:] == values[:, :-1]
        run[:, 1:-1] = same[:, 1:] & same[:, :-1]
    runs = in_row | in_column
    if not runs.any():
        return runs
    squares = np.zeros(plane.shape, "f4")
    squares[1:-1] = in_row[2:] & in_row[:-2] & (in_row & in_column)[1:-1]
    constant = local_mean(squares) > 0 if squares.any() else np.zeros_like(runs)
    # A fill value counts in ragged outlines and thin margins too.
    for value in {plane.min(), plane.max(), plane[0, 0], plane[-1, -1], np.float32(black)}:
        equal = plane == value
        if 2 * np.count_nonzero(equal & runs) > np.count_nonzero(equal):
            constant |= equal
    return constant
