"""Whether the frames of a series have anything in common."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.calculus.algebra import eigenvectors, product

_MOST_SLOPES = 6000
_LEAST_SLOPES = 100
_SCALES = 4
_ABOVE_CHANCE, _LEAST_SHARE = 1.6, 0.08
_BESIDE = 2.0
"""Without noise, adjacent slopes have a correlation of about a half."""
_COARSER = 0.2
"""Any two objects are alike in outline, so each coarser scale asks for more."""


def share_structure(frames: np.ndarray, inside: np.ndarray) -> bool:
    """Whether their slopes agree, at some scale, more than they do once each frame is shifted."""
    # Padding has an outline in common, whatever lies within it.
    measured = (inside & (frames != frames[:, :1, :1, :1])).any(axis=0) if frames[0].size > 1 else inside[0]
    offset = np.float64(frames.flat[inside.argmax()])
    scaled = [
        np.where(own & measured, frame - offset, np.nan).astype(np.float32)
        for frame, own in zip(frames, inside, strict=True)
    ]
    for scale in range(_SCALES):
        starts, ends, sideways = _slope_places(measured)
        if len(starts) < _LEAST_SLOPES:
            break
        slopes, beside = (
            np.array([_tamed(frame.take(ends + step) - frame.take(starts + step)) for frame in scaled])
            for step in (0, sideways)
        )
        shifted = np.array([np.roll(row, round(at * 0.618 % 1 * len(row))) for at, row in enumerate(slopes)])
        chance = max(_agreement(shifted), 2 / np.sqrt(len(starts)))
        # Noise lowers any agreement. What is not noise shows in the slope next to each as well.
        structure = np.clip(_BESIDE * (slopes * beside).sum(axis=1).mean(), 0, 1)
        wanted = _LEAST_SHARE + _COARSER * scale * min(len(frames) - 1, 8)
        if _agreement(slopes) > _ABOVE_CHANCE * chance + max(structure * wanted, _LEAST_SHARE / 2):
            return True
        scaled, measured = list(map(_halved, scaled)), _halved(measured.astype(np.float32)) == 1
    return False


def _slope_places(measured: np.ndarray) -> np.ndarray:
    """Of some slopes, as flat indices: their starts, their ends, and the step to the slope beside each."""
    axes = [axis for axis, size in enumerate(measured.shape) if size > 1]
    steps, found = [math.prod(measured.shape[axis + 1 :]) for axis in axes], [np.empty((3, 0), int)]
    corners = measured.copy()
    for axis in axes:
        lines = np.moveaxis(corners, axis, 0)
        lines[:-1] &= lines[1:]
        lines[-1] = False
    starts = np.flatnonzero(corners)
    every = len(starts) * len(axes) // _MOST_SLOPES | 1
    for at, step in enumerate(steps):
        own = starts[at % every :: every]
        # In a single line, each slope stands for the one beside it.
        found.append(np.array([own, own + step, np.full(len(own), steps[at - 1] * (len(axes) > 1))]))
    return np.concatenate(found, axis=1)


def _tamed(slopes: np.ndarray) -> np.ndarray:
    """Of length 1 and mean 0, and without extremes that would decide alone."""
    slopes = np.nan_to_num(slopes).astype(float)
    limit = np.quantile(abs(slopes), 0.97) or np.inf
    slopes = slopes.clip(-limit, limit)
    slopes -= slopes.mean()
    return slopes / (np.sqrt(np.square(slopes).sum()) or 1)


def _agreement(slopes: np.ndarray) -> float:
    """By how much the largest eigenvalue of the rows' correlation exceeds 1."""
    rows = slopes.T
    return float(eigenvectors(product(rows, rows, transposed=True)[np.newaxis])[0][0, 0]) - 1


def _halved(frame: np.ndarray) -> np.ndarray:
    for axis in np.flatnonzero(np.array(frame.shape) >= 4):
        lines = np.moveaxis(frame, axis, 0)
        frame = np.moveaxis(lines[:-1:2] / 2 + lines[1::2] / 2, 0, axis)
    return frame
