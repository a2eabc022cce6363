"""Scalar Rician noise reducing anisotropic diffusion: u_t = div(c∇u), c the noise's share of the variance."""

from __future__ import annotations

from eaad_filters.calculus.flux import face_mean
from eaad_filters.compiler.fields import Staged
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.adaptive import rician
from eaad_filters.methods.adaptive.moments import box_moments
from eaad_filters.methods.adaptive.step import ANY_STEP, semi_implicit_change
from eaad_filters.solver.method import Method


def update(values: Values, grid: Grid) -> Operator:
    model = rician.Diffusant(values)
    gain = Staged(model.gain(box_moments(model.variable, grid, 1)))
    change = semi_implicit_change(model.variable, grid, values["dt"], face_mean(gain))
    return model.operator(model.changed_by(change), grid)


METHOD = Method(
    name="srnrad",
    summary="Removes Rician or Gaussian noise that it measures itself, and slows as the noise fades.",
    source="K. Krissian and S. Aja-Fernández, Noise-Driven Anisotropic Diffusion Filtering of MRI, 2009",
    parameters=rician.PARAMETERS,
    update=update,
    stable_step=lambda values, grid: ANY_STEP,
    default_step=lambda values, grid: 1 / 6,
    iterations=12,
    prepare=rician.prepare,
    refresh=rician.refresh,
    bytes_per_voxel=16,
    models_rician=True,
    # The risk is that of the biased magnitude, and a region means nothing in parts of the volume.
    in_trials={"bias": "keep", "region": None},
)
