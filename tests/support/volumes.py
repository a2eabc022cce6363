"""Small volumes and one-line runs for the tests. Arrays are indexed [x, y, z]."""

import numpy as np

import eaad
from eaad_filters.core.grid import Grid
from eaad_filters.solver.memory_scene import MemoryScene


def random_volume(shape=(19, 11, 9), seed=0):
    return np.random.default_rng(seed).uniform(0, 255, shape).astype(np.float32)


def coordinates(shape):
    """x, y and z, measured from the centre."""
    return np.meshgrid(*(np.arange(size) - (size - 1) / 2 for size in shape), indexing="ij")


def noisy_ball(shape=(24, 22, 20), noise=10.0, seed=0):
    x, y, z = coordinates(shape)
    clean = 40 + 160 / (1 + np.exp(2 * (np.sqrt(x * x + y * y + z * z) - max(shape) / 4)))
    return (clean + np.random.default_rng(seed).normal(0, noise, shape)).astype(np.float32), clean


def noisy_layers(shape=(24, 22, 20), noise=10.0, seed=0):
    """A gently curved edge between two levels, which no method has a reason to move."""
    x, y, z = coordinates(shape)
    clean = 40 + 160 / (1 + np.exp(2 * (x + 0.2 * z + 0.005 * y * y)))
    return (clean + np.random.default_rng(seed).normal(0, noise, shape)).astype(np.float32), clean


def diffuse_literally(data, method="eaad", **options):
    """A run in which one grey level is one unit of the data."""
    return eaad.diffuse(data, method, intensity_range=(0, 255), **options)


def apply_operator(build, data, spacing=(1.0, 1.0, 1.0), lattice="cc", threads=1, field="u"):
    """The field that `build(grid)` makes from `data` as U."""
    grid = Grid(data.shape, spacing, lattice)
    scene = MemoryScene(grid, threads, u=data.T.astype(np.float32))
    scene.apply(build(grid))
    return scene.whole(field).T


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=np.float64))))
