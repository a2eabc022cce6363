"""Phantoms of bright spheres, tubes and plates."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from eaad.simulation.phantoms.sites import Sites, add_tube

_SPHERES = 40
_GENERATIONS = 7


def spheres(sites: Sites, random: np.random.Generator) -> np.ndarray:
    """Separate spheres of many sizes, 255 on 0."""
    cover = np.zeros(sites.shape)
    centres, radii = np.empty((0, 3)), np.empty(0)
    for radius in np.geomspace(0.3, 0.035, _SPHERES) * sites.size:
        gap = 0.07 * sites.size
        tries = random.uniform(-1, 1, (50, 3)) * np.maximum(sites.half - radius - gap, 0)
        free = (np.linalg.norm(tries[:, None] - centres, axis=2) > radii + radius + gap).all(axis=1)
        if free.any():
            # The largest lies at the centre, where the middle slices meet.
            centre = tries[free.argmax()] if len(radii) else np.zeros(3)
            centres, radii = np.vstack([centres, centre]), np.append(radii, radius)
            add_tube(cover, sites, centre, centre, radius)
    return 255 * cover


def vessels(sites: Sites, random: np.random.Generator) -> np.ndarray:
    """A tree of winding tubes that thin as they branch, 255 on 0."""
    cover = np.zeros(sites.shape)
    for start, end, radius in _branch(np.array([-1.0, 0, 0]), np.array([1.0, 0, 0]), 0, random):
        add_tube(cover, sites, start * sites.half, end * sites.half, radius * sites.size)
    return 255 * cover


def _branch(
    point: np.ndarray, heading: np.ndarray, generation: int, random: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Straight pieces within the cube from -1 to 1."""
    bend = random.normal(0, 0.08 if generation else 0.02, 3)
    for _ in range(8):
        heading = heading + bend - (0.5 * point**7 if generation else 0)  # the last term turns it from a wall
        heading /= np.linalg.norm(heading)
        start, point = point, point + heading * (0.09 * 0.9**generation if generation else 0.045)
        yield start, point, 0.08 * 0.75**generation
    if generation + 1 < _GENERATIONS:
        aside = np.cross(heading, random.normal(size=3))
        for sign in (1, -1):
            turned = heading + sign * random.uniform(0.6, 1.0) * aside / np.linalg.norm(aside)
            yield from _branch(point, turned / np.linalg.norm(turned), generation + 1, random)


def shapes(sites: Sites, random: np.random.Generator) -> np.ndarray:
    """Spheres, tubes and plates of falling thickness, 200 on 50."""
    cover = np.zeros(sites.shape)

    def add(start: tuple[float, ...], end: tuple[float, ...], radius: float) -> None:
        add_tube(cover, sites, sites.half * start, sites.half * end, radius * sites.size)

    for x, radius in ((-0.64, 0.32), (-0.16, 0.22), (0.2, 0.15), (0.48, 0.1), (0.72, 0.07)):
        add((x, -0.66, 0), (x, -0.66, 0), radius)
    for z, radius in ((-0.6, 0.22), (0.6, 0.14)):
        add((0, 0, z), (0, 0, z), radius)
    for y, radius in ((-0.26, 0.1), (0.0, 0.065), (0.22, 0.04)):
        wave = [(x, y + 0.06 * np.sin(7 * x), 0) for x in np.linspace(-0.84, 0.84, 33)]
        for start, end in itertools.pairwise(wave):
            add(start, end, radius)
    for x, radius in ((-0.6, 0.09), (0.6, 0.05)):
        for side in (-1, 1):
            add((x, 0, 0.35 * side), (1.25 * x, 0, 0.8 * side), radius)
    rim = np.minimum(0.84 * sites.half[0] - abs(sites.x), max(0.75 * sites.half[2], 1) - abs(sites.z))
    for y, thickness in ((0.48, 0.16), (0.66, 0.1), (0.82, 0.06)):
        off_centre = abs(sites.y - y * sites.half[1] - 0.04 * sites.x - 0.06 * sites.z)
        np.maximum(cover, sites.covered(np.minimum(thickness * sites.size / 2 - off_centre, rim)), out=cover)
    return 50 + 150 * cover
