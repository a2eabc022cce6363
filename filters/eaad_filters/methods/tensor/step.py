"""div(D∇u) as the sum of the fluxes through a voxel's six faces, with none through the border.

The flux along x is the face's mean D_xx times the difference across it, plus the mean of
D_xy u_y + D_xz u_z at its two voxels. The operator is symmetric, keeps the mean, and for eigenvalues of D
from 0 to 1 lies between zero and the Laplacian. It has no maximum principle: sharp edges may overshoot.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.calculus.derivatives import Symmetric, gradient
from eaad_filters.calculus.flux import face_mean, faces
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field, U, per_slice, staged_together
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid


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
    for face in faces(grid):
        direct, skew, side = staged[face.axis], staged[3 + face.axis], face.neighbour[face.axis]
        is_open = np.ones(grid.shape[face.axis])
        is_open[-1 if side > 0 else 0] = 0
        conductance = face_mean(direct)(face) / face.distance**2
        skew_flux = face_mean(skew)(face) * per_slice(face.axis, is_open * side / face.distance)
        fluxes.append(conductance * face.difference(field) + skew_flux)
        conductances.append(conductance)
    return total(fluxes), total(conductances)


def explicit_step(tensor: Symmetric, dt: float, grid: Grid) -> Operator:
    rate, _ = divergence(U, tensor, grid)
    return sweep(grid, u=U.here + dt * rate)
