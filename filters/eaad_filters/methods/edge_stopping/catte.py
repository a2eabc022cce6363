"""Catté, Lions, Morel and Coll's diffusion: u_t = div(g(‖∇(G_σ∗u)‖)·∇u)."""

from __future__ import annotations

from eaad_filters.calculus.derivatives import gradient
from eaad_filters.calculus.flux import face_mean, flux_step
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import Expr
from eaad_filters.compiler.fields import Staged, U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.contrast import (
    blur_parameter,
    diffusivity,
    estimate_threshold,
    threshold_parameters,
)
from eaad_filters.solver.method import FluxMethod


def steepness(values: Values, grid: Grid) -> Expr:
    slope = gradient(gaussian(U, grid, values["sigma"]), grid)
    return slope.dot(slope)


def update(values: Values, grid: Grid) -> Operator:
    return flux_step(grid, values["dt"], face_mean(Staged(diffusivity(steepness(values, grid), values))))


METHOD = FluxMethod(
    name="catte",
    summary="Perona-Malik with edges found in a blurred copy, so that noise does not pass for edges.",
    source="F. Catté, P.-L. Lions, J.-M. Morel and T. Coll, Image Selective Smoothing and Edge Detection "
    "by Nonlinear Diffusion, 1992",
    parameters=(*threshold_parameters(70.0), blur_parameter(0.8)),
    update=update,
    iterations=4,
    prepare=lambda scene, values: estimate_threshold(scene, values, [steepness(values, scene.grid)]),
)
