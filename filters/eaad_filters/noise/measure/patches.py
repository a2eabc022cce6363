"""Splits each small patch of a series into the principal components that stand out, and the noise.

They are kept whole and not shrunk, so that a signal that is found keeps its size (compare M. Gavish and
D. L. Donoho, 2014, on hard thresholds; J. V. Manjón and others, 2013, on overlapping patches).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.algebra import eigenvectors, lower_gram, padded, product
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.core.threads import Threads
from eaad_filters.noise.model.shared import SharedNoise

_VOXELS = 216
_MARGIN = 1.05
"""The largest eigenvalue of pure noise strays beyond its edge by a few percent."""
_AT_ONCE = 16


@dataclass(frozen=True)
class Patches:
    """A few of them. Their values are [patch, voxel, frame], in units of the noise."""

    places: np.ndarray
    """[patch, voxel]: where each lies in the flattened volume."""
    means: np.ndarray
    """Of each voxel over the frames. They are kept in any case; without them, float32 suffices."""
    changes: np.ndarray
    """The values less those means. It has padding beyond the last frame, as has `kept`."""
    kept: np.ndarray
    """Of the changes."""
    passed: np.ndarray
    """[patch, frame]: the share of the noise that is kept through the time courses."""
    fitted: np.ndarray
    """For each patch, the share of the rest that is kept as well, as those were fitted to this noise."""


def patch_sides(shape: tuple[int, ...], voxels: int = _VOXELS) -> tuple[int, ...]:
    """Of a cube of about so many voxels, and wider where the volume is thin."""
    sides, left = list(shape), float(voxels)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(left ** (1 / (3 - done))))
        left /= sides[axis]
    return tuple(sides)


def patches(frames: np.ndarray, noise: SharedNoise, threads: Threads, overlap: int) -> Iterator[Patches]:
    """Along each axis, about `overlap` of them cover a voxel. Those with no live voxel are left out."""
    shape, sides = frames.shape[1:], patch_sides(frames.shape[1:])
    along = (
        np.unique(np.linspace(0, size - side, math.ceil((size - side) * overlap / side) + 1).round())
        for size, side in zip(shape, sides, strict=True)
    )
    corners = np.ravel_multi_index(np.ix_(*(each.astype(int) for each in along)), shape).ravel()
    within = np.ravel_multi_index(tuple(np.indices(sides)), shape).ravel()
    corners = corners[[noise.live.flat[corner + within].any() for corner in corners]]
    edges = _MARGIN * noise.edge(sides, np.arange(len(within) + 1), len(frames) - 1)
    weights = noise.weights.astype(np.float32).ravel()
    work = functools.partial(_truncate, frames.reshape(len(frames), -1), weights, edges, noise.clumping)
    batches = (corners[at : at + _AT_ONCE] for at in range(0, len(corners), _AT_ONCE))
    yield from threads.map(work, (np.add.outer(each, within) for each in batches))


def _truncate(
    frames: np.ndarray, weights: np.ndarray, edges: np.ndarray, clumping: float, places: np.ndarray
) -> Patches:
    count = len(frames)
    changes, means = np.zeros((*places.shape, padded(count)), np.float32), np.zeros(places.shape, np.float32)
    _gather(frames, weights, places, changes, means)
    strengths, courses = eigenvectors(lower_gram(changes, count))
    voxels = np.count_nonzero(weights[places], axis=1)
    found = strengths > edges[voxels][:, np.newaxis]
    most = max(int(found.sum(axis=1).max()), 1)
    basis = np.zeros((len(places), most, changes.shape[-1]), np.float32)
    basis[..., :count] = courses[:, :most] * found[:, :most, np.newaxis]
    kept = product(product(changes, basis.swapaxes(1, 2)), basis)
    passed = np.square(basis[..., :count]).sum(axis=1) + np.float32(1 / count)
    fitted = np.minimum(found.sum(axis=1) * clumping / voxels, 0.75).astype(np.float32)
    return Patches(places, means, changes, np.ascontiguousarray(kept), passed, fitted)


@kernel
def _gather(
    frames: np.ndarray, weights: np.ndarray, places: np.ndarray, changes: np.ndarray, means: np.ndarray
) -> None:
    for patch in range(len(places)):
        for voxel in range(places.shape[1]):
            at, row, total = np.uint64(places[patch, voxel]), changes[patch, voxel], 0.0
            for frame in range(len(frames)):
                row[frame] = frames[frame, at]
                total += row[frame]
            mean, weight = np.float32(total / len(frames)), weights[at]
            for frame in range(len(frames)):
                row[frame] = (row[frame] - mean) * weight
            means[patch, voxel] = mean * weight
