"""Finds the centre of rings: roughly from the way that gradients face, then from the rings' profiles."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eaad_filters.noise.repair.patterns.evidence import levelled_gradients, points
from eaad_filters.noise.repair.patterns.lines import Circles, Shape
from eaad_filters.noise.repair.patterns.slopes import TINY, local_mean

_SECTORS = 32
_REACH = 6
"""Of one search for the centre, in its steps."""
_POWER = operator.itemgetter(1)
_PROMISING, _BEYOND_DOUBT = 1.7, 4.5


@dataclass(frozen=True)
class RingEvidence:
    shape: Shape
    points: tuple[np.ndarray, ...]
    """Their x and y, and the gradient along each."""
    tensors: np.ndarray
    """[2, row, column]: the traceless part of the structure tensor, summed over squares."""
    side: int
    """Of those squares."""

    @classmethod
    def of(cls, plane: np.ndarray, measured: np.ndarray) -> RingEvidence:
        # Rings change from voxel to voxel, which the edges of a round sample hardly do.
        gx, gy = (each - local_mean(each) for each in levelled_gradients(plane, measured)[:2])
        side = max(max(plane.shape) // 128, 4)
        tensors = np.array([_summed_squares(each, side) for each in (gx * gx - gy * gy, 2 * gx * gy)])
        return cls((plane.shape[0], plane.shape[1]), points(gx, gy), tensors, side)


def centres(planes: Sequence[RingEvidence], thorough: bool) -> list[tuple[Circles, float]]:
    """Each plane's best centre, and the power that its sectors share there as a multiple of chance's."""
    best: list[tuple[Circles, float]] = []
    for start in _starts(planes, thorough):
        found = [_refined(plane, start) for plane in planes]
        best = max(best, found, key=lambda each: sum(map(_POWER, each))) or found
        if min(map(_POWER, best)) > _BEYOND_DOUBT:
            return best
    # The clearest plane leads the others.
    for _ in range(2 * thorough):
        lead = max(best, key=_POWER)[0]
        best = [max(own, _refined(plane, lead), key=_POWER) for plane, own in zip(planes, best, strict=True)]
    return best


def _starts(planes: Sequence[RingEvidence], thorough: bool) -> Iterator[Circles]:
    rows, columns = planes[0].shape
    tried = [Circles((rows, columns), columns // 2, rows // 2)]
    yield tried[0]
    # The streaks in some planes can outvote the rings in all.
    others = [(planes, True), *(([plane], False) for plane in planes[::2])]
    for voters, outside in [(planes, False), *(others if thorough else [])]:
        start = _voted(voters, outside)
        if all(_apart(start, each) > _REACH / 2 for each in tried):
            tried.append(start)
            yield start


def _refined(plane: RingEvidence, start: Circles) -> tuple[Circles, float]:
    centre, power = _best_nearby(plane, start, 1, _REACH)
    if power < _PROMISING:
        return centre, power
    for _ in range(3):  # the axis may tilt, and the start is rough
        if _apart(centre, start) >= _REACH - 1:
            start, (centre, _) = centre, _best_nearby(plane, centre, 1, _REACH)
    return _best_nearby(plane, centre, 0.25, 3)


def _apart(one: Circles, other: Circles) -> float:
    return max(abs(one.x - other.x), abs(one.y - other.y))


def _voted(planes: Sequence[RingEvidence], outside: bool) -> Circles:
    """The point that most gradients face, on ever finer grids. `outside` suits one beyond the plane."""
    (rows, columns), side = planes[0].shape, planes[0].side
    tensors = np.stack([each.tensors for each in planes], axis=-1)
    if not outside:  # Noise that is smoother along one axis would vote for a centre far away.
        tensors -= tensors.mean(axis=(1, 2), keepdims=True)
    x, y, step, reach = columns // 2, rows // 2, max(rows, columns) // 12, 12
    while step:
        merged = max(step // side, 1)
        straight, diagonal = (_summed_squares(each, merged) for each in tensors)
        size = merged * side
        offsets = np.arange(-reach, reach + 1, dtype="f4") * step
        at_y, at_x = ((np.arange(count, dtype="f4") + 0.5) * size for count in straight.shape[:2])
        dx, dy = at_x - (x + offsets[:, None, None]), at_y[:, None] - (y + offsets[:, None, None, None])
        spread = dx * dx + size * size + dy * dy
        if not outside:
            spread *= np.sqrt(np.sqrt(spread))  # rings fade outwards, and the streaks of few views grow
        faces = (dx * dx - dy * dy) / spread, 2 * dx * dy / spread
        votes = sum(
            np.square(
                np.maximum((faces[0] * straight[..., k] + faces[1] * diagonal[..., k]).sum(axis=(2, 3)), 0)
            )
            for k in range(len(planes))
        )
        row, column = divmod(int(np.argmax(votes)), len(offsets))
        x, y, step, reach = x + int(offsets[column]), y + int(offsets[row]), step // 2, 2
    return Circles((rows, columns), x, y)


def _best_nearby(plane: RingEvidence, about: Circles, step: float, reach: int) -> tuple[Circles, float]:
    """Moving the centre shifts each sector's profile, so one set of profiles serves a grid of centres."""
    x, y, gx, gy = plane.points
    across, (nx, ny) = about.across(x, y)
    sector = np.minimum(about.along(x, y) * _SECTORS, _SECTORS - 1).astype(np.intp)
    margin = int(1.5 * reach * step * about.per_voxel) + 2
    width = about.count + 2 * margin
    cell = sector * width + across.astype(np.intp) + margin
    sums = np.bincount(cell, gx * nx + gy * ny, _SECTORS * width).reshape(_SECTORS, -1)
    counts = np.bincount(cell, minlength=_SECTORS * width).reshape(_SECTORS, -1)
    profiles = (sums / np.sqrt(counts.sum(axis=0) + 32)).astype("f4")
    offsets = np.arange(-reach, reach + 1) * step
    shifts = (offsets[:, None] * _NORMALS[0] + offsets[:, None, None] * _NORMALS[1]) * about.per_voxel
    total = np.zeros((len(offsets), len(offsets), about.count), "f4")
    for k, shifted in enumerate(sliding_window_view(profiles, about.count, axis=1)):
        total += shifted[np.rint(shifts[..., k]).astype(np.intp) + margin]
    power = np.square(total).sum(axis=-1)
    row, column = divmod(int(power.argmax()), len(offsets))
    found = Circles(about.shape, about.x + float(offsets[column]), about.y + float(offsets[row]))
    return found, float(power.max() / (np.square(profiles).sum() + TINY))


def _sector_normals() -> np.ndarray:
    turn = (np.arange(_SECTORS) + 0.5) / _SECTORS * 4 - 2
    x = 1 - abs(turn)
    y = np.copysign(1 - abs(x), turn)
    return np.array([x, y]) / np.sqrt(x * x + y * y)


_NORMALS = _sector_normals()


def _summed_squares(values: np.ndarray, side: int) -> np.ndarray:
    for axis in (1, 0):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis=axis)
    return values
