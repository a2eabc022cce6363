"""Small series for the tests, indexed [x, y, z, frame]."""

import numpy as np
from scipy import ndimage


def tissue_series(shape=(24, 22, 10), frames=20, seed=0):
    """Three textured tissues, each with its own time course, around 100."""
    random = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(random.standard_normal((*shape, 3)), (1.5, 1.5, 1.5, 0))
    shares = np.exp(3 * fields / fields.std())
    courses = np.array([[60], [100], [150]]) + 15 * random.standard_normal((3, frames))
    return (shares / shares.sum(axis=3, keepdims=True) @ courses).astype(np.float32)


def normal(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def gain(truth, noisy, result):
    return 10 * np.log10(np.mean(abs(noisy - truth) ** 2) / np.mean(abs(result - truth) ** 2))
