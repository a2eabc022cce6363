"""Local means and population variances.

They are made from differences, never as ⟨u²⟩ - ⟨u⟩², which in float32 loses faint noise on a bright level.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from eaad_filters.calculus.derivatives import Vector
from eaad_filters.compiler.expr import Expr, as_expr, maximum, rint, sqrt, total, where
from eaad_filters.compiler.fields import Field, staged_together
from eaad_filters.core.grid import Grid, along

_REACH = 3


class Moments(NamedTuple):
    mean: Expr
    variance: Expr


def moments_of(values: Sequence[Expr]) -> Moments:
    """The variance of equal values is exactly 0."""
    differences = [value - values[0] for value in values[1:]]
    shift = total(differences) / len(values)
    spread = total([shift**2, *((each - shift) ** 2 for each in differences)])
    return Moments(values[0] + shift, spread / len(values))


def box_moments(field: Field, grid: Grid, radius: int) -> Moments:
    """Over a cube of 2·radius + 1 voxels a side. Each axis adds the variance of the means so far."""
    result, variances = Moments(field.here, as_expr(0)), None
    for axis in reversed(grid.axes):
        offsets = [along(axis, distance) for distance in sorted(range(-radius, radius + 1), key=abs)]
        mean, variance = moments_of([field[offset] for offset in offsets])
        if variances:
            variance += total(variances[offset] for offset in offsets) / len(offsets)
        result = Moments(mean, variance)
        field, variances = staged_together(mean, variance)
    return result


def line_moments(field: Field, grid: Grid, direction: Vector) -> Moments:
    """Over the voxels nearest to 7 points, one voxel apart, along a direction."""
    step = _voxel_step(direction, grid)
    return _row_moments(field, [[[i * each for each in step] for i in range(-3, 4)]])


def plane_moments(field: Field, grid: Grid, first: Vector, second: Vector) -> Moments:
    """Over the voxels nearest to 5×5 points, one voxel apart, in the plane of two directions."""
    steps = list(zip(_voxel_step(first, grid), _voxel_step(second, grid), strict=True))
    span = range(-2, 3)
    return _row_moments(field, [[[i * a + j * b for a, b in steps] for j in span] for i in span])


def _voxel_step(direction: Vector, grid: Grid) -> Vector:
    """One voxel long whatever the spacing, or a line across thick slices would stay in a single voxel."""
    if len(set(grid.spacing)) == 1:
        return direction
    step = Vector(*(each / spacing for each, spacing in zip(direction, grid.spacing, strict=True)))
    scale = 1 / sqrt(step.dot(step))
    return Vector(*(each * scale for each in step))


def _row_moments(field: Field, rows: Sequence[Sequence[Sequence[Expr]]]) -> Moments:
    """Over rows of offsets, one of them zero. A voxel that a row meets twice running counts once."""
    count = first = second = as_expr(0)
    for row in rows:
        previous = None
        for point in row:
            x, y, z = voxel = [rint(each) for each in point]
            weight = as_expr(1)
            if previous:
                weight = where(total(abs(a - b) for a, b in zip(voxel, previous, strict=True)) > 0, 1, 0)
            difference = field.nearest(x, y, z, _REACH) - field.here
            weighted = weight * difference
            count, first, second = count + weight, first + weighted, second + weighted * difference
            previous = voxel
    shift = first / count
    return Moments(field.here + shift, maximum(second / count - shift**2, 0))
