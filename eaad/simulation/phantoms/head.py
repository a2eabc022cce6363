"""A head with the contrast of a T1-weighted scan: nested shells, a folded cortex and ventricles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eaad.simulation.phantoms.sites import Sites

FLUID, GREY_MATTER, WHITE_MATTER, SCALP, SKULL = range(1, 6)
_INTENSITY = {FLUID: 45, GREY_MATTER: 115, WHITE_MATTER: 160, SCALP: 230, SKULL: 20}
_WAVES = 24


def head(sites: Sites, random: np.random.Generator) -> np.ndarray:
    values = np.zeros(sites.shape)
    for tissue, depth in _tissues(sites, random):
        values += (_INTENSITY[tissue] - values) * sites.covered(depth)
    return values


def head_labels(sites: Sites, random: np.random.Generator) -> np.ndarray:
    labels = np.zeros(sites.shape, np.uint8)
    for tissue, depth in _tissues(sites, random):
        labels[depth > 0] = tissue
    return labels


def _tissues(sites: Sites, random: np.random.Generator) -> Iterator[tuple[int, np.ndarray]]:
    """Each tissue with the depth below its surface, in cells. Later ones cover earlier ones."""
    x, y, z = (
        each / max(half, 0.5) for each, half in zip((sites.x, sites.y, sites.z), sites.half, strict=True)
    )

    def ellipsoid(offsets: tuple[np.ndarray, ...], radii: tuple[float, ...]) -> np.ndarray:
        a, b, c = (offset / radius for offset, radius in zip(offsets, radii, strict=True))
        return (1 - np.sqrt(a * a + b * b + c * c)) * min(radii) * sites.size

    skin, unit = ellipsoid((x, y, z), (0.9, 0.92, 0.9)), sites.size
    yield SCALP, skin
    yield SKULL, skin - 0.055 * unit
    yield FLUID, skin - 0.115 * unit
    # Sulci follow the zeros of a sum of waves, and close towards the centre.
    cortex = skin - 0.145 * unit
    sulcus = abs(_waves(x, y, z, random)) * 0.09 * unit
    sulcus = np.hypot(sulcus, np.maximum(cortex - 0.22 * unit, 0))
    brain = np.minimum(cortex, sulcus - 0.012 * unit)
    yield GREY_MATTER, brain
    yield WHITE_MATTER, brain - 0.045 * unit
    yield GREY_MATTER, ellipsoid((abs(x) - 0.27, y, z + 0.04), (0.075, 0.16, 0.12))
    yield FLUID, ellipsoid((abs(x) - 0.06 - 1.2 * y * y, y, z - 0.05 + y * y), (0.05, 0.32, 0.11))


def _waves(x: np.ndarray, y: np.ndarray, z: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A smooth random field of unit variance and one wavelength."""
    directions = random.normal(size=(_WAVES, 3))
    directions *= 16 / np.linalg.norm(directions, axis=1, keepdims=True)
    field = np.zeros(np.broadcast_shapes(x.shape, y.shape, z.shape))
    for (a, b, c), phase in zip(directions, random.uniform(0, 2 * np.pi, _WAVES), strict=True):
        rest = b * y + c * z + phase  # split, so that no cosine is taken of a whole block
        field += np.cos(a * x) * np.cos(rest) - np.sin(a * x) * np.sin(rest)
    return field * np.sqrt(2 / _WAVES)
