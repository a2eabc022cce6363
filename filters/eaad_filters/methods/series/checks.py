"""Looks at a denoised chunk for what the user should be told: lost structure, and movement."""

from __future__ import annotations

import functools

import numpy as np
from scipy import fft, ndimage

from eaad_filters.methods.series.noise import SharedNoise
from eaad_filters.methods.series.patches import patch_sides

_EDGE_SHARE = 0.1
_LEAST_VOXELS = 5000
_COMPARED_VOXELS = 2**15
_LEAST_SIDE = 8
_DETAIL = 5
_ALIKE, _BETTER = 0.5, 0.1
"""The correlation that a shifted frame must reach, and by how much it must exceed the unshifted one's."""


def power_removed(before: np.ndarray, after: np.ndarray, noise: SharedNoise) -> list[float]:
    """Its sum and number of voxels at the result's steepest edges, and the same elsewhere."""
    sums, weights = np.zeros(4), noise.weights[noise.live]
    for old, new in zip(before, after, strict=True):
        slopes = np.sum(
            [np.gradient(new, axis=axis) ** 2 for axis in range(3) if new.shape[axis] > 1], axis=0
        )
        steepness, powers = slopes[noise.live] * weights**2, np.square((old - new)[noise.live] * weights)
        # What is left of coarse noise has slopes too, but gentle ones.
        steep = steepness > max(np.quantile(steepness[::7], 1 - _EDGE_SHARE), 0.25)
        sums += powers[steep].sum(dtype=float), steep.sum(), powers[~steep].sum(dtype=float), (~steep).sum()
    return sums.tolist()


def residual_structure(sums: np.ndarray) -> float:
    """From the total of `power_removed`. As for one volume, noise alone gives at most 1."""
    at_edges, edges, elsewhere, others = sums.tolist()
    if not elsewhere or edges + others < _LEAST_VOXELS:
        return 1.0
    return round(1 + (at_edges * others / elsewhere - edges) / (_EDGE_SHARE * (edges + others)), 3)


def movement(frames: np.ndarray, live: np.ndarray) -> float:
    """The longest shift by whole voxels that makes a frame's detail clearly more like the middle frame's."""
    box = _middle(live.shape)
    if not (axes := [axis for axis, size in enumerate(live[box].shape) if size >= _LEAST_SIDE]):
        return 0.0
    # The outline of a mask or of padding stays where it is, whatever moves within it.
    shape = live[box].shape
    tapers = (np.kaiser(size, 3 * (axis in axes)) for axis, size in enumerate(shape))
    window = ndimage.minimum_filter(live[box], _DETAIL, axes=axes) * functools.reduce(
        np.multiply.outer, tapers
    )
    window = window.astype(np.float32)

    def spectrum(frame: np.ndarray) -> np.ndarray:
        detail = (frame[box] - ndimage.uniform_filter(frame[box], _DETAIL, axes=axes)) * window
        return fft.rfftn(detail / np.float32(np.sqrt(np.square(detail, dtype=float).sum()) or 1), axes=axes)

    reference, sides = spectrum(frames[len(frames) // 2]).conj(), np.take(shape, axes)
    across, longest = tuple({0, 1, 2} - {*axes}), 0.0
    for frame in frames:
        likeness = abs(fft.irfftn(spectrum(frame) * reference, sides, axes).sum(axis=across))
        if likeness.max() > max(_ALIKE, likeness.flat[0] + _BETTER):
            lags = np.array(np.unravel_index(likeness.argmax(), sides))
            longest = max(longest, float(np.sqrt(np.square(np.minimum(lags, sides - lags)).sum())))
    return longest


def _middle(shape: tuple[int, ...]) -> tuple[slice, ...]:
    sides = patch_sides(shape, _COMPARED_VOXELS)
    return tuple(
        slice((size - side) // 2, (size + side) // 2) for size, side in zip(shape, sides, strict=True)
    )
