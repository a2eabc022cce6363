"""Hossain and Möller's edge-aware diffusion: f_t = h(f_nn) · (f_r1r1 + τ·f_r2r2 + η·f_nn)."""

from __future__ import annotations

import math

from eaad_filters.calculus.bcc import voxel_length
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import exp2, where
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.curvature.surface import ORDER, advance, bending, tangent_step_limit
from eaad_filters.solver.method import Method


def update(values: Values, grid: Grid) -> Operator:
    bend = bending(U, grid, values["order"])
    blurred = bending(gaussian(U, grid, values["rho"]), grid, values["order"])
    tau = where(abs(blurred.greatest) > 0, blurred.least / blurred.greatest, 1) ** (2 * values["lambda"])
    sigma = values["sigma"] / voxel_length(grid) ** 2
    h = 1 - exp2(bend.normal**2 * (math.log2(0.9) / sigma**2))
    rate = h * (bend.least + tau * bend.greatest + values["eta"] * bend.normal)
    return advance(rate, values["dt"], grid)


def stable_step(values: Values, grid: Grid) -> float:
    # Ripples lower τ, so the second tangent counts as a quarter: that gives the paper's measured 0.4.
    # A blur wider than 1 hides them from τ, and on round shapes both tangents then act in full.
    # On BCC any blur hides the fastest ripple, which alternates between the sub-lattices.
    tangents = 1.25 if values["lambda"] and values["rho"] <= 1 and grid.lattice == "cc" else 2
    return tangent_step_limit(grid, values["order"], tangents + values["eta"] * (3 - tangents))


METHOD = Method(
    name="eaad",
    summary="Smooths along surfaces and tubes, never across them, and stops at edges.",
    source="Z. Hossain and T. Möller, Edge Aware Anisotropic Diffusion for 3D Scalar Data, 2010",
    parameters=(
        Parameter(
            "sigma",
            1.0,
            "Diffusion stops where |f_nn| is below this; lower smooths more.",
            "grey levels",
            least=1e-6,
            most=1e9,
        ),
        Parameter(
            "rho",
            1.0,
            "Blur of the copy that tells tubes from blobs; 0 for clean data.",
            "voxels",
            least=0,
            most=20,
        ),
        Parameter(
            "lambda", 2, "Higher keeps more shapes as tubes; 0 keeps none.", kind=int, least=0, most=100
        ),
        Parameter("eta", 0.0, "Share of diffusion across surfaces; higher blurs edges.", least=0, most=1),
        ORDER,
    ),
    update=update,
    stable_step=stable_step,
    lattices=("cc", "bcc"),
)
