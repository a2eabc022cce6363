"""div(D∇u) as the sum of the fluxes through a voxel's six faces, with none through the border.

The flux along x is the face's mean D_xx times the difference across it, plus the mean of
D_xy u_y + D_xz u_z at its two voxels. The operator is symmetric, keeps the mean, and for eigenvalues of D
from 0 to 1 lies between zero and the Laplacian. It has no maximum principle: sharp edges may overshoot.
"""

from __future__ import annotations

import numpy as np

from filters.core.blocks import Operator
from filters.core.derivatives import Symmetric, gradient
from filters.core.expr import Expr, total
from filters.core.fields import Field, U, per_slice, staged_together
from filters.core.grid import Grid, along
from filters.core.parameters import Values
from filters.core.sweep import sweep


def divergence(field: Field, tensor: Symmetric, grid: Grid) -> tuple[Expr, Expr]:
    """div(D∇u), and the sum of the six face conductances, which a semi-implicit step divides by."""
    slope = gradient(field, grid)
    staged = staged_together(
        *tensor[:3],
        tensor.xy * slope.y + tensor.xz * slope.z,
        tensor.xy * slope.x + tensor.yz * slope.z,
        tensor.xz * slope.x + tensor.yz * slope.y,
    )
    fluxes, conductances = [], []
    for axis in grid.axes:
        direct, skew, spacing = staged[axis], staged[3 + axis], grid.spacing[axis]
        for side in (1, -1):
            beyond = along(axis, side)
            is_open = np.ones(grid.shape[axis])
            is_open[-1 if side > 0 else 0] = 0
            conductance = (direct.here + direct[beyond]) * (0.5 / spacing**2)
            skew_flux = (skew.here + skew[beyond]) * per_slice(axis, is_open * (0.5 * side / spacing))
            fluxes.append(conductance * (field[beyond] - field.here) + skew_flux)
            conductances.append(conductance)
    return total(fluxes), total(conductances)


def explicit_step(tensor: Symmetric, dt: float, grid: Grid) -> Operator:
    rate, _ = divergence(U, tensor, grid)
    return sweep(grid, u=U.here + dt * rate)


def stable_step(values: Values, grid: Grid) -> float:
    return 0.5 / max(sum(1 / grid.spacing[axis] ** 2 for axis in grid.axes), 1)


def default_step(values: Values, grid: Grid) -> float:
    """Below the limit of 1/6, at which a chequerboard would flip for ever instead of fading."""
    return 0.125
