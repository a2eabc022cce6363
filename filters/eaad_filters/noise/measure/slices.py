"""Slices that differ in level, although they are too many and too thin to have cells of their own."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.measure.evidence import Evidence
from eaad_filters.noise.measure.lattice import CUBE
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.solver.scene import Scene

_SITES, _NEIGHBOURS = 2048, 9
_ALIKE = 8
"""Sites that are added as equal, so that a nearly empty slice claims no step."""
_DRIFT = 4
"""In cells."""
_OCTAVES_A_SHARE = 3.95
"""For Gaussian noise, the share by which one detail exceeds another gives the ratio of their levels."""
_CHANCE = 2.06
"""In octaves: the standard error of a step between slices, times the root of the number of sites."""
_ROUGH, _CLEAR = 2.5, 5
"""In such errors: the typical step that shows all slices to differ, and what one must stand out by alone."""


def slice_levels(
    scene: Scene, evidence: Evidence, stabiliser: Stabiliser | None
) -> tuple[np.ndarray | None, np.ndarray | float]:
    """log2 of a factor for each plane of the volume, if there are any; and the same for each cell."""
    lattice = evidence.lattice
    if lattice.by_slice or lattice.axes[0]:
        return None, 0.0
    stride = max(math.ceil(math.sqrt(math.prod(lattice.sizes[1:]) / _SITES)), 2)
    probe = Probe([U.name, *scene.inside], functools.partial(_steps, stride, stabiliser), margin=1)
    steps, errors = np.concatenate(list(scene.scan(probe)), axis=1)
    levels, planes = np.cumsum(steps), np.add.outer(lattice.windows(CUBE)[0], np.arange(CUBE[0]))

    def in_layers() -> np.ndarray:
        return np.log2(np.exp2(2 * levels[planes]).mean(axis=1)) / 2

    # Anatomy changes the steps too, but gradually.
    if np.median(abs(np.diff(steps)) / errors[1:]) > _ROUGH:
        # The cells know no single slice, but they know the level of a run of layers.
        misses = evidence.levels - np.repeat(in_layers(), math.prod(lattice.shape[1:]))
        drift = evidence.around(misses, evidence.live, _DRIFT).reshape(len(planes), -1).mean(axis=1)
        levels += np.interp(np.arange(len(levels)), lattice.centres[0], drift)
        levels -= np.median(in_layers())
    else:
        levels -= np.median(
            sliding_window_view(np.pad(levels, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS), axis=1
        )
        levels *= abs(levels) > _CLEAR * np.maximum(errors, np.r_[errors[1:], 0])
    if not levels.round(3, out=levels).any():
        return None, 0.0
    return levels, np.repeat(in_layers(), math.prod(lattice.shape[1:]))


def _steps(stride: int, stabiliser: Stabiliser | None, block: Block, planes: range) -> np.ndarray:
    """From the plane before to each, in the finest detail where both have some; and their errors."""

    def corners(name: str) -> list[np.ndarray]:
        _, rows, columns = block[name].shape
        return [
            block[name][:, y : rows - 1 + y : stride, x : columns - 1 + x : stride]
            for y in (0, 1)
            for x in (0, 1)
        ]

    a, b, c, d = map(stabiliser.forward if stabiliser else np.asarray, corners(U.name))
    details = abs(a - b - c + d)
    usable = (a != b) | (c != d)
    if INSIDE.name in block.fields:
        usable &= np.all(corners(INSIDE.name), axis=0)
    later = np.arange(planes.start, planes.stop) - block.planes.start
    both = usable[later] & usable[(later - 1).clip(0)]
    before, after = details[(later - 1).clip(0)], details[later]
    # Each site has an equal say, however strong its edges are.
    shares = ((after - before) / (after + before + np.float32(1e-12)) * both).sum(axis=(1, 2), dtype=float)
    counts = both.sum(axis=(1, 2)) + _ALIKE
    return np.array([np.arctanh(shares / counts) * _OCTAVES_A_SHARE, _CHANCE / np.sqrt(counts)])
