"""Straight stripes in any direction: offsets of rows, ripple, curtaining and a light sheet's shadows."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.noise.repair.patterns.direction import StripeEvidence, directions, response_of
from eaad_filters.noise.repair.patterns.evidence import has_room, look, spread_planes
from eaad_filters.noise.repair.patterns.lines import Parallels
from eaad_filters.noise.repair.patterns.profiles import pattern_of
from eaad_filters.noise.repair.patterns.removal import Cells, Response, excess_on, remove_pattern
from eaad_filters.noise.repair.patterns.ripple import calm_gradients, find_ripple, remove_ripple
from eaad_filters.solver.scene import Scene

_RIPPLE_SIDE = 513
_DIRECTIONS = 2
_LEAST_POWER = 1.7
_LEAST_EXCESS = 2.2
_DARKENING_SKEW = -1.2
"""Streaks that brighten as much as they darken seldom go below -1."""


@dataclass(frozen=True)
class Stripes:
    degrees: tuple[float, ...] = ()
    """Of each set of stripes that was found, from x towards y: rows are 0, and columns 90."""
    shadows: tuple[bool, ...] = ()
    """Whether each multiplied the signal, or was added to it."""
    ripple: float | None = None
    """The period of a ripple that was found, in voxels."""
    rms: float = 0.0
    """Of what was taken, in grey levels."""


def remove_stripes(scene: Scene) -> Stripes:
    """Nothing changes unless stripes are found."""
    found = Stripes()
    if not has_room(scene.grid):
        return found
    depth = scene.grid.shape[2]
    planes = spread_planes(scene, min(max(depth // 16, 5), 9))
    if wave := find_ripple(look(scene, planes[::2], calm_gradients, _RIPPLE_SIDE)):
        found = Stripes(ripple=wave.period, rms=remove_ripple(scene, wave))
    evidence = look(scene, planes, StripeEvidence.of)
    for lines, power in itertools.islice(directions(evidence), _DIRECTIONS):
        if power < _LEAST_POWER:
            break
        response = response_of(evidence, lines, scene.black)
        if (
            np.median(look(scene, planes, functools.partial(excess_on, lines, response=response)))
            < _LEAST_EXCESS
        ):
            continue
        if response.rate:
            squares, cubes = np.mean(
                look(scene, planes[::2], functools.partial(_moments, lines, response)), axis=0
            )
            response = replace(response, darkening=bool(cubes < _DARKENING_SKEW * squares**1.5))
        rms = float(f"{np.hypot(found.rms, remove_pattern(scene, [lines] * depth, response)):.4g}")
        found = Stripes(
            (*found.degrees, lines.degrees), (*found.shadows, response.rate > 0), found.ripple, rms
        )
    return found


def _moments(lines: Parallels, response: Response, plane: np.ndarray, measured: np.ndarray) -> list[float]:
    pattern = pattern_of(*Cells(lines).slopes(plane, measured, response), lines, darkening=False)
    return [float(np.mean(pattern * pattern)), float(np.mean(pattern * pattern * pattern))]
