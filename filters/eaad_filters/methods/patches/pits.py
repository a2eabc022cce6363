"""Fills the deep pits of noise with a long dark tail, such as speckle after a logarithm.

A filter made for Gaussian noise would keep them as detail. Here each voxel's departure from a first estimate
goes through the score function of a log-gamma distribution, which is one step of Fisher scoring. Long bright
tails need no such step: they come with noise that grows with the intensity, and stabilising shortens them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import exp, maximum, minimum
from eaad_filters.compiler.fields import Staged, Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.engine import PILOT, add_pilot, wiener
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.scene import Scene

_FIRST, _DEPARTURE = Stored("first_estimate"), Stored("departure")
_PITTED = 0.53
"""The share of voxels that lie above their neighbours' mean. Symmetric noise gives a half."""
_ENOUGH_VOXELS = 2**17
_DEEPEST, _LEAST_LEAN = 8, 0.2
_LOCAL = 3
"""In voxels: the width over which the mean is kept."""


def fill_pits(scene: Scene, noise: Noise, sample: Blocks) -> None:
    """In a stabilised scene. Other noise is left as it is."""
    if _share_above_neighbours(noise, sample) < _PITTED:
        return
    grid, told = scene.grid, noise.gaussian
    wary = replace(told, level=1.2 * told.level)
    add_pilot(scene, wary)
    scene.apply(wiener(grid, wary, _FIRST.name, stride=4))
    scene.drop(PILOT.name)
    departure = minimum(maximum((U.here - _FIRST.here) / told.deviation, -_DEEPEST), _DEEPEST)
    scene.apply(sweep(grid, **{_DEPARTURE.name: departure}))
    scene.drop(_FIRST.name)
    cubes, sizes = sum(scene.scan(Probe([_DEPARTURE.name], _cubes)), np.zeros(2))
    if (lean := round(-cubes / (sizes + 1e-9), 2)) >= _LEAST_LEAN:
        # A straight line above one deviation, or bright detail would be blown up.
        curved = minimum(_DEPARTURE.here, 1)
        score = exp(curved * lean) * (1 / lean + _DEPARTURE.here - curved) - 1 / lean
        change = Staged((score - _DEPARTURE.here) * told.deviation)
        scene.apply(sweep(grid, u=U.here + change.here - gaussian(change, Grid(grid.shape), _LOCAL).here))
    scene.drop(_DEPARTURE.name)


def _share_above_neighbours(noise: Noise, sample: Blocks) -> float:
    values = sample.values[..., :: sample.values.size // _ENOUGH_VOXELS + 1]
    values = noise.stabiliser.forward(values) if noise.stabiliser else values
    axes = [axis for axis, size in enumerate(sample.sides) if size > 2]
    inner = tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(3))
    bend = sum(np.diff(values[(*inner[:axis], slice(None), *inner[axis + 1 :])], 2, axis) for axis in axes)
    above, below = (int(np.count_nonzero(sign * bend > noise.level / 100)) for sign in (-1, 1))
    return above / max(above + below, 1)


def _cubes(block: Block, planes: range) -> np.ndarray:
    """The sum of the cubes, and that of their sizes."""
    values = block[_DEPARTURE.name]
    cubes = values * values * values
    return np.array([cubes.sum(dtype=float), abs(cubes).sum(dtype=float)])
