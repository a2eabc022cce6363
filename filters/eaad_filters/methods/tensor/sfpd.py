"""Seismic fault preserving diffusion: within layers, and near a fault only along it."""

from __future__ import annotations

import math

from eaad_filters.compiler.expr import exp, maximum, minimum
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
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
    first, second, third = (maximum(value, 1e-20) for value in system.values)
    planarity, linearity = (first - second) / (first + second), (second - third) / (second + third)
    fault = linearity * (1 - planarity)
    # (tanh(γ(s - τ)) + 1) / (tanh(γ(1 - τ)) + 1), written with exponentials.
    steepness, tau = 2 * values["gamma"], values["tau"]
    at_fault = (1 + math.exp(steepness * (tau - 1))) / (1 + exp(minimum(steepness * (tau - fault), 80)))
    across, along = values["alpha"], coherent_diffusivity(system, values)
    tensor = system.with_values((across, along - (along - across) * at_fault, along))
    return explicit_step(tensor, values["dt"], grid)


METHOD = FluxMethod(
    name="sfpd",
    summary="Smooths within seismic layers and keeps faults sharp. A reconstruction.",
    source="O. Lavialle et al., Seismic Fault Preserving Diffusion, 2007",
    parameters=(
        *scale_parameters(sigma=0.4, rho=1.2),
        *COHERENCE_PARAMETERS,
        Parameter(
            "tau", 0.1, "Fault measure that halves the smoothing; higher smooths more.", least=0, most=1
        ),
        Parameter("gamma", 10.0, "Steepness of the switch from layers to faults.", above=0, most=1000),
    ),
    update=update,
    iterations=16,
)
