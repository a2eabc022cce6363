"""Rings about the axis of a tomogram.

As in J. Sijbers and A. Postnov, 2004 (doi:10.1088/0031-9155/49/14/N06), they are estimated from the
reconstructed slice, in polar coordinates and from its homogeneous parts. The slice itself is never resampled.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.repair.patterns.centre import RingEvidence, centres
from eaad_filters.noise.repair.patterns.evidence import has_room, look, spread_planes
from eaad_filters.noise.repair.patterns.lines import Circles
from eaad_filters.noise.repair.patterns.removal import excess_on, remove_pattern
from eaad_filters.solver.scene import Scene

_LEAST_POWER = 2.5
_LEAST_EXCESS = 2.2
_SAME = 1.0
"""Voxels between two centres that count as one."""


@dataclass(frozen=True)
class Rings:
    centre: tuple[float, float] | None = None
    """x and y in the middle plane, in voxels from the first voxel. None if no rings were found."""
    drift: tuple[float, float] = (0.0, 0.0)
    """How far the centre moves from one plane to the next."""
    rms: float = 0.0
    """Of what was taken, in grey levels."""


def remove_rings(scene: Scene, centre: tuple[float, float] | None = None) -> Rings:
    """Without a `centre`, nothing changes unless rings are found."""
    if not has_room(scene.grid):
        return Rings()
    rings = _find(scene) if centre is None else Rings((float(centre[0]), float(centre[1])))
    if rings.centre is None:
        return rings
    nx, ny, nz = scene.grid.shape
    # Steps of an eighth of a voxel let neighbouring planes share their circles.
    places = np.round(8 * (rings.centre + np.outer(np.arange(nz) - (nz - 1) / 2, rings.drift))) / 8
    rms = remove_pattern(scene, [Circles((ny, nx), x, y) for x, y in places.tolist()])
    return Rings(rings.centre, rings.drift, rms)


def _find(scene: Scene) -> Rings:
    depth = scene.grid.shape[2]
    planes = spread_planes(scene, min(max(depth // 12, 3), 8))
    found = centres(look(scene, planes, RingEvidence.of), thorough=True)
    witnesses = [
        (z - (depth - 1) / 2, circles.x, circles.y)
        for z, (circles, power) in zip(planes, found, strict=True)
        if power > _LEAST_POWER and look(scene, [z], functools.partial(excess_on, circles))[0] > _LEAST_EXCESS
    ]
    return _axis(witnesses) if 3 * len(witnesses) >= len(planes) else Rings()


def _axis(witnesses: Sequence[tuple[float, float, float]]) -> Rings:
    """The straight line through most of these (z, x, y). It tilts only if that brings in more of them."""
    z, places = np.array(witnesses)[:, :1], np.array(witnesses)[:, 1:]
    pairs = itertools.combinations(range(len(z)), 2)
    tilts = [np.zeros(2), *((places[j] - places[i]) / (z[j] - z[i]) for i, j in pairs)]

    def near(tilt: np.ndarray) -> np.ndarray:
        upright = places - z * tilt
        return max((abs(upright - each).max(axis=1) <= _SAME for each in upright), key=np.count_nonzero)

    tilt = max(tilts, key=lambda each: np.count_nonzero(near(each)))
    z, places = z[near(tilt)], places[near(tilt)]
    if tilt.any():
        tilt = ((z - z.mean()) * places).sum(axis=0) / np.square(z - z.mean()).sum()
    (x, y), (dx, dy) = np.median(places - z * tilt, axis=0).round(3).tolist(), tilt.round(6).tolist()
    return Rings((x, y), (dx, dy))
