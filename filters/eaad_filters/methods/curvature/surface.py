"""Second derivatives in the frame of the iso-surface, without eigenvectors."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

from eaad_filters.calculus.bcc import NEIGHBOURS, coupled_hessian
from eaad_filters.calculus.derivatives import Symmetric, Vector, gradient, hessian
from eaad_filters.compiler.expr import (
    Expr,
    Operand,
    as_expr,
    copysign,
    maximum,
    minimum,
    sqrt,
    where,
    where_rarely,
)
from eaad_filters.compiler.fields import Field, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, ParameterError

ORDER = Parameter(
    "order", 2, "Error order of the derivatives; 4 keeps finer detail.", kind=int, choices=(2, 4)
)

_VANISHING_GRADIENT = 1e-12
# Where the curvatures are equal, the root would turn a rounding error of 1e-7 into a false spread of 3e-4.
_BELOW_ROUNDING = 1 - 2**-21
# The magnitude of the second-derivative filter's response to the highest frequency.
_STEEPEST_RESPONSE = {("cc", 2): 4, ("cc", 4): 16 / 3, ("bcc", 2): 4 / 3, ("bcc", 4): 16 / 9}


class Bending(NamedTuple):
    """The Hessian along the normal and the principal directions. Each tangent value is -‖∇f‖·κ."""

    gradient_squared: Expr
    normal: Expr
    """f_nn."""
    least: Expr
    """f_r1r1, along the direction of least absolute curvature."""
    greatest: Expr
    """f_r2r2, along the direction of greatest absolute curvature."""


def bending(field: Field, grid: Grid, order: int = 2) -> Bending:
    slope = gradient(field, grid, order)
    h = (coupled_hessian if grid.lattice == "bcc" else hessian)(field, grid, order)
    outer = Symmetric.outer(slope)
    gradient_squared = outer.trace
    *entries, length_squared = where_rarely(
        gradient_squared < _VANISHING_GRADIENT, (*_steepest_axis(h), 0, 0, 0, 1), (*outer, gradient_squared)
    )
    direction, inverse_length = Symmetric(*entries), 1 / length_squared
    # Not trace - f_nn: this form is exactly 0 on an edge that lies along the axes, however steep.
    across = Symmetric(h.yy + h.zz, h.xx + h.zz, h.xx + h.yy, -h.xy, -h.xz, -h.yz)
    tangents = direction.contract(across) * inverse_length
    normal = h.trace - tangents
    if len(grid.axes) < 3:
        # A slice has one tangent. As a stack of copies it would be all cylinders, and never change.
        return Bending(gradient_squared, normal, tangents, as_expr(0))
    mean = tangents / 2
    product = direction.contract(h.cofactors) * inverse_length
    spread = copysign(sqrt(maximum(mean * (mean * _BELOW_ROUNDING) - product, 0)), mean)
    return Bending(gradient_squared, normal, mean - spread, mean + spread)


def _steepest_axis(h: Symmetric) -> Vector:
    """The normal where the gradient vanishes: the axis that bends most, so that a lone spike still decays."""
    xx, yy, zz = abs(h.xx), abs(h.yy), abs(h.zz)
    is_x = xx >= maximum(yy, zz)
    is_y = ~is_x & (yy >= zz)
    return Vector(*(where(is_it, 1, 0) for is_it in (is_x, is_y, ~(is_x | is_y))))


def advance(rate: Expr, dt: Operand, grid: Grid, sharpens: bool = False) -> Operator:
    """One explicit step of U_t = rate.

    These schemes have no maximum principle. Where that would let values grow without bound, under backward
    diffusion or between mirrors two or three voxels apart, each voxel is held within its neighbours' range.
    """
    value = U.here + dt * rate
    if sharpens or any(grid.shape[axis] <= 3 for axis in grid.axes):
        sites = ((0, 0, 0), *NEIGHBOURS) if grid.lattice == "bcc" else itertools.product((-1, 0, 1), repeat=3)
        around = [U[x, y, z] for x, y, z in sites]
        value = minimum(maximum(value, functools.reduce(minimum, around)), functools.reduce(maximum, around))
    return sweep(grid, u=value)


def tangent_step_limit(grid: Grid, order: int, directions: float) -> float:
    """The largest stable step for diffusion at full strength along this many orthogonal directions."""
    if grid.lattice == "bcc":
        if len(grid.axes) < 3:
            raise ParameterError("a BCC volume needs at least two samples along each axis")
        directions = max(directions, 2)  # along a face diagonal one direction responds almost as two
    return one_direction_limit(grid, order) / directions


def one_direction_limit(grid: Grid, order: int) -> float:
    """The step at which diffusion along one axis turns the finest ripple over, and no more."""
    return 2 / _STEEPEST_RESPONSE[grid.lattice, order]
