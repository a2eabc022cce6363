"""Finds methods by name: the built-in ones, then the `eaad.filters` entry points."""

from __future__ import annotations

import importlib
from typing import Any

from eaad_filters.core.parameters import ParameterError, did_you_mean
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.solver.method import Method

DEFAULT_METHOD = "eaad"

# By module, so that only the method that is used gets imported.
_BUILT_IN = {
    "eaad": "curvature.edge_aware",
    "km": "curvature.km",
    "mean-curvature": "curvature.mean_curvature",
    "perona-malik": "edge_stopping.perona_malik",
    "catte": "edge_stopping.catte",
    "thin-edge": "edge_stopping.thin_edge",
    "ball-scale": "scale.ball_scale",
    "generalized-scale": "scale.generalized_scale",
    "complex": "scale.complex",
    "directional": "directional.diffusion",
    "eed": "tensor.eed",
    "ced": "tensor.ced",
    "sfpd": "tensor.sfpd",
    "srad": "adaptive.srad",
    "srnrad": "adaptive.srnrad",
    "ornrad": "adaptive.ornrad",
    "dct": "patches.dct",
    "dct-net": "patches.dct_net",
    "dct-nlm": "patches.dct_nlm",
    "guided-nlm": "patches.guided_nlm",
}


def method_names() -> list[str]:
    return list(dict.fromkeys((DEFAULT_METHOD, *sorted(_BUILT_IN), *sorted(_third_party()))))


def find_method(name: str) -> Method | Denoiser:
    if module := _BUILT_IN.get(name):
        return importlib.import_module(f"eaad_filters.methods.{module}").METHOD
    if not (entry := _third_party().get(name)):
        names = method_names()
        raise ParameterError(
            f"there is no method {name!r}.{did_you_mean(name, names)} There are: {', '.join(names)}"
        )
    try:
        method = entry.load()
    except Exception as error:
        raise ParameterError(f"the plugin {name!r} ({entry.value}) failed to load: {error}") from error
    if not isinstance(method, Method | Denoiser):
        raise ParameterError(f"the plugin {name!r} ({entry.value}) is not an eaad.plugin.Method or Denoiser")
    return method


def _third_party() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="eaad.filters")}
