"""Clean volumes, and noise that `add_noise` does not make."""

import os

import numpy as np
from scipy import ndimage

from support.volumes import coordinates

SEED = int(os.environ.get("EAAD_TEST_SEED", 1))
"""The statistical tests hold for any; the variable tries another."""


def terraces(shape=(64, 64, 48), lowest=0.0):
    """A dark background and four gently sloping plateaus, with round and soft edges."""
    x, y, z = coordinates(shape)
    radius = np.hypot(x + shape[0] / 2, y + shape[1] / 2) / np.hypot(*shape[:2]) + z / 2000
    steps = sum(1 / (1 + np.exp(100 * (radius - edge))) for edge in (0.25, 0.4, 0.55, 0.7))
    return (lowest + steps * (55 + x / 20)).astype(np.float32)


def foam(side, width):
    """Two phases, 30 and 180, with sharp edges. The smaller `width` is, the fewer places are flat."""
    return np.where(blurred_noise((side,) * 3, width, seed=5) > 0, 180, 30).astype(np.float32)


def blurred_noise(shape, widths, seed=0):
    """Of standard deviation 1. A blur of width w gives neighbours a correlation of about exp(-1/4w²)."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths, mode="wrap")
    return (noise / noise.std()).astype(np.float32)
