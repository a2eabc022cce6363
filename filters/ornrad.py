"""Oriented Rician noise reducing anisotropic diffusion: the gain of a box, a plane and a line set D."""

from __future__ import annotations

import numpy as np

from filters.adaptive import rician
from filters.adaptive.moments import box_moments, line_moments, plane_moments
from filters.core.blocks import Operator
from filters.core.expr import maximum, minimum
from filters.core.fields import U
from filters.core.grid import Grid
from filters.core.method import Method
from filters.core.parameters import Values
from filters.core.scene import Scene
from filters.core.survey import survey
from filters.tensor.step import divergence
from filters.tensor.structure import scale_parameters, structure


def prepare(scene: Scene, values: Values) -> Values:
    ends = np.array(list(survey(scene, [U.here], lambda found, *_: (found[0].min(), found[0].max()))))
    return {**rician.prepare(scene, values), "_lowest": float(ends.min()), "_highest": float(ends.max())}


def update(values: Values, grid: Grid) -> Operator:
    model, dt = rician.Model(values), values["dt"]
    system = structure(model.image, grid, values)
    _, second, third = system.vectors
    in_box = model.gain(box_moments(model.variable, grid, 1))
    in_plane = in_box + model.gain(plane_moments(model.variable, grid, second, third))
    in_line = in_plane + model.gain(line_moments(model.variable, grid, third))
    tensor = system.with_values((in_box, minimum(in_plane, 1), minimum(in_line, 1)))
    rate, conductance = divergence(model.variable, tensor, grid)
    image = model.changed_by(dt * rate / (1 + dt * conductance))
    return model.operator(minimum(maximum(image, values["_lowest"]), values["_highest"]), grid)


def stable_step(values: Values, grid: Grid) -> float:
    # The off-diagonal terms stay explicit. They are safe while dt·trace(D) is at most 4.
    return 1.0


METHOD = Method(
    name="ornrad",
    summary="Removes Rician or Gaussian noise that it measures itself, along surfaces and lines too.",
    source=rician.SOURCE,
    parameters=(*rician.PARAMETERS, *scale_parameters(sigma=0.7, rho=1.0)),
    update=update,
    stable_step=stable_step,
    default_step=rician.default_step,
    iterations=rician.ITERATIONS,
    prepare=prepare,
    refresh=rician.refresh,
    bytes_per_voxel=16,
)
