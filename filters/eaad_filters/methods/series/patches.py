"""The local estimate: in each small patch, keep the principal components that stand out from the noise.

They are kept whole and not shrunk, so that a signal that is found keeps its size (compare M. Gavish and
D. L. Donoho, 2014, on hard thresholds; J. V. Manjón and others, 2013, on overlapping patches).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.algebra import eigenvectors, padded, product
from eaad_filters.methods.series.noise import SharedNoise

Box = tuple[slice, ...]

_VOXELS = 216
_MARGIN = 1.05
"""The largest eigenvalue of pure noise strays beyond its edge by a few percent."""
_AT_ONCE = 8
_TAPER = 2.0


@dataclass(frozen=True)
class Patch:
    """Its arrays are [z, y, x, frame], in units of the noise."""

    box: Box
    kept: np.ndarray
    removed: np.ndarray
    passed: np.ndarray
    """For each frame, the share of its noise that is kept through the time courses."""
    fitted: float
    """The share of the rest that is kept as well, as those were fitted to this noise."""


def patch_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """About 6³, and wider where the volume is thin."""
    sides, left = list(shape), float(_VOXELS)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(left ** (1 / (3 - done))))
        left /= sides[axis]
    return tuple(sides)


def patches(frames: np.ndarray, noise: SharedNoise, threads: Threads, overlap: int) -> Iterator[Patch]:
    """Along each axis, about `overlap` of them cover a voxel. Those with no live voxel are left out."""
    sides = patch_sides(frames.shape[1:])
    along = (
        np.linspace(0, size - side, math.ceil((size - side) * overlap / side) + 1)
        .round()
        .astype(int)
        .tolist()
        for size, side in zip(frames.shape[1:], sides, strict=True)
    )
    corners = itertools.product(*map(dict.fromkeys, along))
    boxes = [tuple(slice(at, at + side) for at, side in zip(each, sides, strict=True)) for each in corners]
    boxes = [box for box in boxes if noise.live[box].any()]
    edges = _MARGIN * noise.edge(sides, np.arange(math.prod(sides) + 1), len(frames) - 1)
    work = functools.partial(_truncate, frames, noise.weights, sides, edges, noise.clumping)
    for batch in threads.map(work, (boxes[at : at + _AT_ONCE] for at in range(0, len(boxes), _AT_ONCE))):
        yield from batch


def local_estimate(frames: np.ndarray, noise: SharedNoise, threads: Threads) -> tuple[np.ndarray, np.ndarray]:
    """The estimate [z, y, x, frame], and the energy of the noise left at each voxel, both weighted."""
    count, *shape = frames.shape
    sums, totals, left = (np.zeros(each, np.float32) for each in ((*shape, count), shape, shape))
    tapers = (np.kaiser(side, _TAPER) for side in patch_sides(frames.shape[1:]))
    window = functools.reduce(np.multiply.outer, tapers).astype(np.float32)
    for patch in patches(frames, noise, threads, 2):
        passed = float(patch.passed.sum())
        energy = passed + patch.fitted * (count - passed)
        weights = window / np.float32(energy)
        sums[patch.box] += patch.kept * weights[..., np.newaxis]
        totals[patch.box] += weights
        left[patch.box] += window
    totals[totals == 0] = 1
    sums /= totals[..., np.newaxis]
    return sums, left / totals


def _truncate(
    frames: np.ndarray,
    weights: np.ndarray,
    sides: tuple[int, ...],
    edges: np.ndarray,
    clumping: float,
    boxes: list[Box],
) -> list[Patch]:
    count = len(frames)
    # Each voxel's mean is kept in any case. Without it, float32 suffices for the rest.
    values = np.zeros((len(boxes), *sides, padded(count)), np.float32)
    means = np.empty((len(boxes), *sides, 1), np.float32)
    for own, mean, box in zip(values, means, boxes, strict=True):
        scaled = frames[(slice(None), *box)] * weights[box]
        mean[..., 0] = scaled.mean(axis=0)
        own[..., :count] = np.moveaxis(scaled - mean[..., 0], 0, -1)
    rows = values.reshape(len(boxes), -1, values.shape[-1])
    strengths, courses = eigenvectors(product(rows, rows, transposed=True)[:, :count, :count])
    voxels = np.array([np.count_nonzero(weights[box]) for box in boxes])
    found = strengths > edges[voxels][:, np.newaxis]
    most = max(int(found.sum(axis=1).max()), 1)
    basis = np.zeros((len(boxes), most, values.shape[-1]), np.float32)
    basis[..., :count] = courses[:, :most] * found[:, :most, np.newaxis]
    kept = product(product(rows, basis.swapaxes(1, 2)), basis).reshape(values.shape)
    values -= kept
    kept += means
    passed = np.square(basis[..., :count]).sum(axis=1) + np.float32(1 / count)
    fitted = np.minimum(found.sum(axis=1) * clumping / voxels, 0.75).tolist()
    return list(map(Patch, boxes, kept[..., :count], values[..., :count], passed, fitted))
