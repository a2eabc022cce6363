"""Second derivatives in the frame of the iso-surface, without eigenvectors."""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction
from typing import NamedTuple

from eaad_filters.calculus.bcc import NEIGHBOURS, coupled_hessian
from eaad_filters.calculus.derivatives import PAIRS, Symmetric, Vector, derivative, free_gain, hessian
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
from eaad_filters.compiler.fields import Field, U, staged_together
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


def bending(field: Field, grid: Grid, order: int = 2, staged: bool = False) -> Bending:
    """In the tangent plane, H's trace and determinant are gᵀ(tr H − H)g and gᵀ(adj H)g, over gᵀg.

    This is most of a step's time, so their terms are grouped to need few products. Each term is exactly 0
    on an edge that lies along the axes, however steep. `staged` gives the products a pass of their own, for a
    formula that would otherwise overflow the registers and wait for its roots.
    """
    slope_gain, gain = (free_gain(grid, kind, order) for kind in ("x", "xy"))
    slope = [derivative(field, grid, (axis,), order, slope_gain) for axis in range(3)]
    h = (coupled_hessian if grid.lattice == "bcc" else hessian)(field, grid, order)
    xy, xz, yz = (derivative(field, grid, axes, order, gain) for axes in PAIRS[3:])
    usual = _with_squares(*slope)
    vanishes = usual[-1] < _VANISHING_GRADIENT * slope_gain**2
    x, y, z, x2, y2, z2, x2_y2, length2 = where_rarely(vanishes, _with_squares(*_steepest_axis(h)), usual)

    in_plane, p, q = x2 * h.yy + y2 * h.xx - x * y * xy * (2 / gain), x * xz, y * yz
    trace = in_plane + x2_y2 * h.zz + z2 * (h.xx + h.yy) - z * (p + q) * (2 / gain)
    twist = x * yz + y * xz - z * xy
    determinant = in_plane * h.zz + z2 * (h.xx * h.yy) - z * (p * h.yy + q * h.xx) * (2 / gain)
    determinant += (p * q - twist * twist / 4) * (4 / gain**2)

    half_inverse = Fraction(1, 2) / length2
    mean, half_product = trace * half_inverse, determinant * half_inverse
    gradient_squared, normal = usual[-1] / slope_gain**2, h.trace - (mean + mean)
    if len(grid.axes) < 3:
        # A slice has one tangent. As a stack of copies it would be all cylinders, and never change.
        return Bending(gradient_squared, normal, mean + mean, as_expr(0))
    discriminant = mean * (mean * _BELOW_ROUNDING) - (half_product + half_product)
    if staged:
        mean, discriminant, normal = (each.here for each in staged_together(mean, discriminant, normal))
    spread = copysign(sqrt(maximum(discriminant, 0)), mean)
    return Bending(gradient_squared, normal, mean - spread, mean + spread)


def _with_squares(x: Expr, y: Expr, z: Expr) -> tuple[Expr, ...]:
    return x, y, z, x * x, y * y, z * z, x * x + y * y, x * x + y * y + z * z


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
