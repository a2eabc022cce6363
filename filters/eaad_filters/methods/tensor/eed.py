"""Weickert's edge-enhancing diffusion: freely along edges, and across them only where they are weak."""

from __future__ import annotations

import numpy as np

from eaad_filters.calculus.derivatives import gradient
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import exp, maximum, minimum, sqrt
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.contrast import LEAST_THRESHOLD, edge_threshold
from eaad_filters.methods.tensor.step import explicit_step
from eaad_filters.methods.tensor.structure import scale_parameters, structure
from eaad_filters.solver.method import FluxMethod
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import sample

_FLUX_PEAKS_AT_K = 3.31488


def prepare(scene: Scene, values: Values) -> Values:
    if values["k"] is not None:
        return {}
    slope = gradient(gaussian(U, scene.grid, values["sigma"]), scene.grid)
    (slopes,) = sample(scene, sqrt(slope.dot(slope)))
    slopes = slopes[slopes > LEAST_THRESHOLD]  # constant padding says nothing about the noise
    return {"k": float(np.median(slopes)) if len(slopes) else LEAST_THRESHOLD}


def update(values: Values, grid: Grid) -> Operator:
    system = structure(U, grid, values)
    weakness = minimum(values["k"] ** 2 / maximum(system.values[0], 1e-20), 10)
    across = 1 - exp(-_FLUX_PEAKS_AT_K * weakness**4)
    return explicit_step(system.with_values((across, 1, 1)), values["dt"], grid)


METHOD = FluxMethod(
    name="eed",
    summary="Smooths along edges, and across those that are no steeper than the noise.",
    source="J. Weickert, Anisotropic Diffusion in Image Processing, 1998",
    parameters=(
        edge_threshold("Steeper gradients are edges; higher smooths more. By default the median gradient."),
        *scale_parameters(sigma=1.0, rho=0.0),
    ),
    update=update,
    iterations=5,
    prepare=prepare,
)
