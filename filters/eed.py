"""Weickert's edge-enhancing diffusion: freely along edges, and across them only where they are weak."""

from __future__ import annotations

import numpy as np

from filters.core.blocks import Operator
from filters.core.derivatives import gradient
from filters.core.expr import exp, maximum, minimum, sqrt
from filters.core.fields import U
from filters.core.grid import Grid
from filters.core.method import Method
from filters.core.parameters import Parameter, Values
from filters.core.scene import Scene
from filters.core.smoothing import gaussian
from filters.core.survey import sample
from filters.tensor.step import default_step, explicit_step, stable_step
from filters.tensor.structure import scale_parameters, structure

_FLUX_PEAKS_AT_K = 3.31488
_LEAST_K = 1e-6


def prepare(scene: Scene, values: Values) -> Values:
    if values["k"] is not None:
        return {}
    slope = gradient(gaussian(U, scene.grid, values["sigma"]), scene.grid)
    (slopes,) = sample(scene, sqrt(slope.dot(slope)))
    slopes = slopes[slopes > _LEAST_K]  # constant padding says nothing about the noise
    return {"k": float(np.median(slopes)) if len(slopes) else _LEAST_K}


def update(values: Values, grid: Grid) -> Operator:
    system = structure(U, grid, values)
    weakness = minimum(values["k"] ** 2 / maximum(system.values[0], 1e-20), 10)
    across = 1 - exp(-_FLUX_PEAKS_AT_K * weakness**4)
    return explicit_step(system.with_values((across, 1, 1)), values["dt"], grid)


METHOD = Method(
    name="eed",
    summary="Smooths along edges, and across those that are no steeper than the noise.",
    source="J. Weickert, Anisotropic Diffusion in Image Processing, 1998",
    parameters=(
        Parameter(
            "k",
            None,
            "Steeper gradients are edges; higher smooths more. By default the median gradient.",
            "grey levels a voxel",
            least=_LEAST_K,
            most=1e9,
        ),
        *scale_parameters(sigma=1.0, rho=0.0),
    ),
    update=update,
    stable_step=stable_step,
    default_step=default_step,
    iterations=5,
    prepare=prepare,
)
