"""Weickert's coherence-enhancing diffusion: along the direction of least change alone."""

from __future__ import annotations

from filters.core.blocks import Operator
from filters.core.fields import U
from filters.core.grid import Grid
from filters.core.method import Method
from filters.core.parameters import Values
from filters.tensor.step import default_step, explicit_step, stable_step
from filters.tensor.structure import COHERENCE_PARAMETERS, coherent_diffusivity, scale_parameters, structure


def update(values: Values, grid: Grid) -> Operator:
    system = structure(U, grid, values)
    tensor = system.with_values((values["alpha"], values["alpha"], coherent_diffusivity(system, values)))
    return explicit_step(tensor, values["dt"], grid)


METHOD = Method(
    name="ced",
    summary="Smooths along fibres and closes gaps in them.",
    source="J. Weickert, Coherence-Enhancing Diffusion Filtering, 1999",
    parameters=(*scale_parameters(sigma=0.5, rho=2.0), *COHERENCE_PARAMETERS),
    update=update,
    stable_step=stable_step,
    default_step=default_step,
    iterations=16,
)
