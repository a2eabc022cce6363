"""Separable smoothing of fields."""

from __future__ import annotations

import math
from collections.abc import Sequence

from filters.core.expr import Expr, total
from filters.core.fields import Field, Staged
from filters.core.grid import Grid, along


def gaussian_taps(deviation: float, radius: int | None = None) -> list[float]:
    """The centre and one side of a sampled, normalised Gaussian; by default out to three deviations."""
    radius = int(3 * deviation + 0.5) if radius is None else radius
    taps = [1.0] + [math.exp(-0.5 * (distance / deviation) ** 2) for distance in range(1, radius + 1)]
    weight = 2 * sum(taps) - 1
    return [tap / weight for tap in taps]


def convolve_axis(field: Field, axis: int, taps: Sequence[float]) -> Expr:
    """A symmetric filter along one axis, given its centre and one side."""
    result = field.here * taps[0]
    for distance, tap in enumerate(taps[1:], 1):
        result += total(field[along(axis, side)] for side in (distance, -distance)) * tap
    return result


def separable(field: Field, grid: Grid, taps: Sequence[Sequence[float]]) -> Field:
    """Symmetric, normalised filters along x, y and z in turn."""
    # z first: every later stage then needs a single plane.
    for axis in reversed(grid.axes):
        if len(taps[axis]) > 1:
            field = Staged(convolve_axis(field, axis, taps[axis]))
    return field


def gaussian(field: Field, grid: Grid, deviation: float) -> Field:
    """A Gaussian blur whose deviation is in units of the smallest spacing."""
    return separable(field, grid, [gaussian_taps(deviation / step) for step in grid.spacing])


def box_mean(field: Field, grid: Grid, radius: int) -> Field:
    """The mean over a cube of 2·radius + 1 voxels a side."""
    return separable(field, grid, [[1 / (2 * radius + 1)] * (radius + 1)] * 3)
