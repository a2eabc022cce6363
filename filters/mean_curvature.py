"""Mean curvature motion: f_t = f_r1r1 + f_r2r2, the edge-aware filter with h = 1 and τ = 1."""

from __future__ import annotations

from filters.core.blocks import Operator
from filters.core.curvature import ORDER, advance, surface_frame, tangent_step_limit
from filters.core.fields import U
from filters.core.grid import Grid
from filters.core.method import Method
from filters.core.parameters import Values


def update(values: Values, grid: Grid) -> Operator:
    frame = surface_frame(U, grid, values["order"])
    return advance(frame.least + frame.greatest, values["dt"], grid)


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
