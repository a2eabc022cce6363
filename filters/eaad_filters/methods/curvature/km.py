"""Krissian, Malandain and Ayache's diffusion: f_t = g(‖∇f‖)·f_r1r1 + η·Φ'(‖∇f‖)·f_nn, with Φ(s) = s·g(s).

A reconstruction: the weights follow Hossain and Möller's account of the method, with g(s) = exp(-s²/2k²).
"""

from __future__ import annotations

from eaad_filters.calculus.bcc import voxel_length
from eaad_filters.compiler.expr import exp, minimum
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.curvature.surface import ORDER, advance, bending, tangent_step_limit
from eaad_filters.solver.method import Method


def update(values: Values, grid: Grid) -> Operator:
    bend = bending(U, grid, values["order"])
    steepness = minimum(bend.gradient_squared / (values["k"] / voxel_length(grid)) ** 2, 1000)
    rate = exp(steepness / -2) * (bend.least + values["eta"] * (1 - steepness) * bend.normal)
    return advance(rate, values["dt"], grid, sharpens=values["eta"] > 0)


METHOD = Method(
    name="km",
    summary="Smooths along the direction of least curvature where the gradient is low (a reconstruction).",
    source="K. Krissian, G. Malandain and N. Ayache, Directional Anisotropic Diffusion Applied to "
    "Segmentation of Vessels in 3D Images, 1997",
    parameters=(
        Parameter(
            "k",
            40.0,
            "Gradients above this count as edges; higher smooths more.",
            "grey levels a voxel",
            least=1e-6,
            most=1e9,
        ),
        Parameter(
            "eta", 0.0, "Share of the term along the gradient, which sharpens above k.", least=0, most=1
        ),
        ORDER,
    ),
    update=update,
    stable_step=lambda values, grid: tangent_step_limit(grid, values["order"], 1.25 + values["eta"]),
    lattices=("cc", "bcc"),
)
