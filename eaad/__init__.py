"""Removes noise from 3D volumes and keeps their edges. The names listed here are the public API.

volume = eaad.read("in.nii.gz")
eaad.write("out.nii.gz", eaad.diffuse(volume, iters=7))
"""

import importlib
from typing import TYPE_CHECKING, Any

from eaad.version import __version__

if TYPE_CHECKING:
    from eaad.api.denoise import NoiseEstimate, denoise, measure_noise
    from eaad.api.diffuse import diffuse
    from eaad.errors import DataError, ParameterError
    from eaad.metrics import Scores, evaluate
    from eaad.simulation.added_noise import add_noise
    from eaad.simulation.phantoms import phantom
    from eaad.volumes.files import read, write
    from eaad_formats import Geometry, Header, Volume, VolumeFileError

__all__ = [
    "DataError",
    "Geometry",
    "Header",
    "NoiseEstimate",
    "ParameterError",
    "Scores",
    "Volume",
    "VolumeFileError",
    "__version__",
    "add_noise",
    "denoise",
    "diffuse",
    "evaluate",
    "measure_noise",
    "phantom",
    "read",
    "write",
]

# Imported on first use, so that `eaad --help` does not wait for NumPy.
_HOMES = {
    "eaad.api.denoise": ("NoiseEstimate", "denoise", "measure_noise"),
    "eaad.api.diffuse": ("diffuse",),
    "eaad.errors": ("DataError", "ParameterError"),
    "eaad.volumes.files": ("read", "write"),
    "eaad.metrics": ("Scores", "evaluate"),
    "eaad.simulation.added_noise": ("add_noise",),
    "eaad.simulation.phantoms": ("phantom",),
    "eaad_formats": ("Geometry", "Header", "Volume", "VolumeFileError"),
}


def __dir__() -> list[str]:
    return __all__


def _load(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'eaad' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker should still flag a misspelt name
    __getattr__ = _load
