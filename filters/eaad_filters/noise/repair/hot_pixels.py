"""Camera pixels that are too bright or too dark in every plane, beside neighbours that are not.

Optics spread a real spot over its neighbours, so a peak with raised neighbours stays.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator, Probe, runs
from eaad_filters.core.grid import Grid
from eaad_filters.noise.sampling import spread
from eaad_filters.solver.greyscale import scene_of
from eaad_filters.solver.scene import Scene

_PLANES = 16
_LEAST_DEVIATIONS = 7
_LEAST_OVER_NEIGHBOURS = 5
"""Of the peak's height, over the range of its neighbours."""
_MOST_RAISED = 0.02
"""Of its height: how far the nearest neighbours may stand above the next, beyond chance."""
_LEAST_PERSISTENCE = 0.85
_MOST_SHARE = 0.02
_RING = [(y, x) for y, x in itertools.product((-1, 0, 1), repeat=2) if y or x]
_CROSS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])

Pixels = tuple[np.ndarray, np.ndarray]
"""Rows and columns."""


def remove_hot_pixels(scene: Scene) -> int:
    """Each takes the median of its neighbours in the plane. Returns how many there were."""
    spans = [range(z, z + 1) for z in spread(scene.grid.shape[2], _PLANES).tolist()]
    if scene.grid.lattice != "cc" or not len((pixels := _find(scene, spans))[0]):
        return 0
    scene.apply(Operator((U.name,), {U.name: "float32"}, 0, functools.partial(_fill, pixels)))
    return len(pixels[0])


def fill_hot_pixels(frames: Sequence[np.ndarray], live: np.ndarray) -> np.ndarray:
    """The same in the frames of one channel, which it changes. Gives the pixels as a mask [y, x]."""
    # Planes from all over the series are searched as if they were one stack.
    places = [divmod(each, len(frames)) for each in spread(len(live) * len(frames), _PLANES).tolist()]
    stack, inside = np.array([frames[at][z] for z, at in places]), live[[z for z, _ in places]]
    scene = scene_of(stack, inside, Grid(stack.shape[::-1]))
    pixels, hot = _find(scene, runs(range(len(stack)), 1)), np.zeros(live.shape[1:], bool)
    hot[pixels] = True
    for frame, z in itertools.product(frames, range(len(live))) if hot.any() else ():
        around = np.ma.masked_array(_around(frame[z], pixels, _RING), ~_around(live[z], pixels, _RING))
        frame[z][pixels] = np.where(around.mask.all(axis=0), frame[z][pixels], np.ma.median(around, axis=0))
    return hot & live.any(axis=0)


def _find(scene: Scene, spans: list[range]) -> Pixels:
    """In these single planes."""
    nx, ny, _ = scene.grid.shape
    if min(nx, ny) < 5:
        return np.empty(0, int), np.empty(0, int)
    shares = scene.scan(Probe([U.name], lambda block, _: block[U.name][0] / len(spans)), spans)
    image = functools.reduce(np.add, shares)
    padded = np.pad(image, 1, "reflect")
    excess = image - (padded[1:-1, 2:] + padded[1:-1, :-2] + padded[2:, 1:-1] + padded[:-2, 1:-1]) / 4
    some = abs(excess.ravel()[:: max(excess.size >> 16, 1) | 1])
    deviation = 1.48 * float(np.median(some[some > 0])) if np.count_nonzero(some) > len(some) / 10 else np.inf
    rows, columns = np.nonzero(abs(excess) > _LEAST_DEVIATIONS * deviation)
    pixels: Pixels = rows, columns
    signs = np.sign(excess[pixels])
    beside, beyond = (signs * _around(image, pixels, np.array(_RING) * step) for step in (1, 2))
    ring = np.sort(beside, axis=0)
    heights = signs * image[pixels] - np.median(ring, axis=0)
    near, far = (signs * _around(image, pixels, _CROSS * step) for step in (1, 2))
    # Optics raise the neighbours along both axes; an edge, or a slope that the border mirrors, along one.
    raised = (near - far).reshape(2, 2, -1).mean(axis=1).min(axis=0)
    # One neighbour may be hot or dead too, unless the two begin a line.
    alone = heights > np.maximum(_LEAST_OVER_NEIGHBOURS * (ring[-2] - ring[1]), _LEAST_DEVIATIONS * deviation)
    alone &= np.minimum(beside, beyond).max(axis=0) < signs * image[pixels] - heights / 2
    alone &= raised < _MOST_RAISED * heights + 2 * deviation
    pixels, signs, heights = (pixels[0][alone], pixels[1][alone]), signs[alone], heights[alone]
    if not 0 < len(signs) < _MOST_SHARE * nx * ny:
        return pixels[0][:0], pixels[1][:0]

    def stands_out(block: Block, planes: range) -> np.ndarray:
        plane = block[U.name][0]
        return signs * (plane[pixels] - np.median(_around(plane, pixels, _RING), axis=0)) > heights / 4

    persistent = np.mean(list(scene.scan(Probe([U.name], stands_out), spans)), axis=0) >= _LEAST_PERSISTENCE
    return pixels[0][persistent], pixels[1][persistent]


def _fill(pixels: Pixels, source: Block, target: Block) -> None:
    for before, after in zip(source[U.name], target[U.name], strict=True):
        after[:] = before
        after[pixels] = np.median(_around(before, pixels, _RING), axis=0)


def _around(plane: np.ndarray, pixels: Pixels, offsets: np.ndarray | list[tuple[int, int]]) -> np.ndarray:
    """[offset, pixel]. Beyond the border, the opposite neighbour stands in."""
    places = []
    for at, steps, size in zip(pixels, np.transpose(offsets)[..., np.newaxis], plane.shape, strict=True):
        places.append(np.where((at + steps >= 0) & (at + steps < size), at + steps, at - steps))
    return plane[tuple(places)]
