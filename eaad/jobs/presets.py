"""Presets, checked against their method."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from eaad_filters.core.parameters import ParameterError, did_you_mean
from eaad_filters.methods.registry import DEFAULT_METHOD, find_method
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.solver.method import Method
from eaad_presets import PresetError, preset_names, preset_path, read_preset

__all__ = ["Preset", "load_preset", "preset_names"]


@dataclass(frozen=True)
class Preset:
    description: str
    method: Method | Denoiser
    values: dict[str, Any]

    @property
    def entries(self) -> dict[str, Any]:
        """As in its file."""
        return {"description": self.description, "method": self.method.name, **self.values}


def load_preset(name: str | os.PathLike[str], method: str | None = None) -> Preset:
    """A shipped preset or a user's file. `method` overrides the one that it names."""
    path, names = preset_path(name), preset_names()
    if not path.suffix and not os.path.lexists(path):
        raise ParameterError(
            f"there is no preset {str(name)!r}.{did_you_mean(str(name), names)} There are: {', '.join(names)}"
        )
    try:
        entries = read_preset(path)
        description, named = entries.pop("description", ""), entries.pop("method", DEFAULT_METHOD)
        chosen = find_method(method or named)
        parameters = [parameter.name for parameter in chosen.all_parameters]
        for key in entries:
            if key not in parameters and (hint := did_you_mean(key, ("method", "description"))):
                raise ParameterError(f"unknown key {key!r}.{did_you_mean(key, parameters) or hint}")
        return Preset(description, chosen, chosen.check(entries))
    except (PresetError, ParameterError) as error:
        raise ParameterError(f"preset {name}: {error}") from error
