"""Lin and Shi's diffusion: u_t = div(g̃(‖∇ū‖² + ‖Hū‖²)·∇u), where ū = G_σ∗u and H is the Hessian."""

from __future__ import annotations

from eaad_filters.calculus.derivatives import hessian
from eaad_filters.calculus.flux import faces, flux_step
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field, Staged, U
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
from eaad_filters.solver.scene import Scene


def steepness(blurred: Field, grid: Grid) -> Expr:
    """‖∇ū‖² from one-sided differences, which do not vanish on a ridge. Both sides count alike."""
    return total(face.slope(blurred) ** 2 for face in faces(grid)) / 2


def prepare(scene: Scene, values: Values) -> Values:
    blurred = gaussian(U, scene.grid, values["sigma"])
    return estimate_threshold(scene, values, [steepness(blurred, scene.grid)])


def update(values: Values, grid: Grid) -> Operator:
    blurred = gaussian(U, grid, values["sigma"])
    steep, bend = Staged(steepness(blurred, grid)), hessian(blurred, grid)
    alpha = bend.contract(bend)
    return flux_step(grid, values["dt"], lambda face: diffusivity(steep[face.neighbour] + alpha, values))


METHOD = FluxMethod(
    name="thin-edge",
    summary="Catté's filter that also keeps thin lines and sheets, and finds its own stopping time.",
    source="Z. Lin and Q. Shi, An Anisotropic Diffusion PDE for Noise Reduction and Thin Edge Preservation",
    parameters=(*threshold_parameters(86.0), blur_parameter(0.8)),
    update=update,
    default_step=lambda values, grid: 0.1,
    iterations=10,
    stop="auto",
    prepare=prepare,
)
