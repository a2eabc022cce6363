"""The engine when it is told the true noise: the bar for the blind measurement."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft

from eaad_filters.calculus.cosines import SIDE
from eaad_filters.compiler.fields import U
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches import dct_nlm
from eaad_filters.noise.model import gaussian, spectrum
from eaad_filters.solver.memory_scene import MemoryScene

_LAGS = 7


def told(
    noisy: np.ndarray, deviation: np.ndarray, noise: np.ndarray, spacing: tuple[float, ...] = (1, 1, 1)
) -> Iterator[np.ndarray]:
    """The results of two ways to tell it. `noise` is a sample of pure noise over its deviation.

    The first divides the volume by the deviation, and gives the correlation along each axis. The second
    gives the map and the whole spectrum.
    """
    grid, level = Grid.relative(noisy.shape, spacing), float(np.median(deviation))
    factor, lags = deviation / level, _correlation(noise)
    along_axes = gaussian.GaussianNoise(level, spectrum.Spectrum.of_correlation(lags))
    yield factor * _removed(grid, along_axes, u=noisy / factor)
    codes = np.rint(gaussian.EVEN + gaussian.CODES_AN_OCTAVE * np.log2(factor)).clip(0, 255).astype(np.uint8)
    whole = gaussian.GaussianNoise(level, spectrum.Spectrum(_block_variances(noise.T)), varies=True)
    yield _removed(grid, whole, u=noisy.astype(np.float32), **{gaussian.MAP.name: codes})


def _removed(grid: Grid, noise: gaussian.GaussianNoise, **fields: np.ndarray) -> np.ndarray:
    scene = MemoryScene(grid, **{name: values.T for name, values in fields.items()})
    dct_nlm.remove(scene, noise, {})
    return scene.whole(U.name).T


def _correlation(noise: np.ndarray) -> list[list[float]]:
    power, found = np.mean(noise * noise), []
    for axis in range(3):
        lines = np.moveaxis(noise, axis, 0)
        lags = range(1, min(_LAGS + 1, len(lines)))
        found.append([float(np.mean(lines[lag:] * lines[:-lag]) / power) for lag in lags])
    return found


def _block_variances(noise: np.ndarray) -> np.ndarray:
    sides = [min(size, SIDE) for size in noise.shape]
    blocks = np.lib.stride_tricks.sliding_window_view(noise, sides)[::7, ::7, ::7]
    variances = np.square(fft.dctn(blocks, axes=(3, 4, 5), norm="ortho")).mean(axis=(0, 1, 2), dtype=float)
    return np.maximum(variances / variances.mean(), spectrum.LEAST_VARIANCE)
