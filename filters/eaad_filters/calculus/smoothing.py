"""Separable smoothing of fields."""

from __future__ import annotations

import math
from collections.abc import Sequence

from eaad_filters.calculus.bcc import corner_sum, voxel_length
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field, Staged, staged_together
from eaad_filters.core.grid import Grid, along


def gaussian_taps(deviation: float, radius: int | None = None) -> list[float]:
    """The centre and one side of a sampled, normalised Gaussian; by default out to three deviations."""
    radius = int(3 * deviation + 0.5) if radius is None else radius
    taps = [1.0] + [math.exp(-0.5 * (distance / deviation) ** 2) for distance in range(1, radius + 1)]
    weight = 2 * sum(taps) - 1
    return [tap / weight for tap in taps]


def convolve_axis(field: Field, axis: int, taps: Sequence[float], stride: int = 1) -> Expr:
    """A symmetric filter along one axis, given its centre and one side."""
    result = field.here * taps[0]
    for distance, tap in enumerate(taps[1:], 1):
        result += total(field[along(axis, side * stride)] for side in (distance, -distance)) * tap
    return result


def separable(field: Field, grid: Grid, taps: Sequence[Sequence[float]]) -> Field:
    """Symmetric, normalised filters along x, y and z in turn."""
    # z first: every later stage then needs a single plane.
    for axis in reversed(grid.axes):
        if len(taps[axis]) > 1:
            field = Staged(convolve_axis(field, axis, taps[axis]))
    return field


def gaussian(field: Field, grid: Grid, deviation: float) -> Field:
    """A Gaussian blur whose deviation is in voxels of the smallest spacing."""
    taps = [gaussian_taps(deviation * voxel_length(grid) / step) for step in grid.spacing]
    return _on_bcc(field, taps) if grid.lattice == "bcc" else separable(field, grid, taps)


def _on_bcc(field: Field, taps: Sequence[Sequence[float]]) -> Field:
    """The product of three symmetric filters, taken at the BCC sites alone and normalised.

    Its even taps fall on a site's own sub-lattice, and are separable there. Its odd taps are a second
    separable filter followed by the sum over the corners, so no stage leaves the lattice.
    """
    if all(len(each) == 1 for each in taps):
        return field
    own = other = field
    for axis in (2, 1, 0):
        own, other = staged_together(
            convolve_axis(own, axis, taps[axis][::2], 2),
            convolve_axis(other, axis, _before_pair_sum(taps[axis][1::2]), 2),
        )
    odd_weights = [2 * sum(each[1::2]) for each in taps]
    weight = math.prod(odd_weights) + math.prod(1 - each for each in odd_weights)
    return Staged((own.here + corner_sum(other)) / weight)


def _before_pair_sum(odd_taps: Sequence[float]) -> list[float]:
    """The taps at 0, 2, 4... that give these at 1, 3, 5... when each is added to the next."""
    return [sum(odd_taps[first::2]) - sum(odd_taps[first + 1 :: 2]) for first in range(len(odd_taps))] or [0]


def box_mean(field: Field, grid: Grid, radius: int) -> Field:
    """The mean over a cube of 2·radius + 1 voxels a side."""
    return separable(field, grid, [[1 / (2 * radius + 1)] * (radius + 1)] * 3)
