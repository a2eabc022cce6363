"""Gilboa, Sochen and Zeevi's complex diffusion: u_t = div(c∇u), with c = e^(iθ) / (1 + (Im u / kθ)²)."""

from __future__ import annotations

import math

from eaad_filters.calculus.flux import divergence, face_mean, flux_step_limit
from eaad_filters.compiler.fields import Staged, Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.scale.homogeneity import HOMOGENEITY, estimate_homogeneity
from eaad_filters.solver.method import FluxMethod
from eaad_filters.solver.scene import Scene

IMAGINARY = Stored("imaginary")


def prepare(scene: Scene, values: Values) -> Values:
    estimates = estimate_homogeneity(scene, values)
    scene.apply(sweep(scene.grid, imaginary=U.here - U.here))
    return estimates


def update(values: Values, grid: Grid) -> Operator:
    theta, dt = math.radians(values["theta"]), values["dt"]
    magnitude = face_mean(Staged(1 / (1 + (IMAGINARY.here / (values["k"] * theta)) ** 2)))
    real, imaginary = (divergence(part, grid, magnitude) for part in (U, IMAGINARY))
    cosine, sine = dt * math.cos(theta), dt * math.sin(theta)
    return sweep(
        grid,
        u=U.here + (cosine * real - sine * imaginary),
        imaginary=IMAGINARY.here + (sine * real + cosine * imaginary),
    )


METHOD = FluxMethod(
    name="complex",
    summary="Finds edges by their second derivative, so ramps do not turn into stairs (a reconstruction).",
    source="G. Gilboa, N. Sochen and Y. Zeevi, Image Enhancement and Denoising by Complex Diffusion "
    "Processes, 2004",
    parameters=(
        HOMOGENEITY,
        Parameter(
            "theta", 3.0, "Phase of the conductance; above 5 edges ring.", "degrees", least=0.01, most=45
        ),
    ),
    update=update,
    stable_step=lambda values, grid: math.cos(math.radians(values["theta"])) * flux_step_limit(grid),
    iterations=2,
    prepare=prepare,
    bytes_per_voxel=16,
)
