"""Hossain and Möller's edge-aware diffusion: f_t = h(f_nn) · (f_r1r1 + τ·f_r2r2 + η·f_nn)."""

from __future__ import annotations

import math

from eaad_filters.calculus.bcc import voxel_length
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import Expr, exp2, minimum, where
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.curvature.surface import (
    ORDER,
    advance,
    bending,
    one_direction_limit,
    tangent_step_limit,
)
from eaad_filters.solver.method import Method


def update(values: Values, grid: Grid) -> Operator:
    bend = bending(U, grid, values["order"], staged=True)
    blurred = bending(gaussian(U, grid, values["rho"]), grid, values["order"], staged=True)
    tau = where(abs(blurred.greatest) > 0, blurred.least / blurred.greatest, 1) ** (2 * values["lambda"])
    sigma = values["sigma"] / voxel_length(grid) ** 2
    h = 1 - exp2(bend.normal**2 * (math.log2(0.9) / sigma**2))
    rate = bend.least + tau * bend.greatest + values["eta"] * bend.normal
    return advance(rate, _guarded(values["dt"] * h, tau, values, grid), grid)


def _guarded(step: Expr, tau: Expr, values: Values, grid: Grid) -> Expr:
    """Each voxel's step, cut down to what is stable for as many directions as diffuse there."""
    limit, second_tangent = one_direction_limit(grid, values["order"]), len(grid.axes) == 3
    if values["guard"] == "off" or values["dt"] * (1 + second_tangent + values["eta"]) <= limit:
        return step
    return minimum(step, limit / (tau * second_tangent + (1 + values["eta"])))


def stable_step(values: Values, grid: Grid) -> float:
    # Ripples lower τ, so the second tangent counts as a quarter: that gives the paper's measured 0.4.
    # A blur wider than 1 hides them from τ, so the guard would set the step almost everywhere.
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
            idle=lambda values: not values["lambda"] and "at lambda 0",
            needs_depth=True,
        ),
        Parameter(
            "lambda",
            2,
            "Higher keeps more shapes as tubes; 0 keeps none.",
            kind=int,
            least=0,
            most=100,
            needs_depth=True,
        ),
        Parameter("eta", 0.0, "Share of diffusion across surfaces; higher blurs edges.", least=0, most=1),
        ORDER,
        Parameter(
            "guard",
            "on",
            "Shortens the step on round shapes, where it would ripple; off is the paper's scheme.",
            kind=str,
            choices=("on", "off"),
        ),
    ),
    update=update,
    stable_step=stable_step,
    lattices=("cc", "bcc"),
    unguarded={"guard": "off"},
    revision=1,
)
