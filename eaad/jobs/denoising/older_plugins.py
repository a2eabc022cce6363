"""The first plugins could say what they take only by their parameters' names. This translates them."""

from __future__ import annotations

from dataclasses import replace

from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.solver.method import Method


def as_declared(method: Method | Denoiser) -> Method | Denoiser:
    if isinstance(method, Denoiser):
        return method
    choices = {each.name: each.choices for each in method.parameters}
    return replace(
        method,
        models_rician="rician" in choices.get("noise", ()),
        is_told_level={"noise_level", "strength"} <= choices.keys(),
    )
