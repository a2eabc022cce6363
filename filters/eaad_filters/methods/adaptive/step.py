"""The semi-implicit step, for diffusivities that are not bounded by 1."""

from __future__ import annotations

from eaad_filters.calculus.flux import Conductance, divergence, faces
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field
from eaad_filters.core.grid import Grid

ANY_STEP = 1e6
"""The greatest that `dt` may be."""


def semi_implicit_change(field: Field, grid: Grid, dt: float, conductance: Conductance) -> Expr:
    """The change of u in u ← (u + dt·Σ c u_n) / (1 + dt·Σ c).

    That is a weighted mean, so it is stable for any step, but it does not keep the volume's mean exactly.
    """
    weight = total(conductance(face) / face.distance**2 for face in faces(grid))
    return dt * divergence(field, grid, conductance) / (1 + dt * weight)
