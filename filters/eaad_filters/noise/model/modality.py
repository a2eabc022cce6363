"""What each kind of instrument allows its noise to be."""

from __future__ import annotations

from eaad_filters.noise.model.laws import GAUSSIAN, KINDS, POISSON, RICIAN, SPECKLE

UNKNOWN = "unknown"
MODALITIES: dict[str, tuple[str, ...]] = {
    "mri": (GAUSSIAN, RICIAN),
    "ct": (GAUSSIAN,),
    "pet": (POISSON,),
    "light": (POISSON,),
    "electron": (GAUSSIAN, POISSON),
    "oct": (GAUSSIAN, POISSON, SPECKLE),
    "ultrasound": (GAUSSIAN, SPECKLE),
    "seismic": (GAUSSIAN,),
    UNKNOWN: KINDS,
}
WITH_CAMERA = "light", "electron", "oct", UNKNOWN
"""Only these can have hot pixels. The others' images are reconstructed."""
