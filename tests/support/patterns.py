"""Volumes [z, y, x] to put rings and stripes on, and the share of those that a step leaves."""

import numpy as np
from scipy import ndimage

from eaad_filters.core.grid import Grid
from eaad_filters.solver.memory_scene import MemoryScene
from support.noisy import SEED, blurred_noise


def scene_of(volume, threads=1, **fields):
    return MemoryScene(Grid(volume.shape[::-1]), threads, u=volume.astype(np.float32), **fields)


def after(step, volume, *arguments):
    """The volume after the step, and the step's record."""
    scene = scene_of(volume)
    record = step(scene, *arguments)
    return scene.whole("u"), record


def pores(shape=(6, 112, 128)):
    return 50 + 100 * ndimage.gaussian_filter(
        1.0 * (blurred_noise(shape, (1, 5, 5), SEED) > 0), (0, 0.7, 0.7)
    )


def noise(shape, sigma=5):
    return np.random.default_rng(SEED + 1).normal(0, sigma, shape)


def lines_at(across, sigma, width=0.5, seed=0):
    """A random function of `across`, and another in each plane."""
    values = blurred_noise((len(across), 1024), (0, width), SEED + 2 + seed)
    return sigma * np.array(
        [np.interp(at + 300, np.arange(1024), row) for at, row in zip(across, values, strict=True)]
    )


def share_left(before, result, pattern):
    return 1 - np.sum((before - result) * pattern) / np.sum(pattern**2)
