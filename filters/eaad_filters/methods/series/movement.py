"""Finds out whether the frames of a series move against each other."""

from __future__ import annotations

import functools

import numpy as np
from scipy import fft, ndimage

from eaad_filters.noise.measure.patches import patch_sides

_COMPARED_VOXELS = 2**15
_LEAST_SIDE = 8
_DETAIL = 5
_ALIKE, _BETTER = 0.5, 0.1
"""The correlation that a shifted frame must reach, and by how much it must exceed the unshifted one's."""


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
