"""Removes noise from 3D volumes and keeps their edges. The names listed here are the public API.

volume = eaad.read("in.nii.gz")
eaad.write("out.nii.gz", eaad.diffuse(volume, iters=7))
"""

import importlib
from typing import TYPE_CHECKING, Any

from eaad.version import __version__

if TYPE_CHECKING:
    from eaad.denoising.api import NoiseEstimate, denoise, measure_noise
    from eaad.diffusion import diffuse
    from eaad.errors import DataError, ParameterError
    from eaad.files import read, write
    from eaad.metrics import Scores, evaluate
    from eaad.noise import add_noise
    from eaad.phantoms import phantom
    from io_formats import Geometry, Header, Volume, VolumeFileError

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
    "eaad.denoising.api": ("NoiseEstimate", "denoise", "measure_noise"),
    "eaad.diffusion": ("diffuse",),
    "eaad.errors": ("DataError", "ParameterError"),
    "eaad.files": ("read", "write"),
    "eaad.metrics": ("Scores", "evaluate"),
    "eaad.noise": ("add_noise",),
    "eaad.phantoms": ("phantom",),
    "io_formats": ("Geometry", "Header", "Volume", "VolumeFileError"),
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
