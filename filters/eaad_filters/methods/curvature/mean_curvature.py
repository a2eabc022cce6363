"""Mean curvature motion: f_t = f_r1r1 + f_r2r2, the edge-aware filter with h = 1 and τ = 1."""

from __future__ import annotations

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.curvature.surface import ORDER, advance, bending, tangent_step_limit
from eaad_filters.solver.method import Method


def update(values: Values, grid: Grid) -> Operator:
    bend = bending(U, grid, values["order"])
    return advance(bend.least + bend.greatest, values["dt"], grid)


METHOD = Method(
    name="mean-curvature",
    summary="Moves every iso-surface by its mean curvature; shrinks blobs and destroys tubes.",
    source="Z. Hossain and T. Möller, Edge Aware Anisotropic Diffusion for 3D Scalar Data, 2010, section 5.3",
    parameters=(ORDER,),
    update=update,
    stable_step=lambda values, grid: tangent_step_limit(grid, values["order"], 2),
    # At the limit itself a checkerboard would flip sign for ever.
    default_step=lambda values, grid: tangent_step_limit(grid, values["order"], 2.5),
    lattices=("cc", "bcc"),
)
