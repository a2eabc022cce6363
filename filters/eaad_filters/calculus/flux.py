"""div(c∇u) over the faces between a voxel and its six neighbours (four in a slice)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from eaad_filters.compiler.expr import Expr, Operand, total
from eaad_filters.compiler.fields import Field, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid, Offset, along


class Face(NamedTuple):
    axis: int
    neighbour: Offset
    distance: float

    def difference(self, field: Field) -> Expr:
        """The neighbour less the voxel. It is 0 at the border, so nothing flows out."""
        return field[self.neighbour] - field.here

    def slope(self, field: Field) -> Expr:
        return self.difference(field) / self.distance


Conductance = Callable[[Face], Operand]
"""c on one face. If the voxels on both sides agree about it, the step conserves the mean."""


def faces(grid: Grid) -> list[Face]:
    return [Face(axis, along(axis, side), grid.spacing[axis]) for axis in grid.axes for side in (1, -1)]


def face_mean(conductance: Field) -> Conductance:
    """The mean of the two voxels' values, which both agree about."""
    return lambda face: (conductance.here + conductance[face.neighbour]) / 2


def divergence(field: Field, grid: Grid, conductance: Conductance) -> Expr:
    return total(face.difference(field) / face.distance**2 * conductance(face) for face in faces(grid))


def flux_step(grid: Grid, dt: float, conductance: Conductance) -> Operator:
    """One explicit step of U_t = div(c∇U)."""
    return sweep(grid, u=U.here + dt * divergence(U, grid, conductance))


def flux_step_limit(grid: Grid) -> float:
    """The largest step that keeps the maximum principle for 0 ≤ c ≤ 1: 1/6 in cubes, 1/4 in a slice."""
    return 1 / max(sum(face.distance**-2 for face in faces(grid)), 2)


def damping_step(grid: Grid) -> float:
    """1/7 in cubes, 1/5 in a slice. At the limit itself a chequerboard flips for ever without fading."""
    return float(f"{1 / (1 + 1 / flux_step_limit(grid)):.6g}")
