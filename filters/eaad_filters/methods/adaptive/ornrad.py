"""Oriented Rician noise reducing anisotropic diffusion: the gain of a box, a plane and a line set D."""

from __future__ import annotations

from dataclasses import replace

from eaad_filters.compiler.expr import maximum, minimum
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.adaptive import rician, srnrad
from eaad_filters.methods.adaptive.moments import box_moments, line_moments, plane_moments
from eaad_filters.methods.tensor.step import divergence
from eaad_filters.methods.tensor.structure import scale_parameters, structure
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import extremes


def prepare(scene: Scene, values: Values) -> Values:
    lowest, highest = extremes(scene)
    return {**rician.prepare(scene, values), "_lowest": lowest, "_highest": highest}


def update(values: Values, grid: Grid) -> Operator:
    model, dt = rician.Diffusant(values), values["dt"]
    system = structure(model.image, grid, values)
    _, second, third = system.vectors
    in_box = model.gain(box_moments(model.variable, grid, 1))
    in_plane = in_box + model.gain(plane_moments(model.variable, grid, second, third))
    in_line = in_plane + model.gain(line_moments(model.variable, grid, third))
    tensor = system.with_values((in_box, minimum(in_plane, 1), minimum(in_line, 1)))
    rate, conductance = divergence(model.variable, tensor, grid)
    image = model.changed_by(dt * rate / (1 + dt * conductance))
    return model.operator(minimum(maximum(image, values["_lowest"]), values["_highest"]), grid)


METHOD = replace(
    srnrad.METHOD,
    name="ornrad",
    summary="Removes Rician or Gaussian noise that it measures itself, along surfaces and lines too.",
    parameters=(*rician.PARAMETERS, *scale_parameters(sigma=0.7, rho=1.0)),
    update=update,
    # The off-diagonal terms stay explicit. They are safe while dt·trace(D) is at most 4.
    stable_step=lambda values, grid: 1.0,
    prepare=prepare,
)
