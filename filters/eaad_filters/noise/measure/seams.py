"""Closes the steps that a map has between bricks.

The gauge reads each brick on its own, and where it takes noise for texture, it does so in the whole brick.
True noise knows nothing of the bricks. So such a brick is raised, by as few of its cells' expected errors as
will make it meet its neighbours. None is lowered, as the gauge already leans low where it is unsure.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eaad_filters.noise.model.level_map import interpolated

Seams = Sequence[tuple[int, int]]
"""Along one axis, for each two bricks: the nearest nodes that belong to one of them alone."""

_SLOPE, _TRUE_STEP = 0.3, 0.1
"""In octaves: what a true map may change from one node to the next, and how far it strays from that."""
_OWN_SHARE = 0.15
"""Of a cell's error, the part that it does not share with its brick."""
_CREDIBLE = 3
"""In expected errors. A larger step is more likely a true one that happens to lie on a seam."""
_ROUNDS = 60


def without_seams(logs: np.ndarray, doubts: np.ndarray, seams: Sequence[Seams]) -> np.ndarray:
    """`doubts` are infinite where a node says nothing."""
    if not any(seams) or any((np.diff(np.ravel(each)) < 0).any() for each in seams):
        return logs  # nodes that are as large as bricks have no seams
    # Between two bricks, a node belongs to both.
    owners = [
        np.interp(np.arange(size), np.ravel(each), np.arange(1, 2 * len(each) + 1) // 2)
        if each
        else np.zeros(size)
        for size, each in zip(logs.shape, seams, strict=True)
    ]
    counts = [len(each) + 1 for each in seams]
    bricks = np.ravel_multi_index(np.ix_(*(each.astype(int) for each in owners)), counts)
    faces = [_faces(logs, doubts, bricks, axis, each) for axis, each in enumerate(seams) if each]
    shifts = _solved(np.concatenate(faces, axis=1), int(np.prod(counts))).reshape(counts).round(4).clip(0)
    for axis, each in enumerate(owners):
        shifts = interpolated(shifts, np.arange(counts[axis]), each, axis)
    return logs + shifts * np.where(np.isfinite(doubts), doubts, 0)


def _faces(logs: np.ndarray, doubts: np.ndarray, bricks: np.ndarray, axis: int, seams: Seams) -> np.ndarray:
    """For each face that two bricks share: their numbers, and its terms of the normal equations."""
    (low, high), (before, after), (first, second) = (
        [each.take(side, axis) for side in np.transpose(seams)] for each in (logs, doubts, bricks)
    )
    area = low.size / len(np.unique(first))
    live = np.isfinite(before + after)
    step, before, after, first, second = (each[live] for each in (high - low, before, after, first, second))
    step = step - step.clip(-_SLOPE, _SLOPE)
    errors = before**2 + after**2
    weights = 1 / (_TRUE_STEP**2 + _OWN_SHARE**2 * errors) / area
    weights /= 1 + step**2 / (_CREDIBLE**2 * (_TRUE_STEP**2 + errors))
    _, some, which = np.unique(first, return_index=True, return_inverse=True)
    terms = before**2, after**2, before * after, before * step, after * step
    return np.array([first[some], second[some], *(np.bincount(which, weights * each) for each in terms)])


def _solved(faces: np.ndarray, count: int) -> np.ndarray:
    """The shifts with the least sum of their squares and those of the weighted steps: conjugate gradients."""
    (first, second), (own, other, mixed, pull, push) = faces[:2].astype(int), faces[2:]

    def gathered(of_first: np.ndarray, of_second: np.ndarray) -> np.ndarray:
        return np.bincount(first, of_first, count) + np.bincount(second, of_second, count)

    diagonal, shifts = 1.0 + gathered(own, other), np.zeros(count)
    rest = gathered(pull, -push)
    direction = rest / diagonal
    for _ in range(_ROUNDS):
        if (size := (rest**2 / diagonal).sum()) < 1e-12:
            break
        change = diagonal * direction - gathered(mixed * direction[second], mixed * direction[first])
        length = size / (direction * change).sum()
        shifts, rest = shifts + length * direction, rest - length * change
        direction = rest / diagonal + (rest**2 / diagonal).sum() / size * direction
    return shifts
