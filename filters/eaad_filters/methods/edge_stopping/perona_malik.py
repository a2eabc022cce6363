"""Perona and Malik's diffusion, in their own scheme: each face conducts by the slope across it."""

from __future__ import annotations

from eaad_filters.calculus.flux import faces, flux_step
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.contrast import diffusivity, estimate_threshold, threshold_parameters
from eaad_filters.solver.method import FluxMethod
from eaad_filters.solver.scene import Scene


def prepare(scene: Scene, values: Values) -> Values:
    return estimate_threshold(scene, values, [face.slope(U) ** 2 for face in faces(scene.grid)[::2]])


def update(values: Values, grid: Grid) -> Operator:
    return flux_step(grid, values["dt"], lambda face: diffusivity(face.slope(U) ** 2, values))


METHOD = FluxMethod(
    name="perona-malik",
    summary="The classic: smooths in every direction, less across large differences.",
    source="P. Perona and J. Malik, Scale-Space and Edge Detection Using Anisotropic Diffusion, 1990",
    parameters=threshold_parameters(80.0),
    update=update,
    iterations=3,
    prepare=prepare,
)
