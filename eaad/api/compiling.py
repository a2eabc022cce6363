"""Fills the compile cache, by running tiny volumes through the real jobs."""

from __future__ import annotations

import itertools
import multiprocessing
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from eaad.api.denoise import denoise
from eaad.api.diffuse import diffuse
from eaad_filters.compiler.jit.cache import cache_folder
from eaad_filters.methods.registry import find_method
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.measure.series import MANY

# Slices of each thickness here have a blur of another length, or weights that coincide in another way.
SPACINGS = tuple((1.0, 1.0, thickness) for thickness in (1.0, 1.1, 1.5, 2.0, 3.0))
_SHAPE = 32, 28, 24
_TYPES = "uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"


def fill_cache(methods: Sequence[str], spacings: Sequence[Sequence[float]], processes: int) -> Path:
    """For each method under both commands; by default for each command's own. Gives the cache's folder."""
    for name in methods:
        find_method(name)
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"{error.strerror}. Set EAAD_CACHE_DIR to a folder that can be written"
        raise OSError(error.errno, cause, str(folder)) from error
    names: list[str | None] = list(dict.fromkeys(methods)) or [None]
    tasks = list(itertools.product(names, (denoise, diffuse), [spacings or SPACINGS]))
    # Fresh processes: they compile side by side, and hold no code that the cache lacks.
    with ProcessPoolExecutor(min(processes, len(tasks)), multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_exercise, *zip(*tasks, strict=True)))
    return folder


def _exercise(method: str | None, command: Any, spacings: Sequence[Sequence[float]]) -> None:
    warnings.simplefilter("ignore")
    volumes = list(_noisy_volumes())
    for spacing, volume in itertools.product(spacings, volumes if command is denoise else volumes[:1]):
        command(volume, method, spacing=spacing, threads=1)
    command(volumes[0], method, mask=volumes[0] > 30, threads=1)
    if command is denoise and not method:
        for quality, volume in itertools.product(("fast", "best"), (volumes[0], volumes[-1])):
            denoise(volume, quality=quality, threads=1)
    if command is denoise and (not method or isinstance(find_method(method), Denoiser)):
        for spacing, series in itertools.product(spacings, _noisy_series()):
            denoise(series, method, joint=True, spacing=spacing, threads=1)
    if command is diffuse:
        for source, target in itertools.product(_TYPES, ("float32", "same")):
            diffuse(np.eye(2, dtype=source), iters=0, dtype=target, threads=1)


def _ball() -> tuple[np.ndarray, np.ndarray]:
    """And the position along x."""
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in _SHAPE), indexing="ij")
    return 150.0 * (x * x + y * y + z * z < 0.6), x


def _noisy_series() -> Iterator[np.ndarray]:
    """Volumes and a movie, under even noise and under noise that varies with position."""
    ball, x = (each[..., np.newaxis] for each in _ball())
    noise = np.random.default_rng(0).normal(0, 10, (*_SHAPE, MANY))
    for series in (40 + ball + noise, np.where(x > -0.8, 40 + ball + noise * np.exp(x), 0)):
        yield from (series[:, :, 6:18], series[:, :, 12:13])


def _noisy_volumes() -> Iterator[np.ndarray]:
    """A ball under each kind of noise that `denoise` treats in its own way."""
    random, (ball, x) = np.random.default_rng(0), _ball()
    first, second = random.normal(0, 10, (2, *_SHAPE))
    gaussian = 40 + ball + first
    yield from (gaussian, np.hypot(ball + first, second), random.poisson(ball / 5 + 4) * 5.0)
    yield np.where(x > -0.5, gaussian, 0)
    yield np.where(random.random(_SHAPE) < 0.06, random.choice([0, 255], _SHAPE), gaussian.clip(1, 254))
    yield np.where(random.random(_SHAPE) < 0.002, 2000, gaussian)
    yield gaussian + np.roll(first, 1, 0) + np.roll(first, 1, 1)
    yield 40 + ball + first * np.exp(x)
