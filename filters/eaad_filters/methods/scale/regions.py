"""Generalized scale: the connected regions of large ball scale, and how deep each voxel lies in its own."""

from __future__ import annotations

import numpy as np

from eaad_filters.compiler.fields import INSIDE, Stored
from eaad_filters.core.grid import Grid
from eaad_filters.methods.scale.balls import SCALE
from eaad_filters.solver.scene import Scene

REGIONS = "regions"
DISTANCE = Stored("distance")
DEEPEST = Stored("deepest")
"""The greatest distance in the voxel's region; 0 for a voxel that is a region of its own."""


def add_regions(scene: Scene, least_scale: int, depth: float) -> int:
    """Add the three fields, with distances of at most `depth`, and return the number of regions."""
    from scipy import ndimage

    members = scene.whole(SCALE.name) >= least_scale
    distance = _distance_to_outside(members, scene.grid, depth)
    regions, count = ndimage.label(members)
    del members
    inside = scene.whole(INSIDE.name) if INSIDE.name in scene else None
    sizes, deepest = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.float32)
    for z, plane in enumerate(regions):
        np.add.at(sizes, plane.ravel(), 1)
        np.maximum.at(
            deepest, plane.ravel(), (distance[z] if inside is None else distance[z] * inside[z]).ravel()
        )
    deepest[sizes == 1] = 0
    scene.put(REGIONS, regions)
    scene.put(DISTANCE.name, distance)
    scene.put(DEEPEST.name, deepest[regions])
    return int(count)


def _distance_to_outside(members: np.ndarray, grid: Grid, depth: float) -> np.ndarray:
    """Regions touch only at corners, so the nearest voxel outside one's own region is in none."""
    from scipy import ndimage

    if members.all():
        return np.full(members.shape, depth, np.float32)
    steps = grid.spacing[::-1]
    # SciPy's own distances would take three times the memory of these indices.
    nearest = ndimage.distance_transform_edt(members, steps, return_distances=False, return_indices=True)
    distance = np.empty(members.shape, np.float32)
    for z, plane in enumerate(distance):
        here = z, *np.indices(plane.shape, sparse=True)
        squared = sum(((nearest[axis, z] - here[axis]) * steps[axis]) ** 2 for axis in range(3))
        plane[:] = np.minimum(np.sqrt(squared), depth)
    return distance
