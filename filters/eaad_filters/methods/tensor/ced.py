"""Weickert's coherence-enhancing diffusion: along the direction of least change alone."""

from __future__ import annotations

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.tensor.step import explicit_step
from eaad_filters.methods.tensor.structure import (
    COHERENCE_PARAMETERS,
    coherent_diffusivity,
    scale_parameters,
    structure,
)
from eaad_filters.solver.method import FluxMethod


def update(values: Values, grid: Grid) -> Operator:
    system = structure(U, grid, values)
    tensor = system.with_values((values["alpha"], values["alpha"], coherent_diffusivity(system, values)))
    return explicit_step(tensor, values["dt"], grid)


METHOD = FluxMethod(
    name="ced",
    summary="Smooths along fibres and closes gaps in them.",
    source="J. Weickert, Coherence-Enhancing Diffusion Filtering, 1999",
    parameters=(*scale_parameters(sigma=0.5, rho=2.0), *COHERENCE_PARAMETERS),
    update=update,
    iterations=16,
)
