"""Finds the direction of stripes, and whether they add to the signal or multiply it."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.repair.patterns.evidence import levelled_gradients, middle, points
from eaad_filters.noise.repair.patterns.lines import Parallels, Shape
from eaad_filters.noise.repair.patterns.removal import Response
from eaad_filters.noise.repair.patterns.slopes import TINY, at_corners, quantile

_SPECTRUM_SIDE = 256
_RATES = 16
_BETTER = 1.02
"""A less plain response must explain this many times as much."""


@dataclass(frozen=True)
class StripeEvidence:
    shape: Shape
    points: tuple[np.ndarray, ...]
    """Their x and y, the levelled gradient along each, the factor that levelled it, and the grey level."""
    rays: np.ndarray
    """The spectrum's power in each direction, at even steps of `Parallels.turn` from -1."""

    @classmethod
    def of(cls, plane: np.ndarray, measured: np.ndarray) -> StripeEvidence:
        gx, gy, factor = levelled_gradients(plane, measured)
        side = min(1 << (max(gx.shape) - 1).bit_length(), _SPECTRUM_SIDE)
        window = tuple(middle(size, side) for size in gx.shape)
        rays = np.concatenate([_rays(gy[window], side)[:-1], _rays(gx[window].T, side)[:0:-1]])
        return cls((plane.shape[0], plane.shape[1]), points(gx, gy, factor, at_corners(plane)), rays)


def directions(planes: Sequence[StripeEvidence]) -> Iterator[tuple[Parallels, float]]:
    """The likeliest first, each with its power as a multiple of that in the directions beside it.

    Stripes are a ray in the spectrum, and ripple is a point on one.
    """
    rays = np.sum([each.rays for each in planes], axis=0)
    places, beside = np.arange(len(rays)), np.arange(-8, 9)
    around = np.sort(rays.take(places[:, None] + beside, mode="wrap"))[:, len(beside) // 2]
    heights = rays - around
    while True:
        best = int(heights.argmax())
        heights.put(best + beside, -np.inf, mode="wrap")
        yield _refined(planes, best * 4 / len(rays) - 1, 8 / len(rays))


def response_of(planes: Sequence[StripeEvidence], lines: Parallels, black: float) -> Response:
    """Offsets; or shadows that vanish at `black`, or at another level such as a camera's offset."""
    factors, levels = (np.concatenate([each.points[field] for each in planes]) for field in (4, 5))
    darkest, level = (round(float(quantile(levels, factors > 0, share)), 2) for share in (0.02, 0.9))
    steepest = 1 / max(level - darkest, 1)
    rates = np.array([0, min(1 / max(level - black, 1), steepest), *np.linspace(0, steepest, _RATES)])[
        :, None
    ]
    explained = np.zeros(len(rates))
    for each in planes:
        x, y, _, _, one, grey = each.points
        line = 3 * lines.across(x, y)[0].astype(np.intp) + (3 * lines.along(x, y)).astype(np.intp)
        slope, bright = _slopes(each, lines), one * (grey - level)
        a, b, c, d, e = (
            np.bincount(line, values, 3 * lines.count)
            for values in (slope * one, slope * bright, one * one, one * bright, bright * bright)
        )
        thirds = ((a + rates * b) / np.sqrt(abs(c + rates * (2 * d + rates * e)) + TINY)).reshape(
            len(rates), -1, 3
        )
        # A shadow may begin anywhere, but only a pattern is alike in neighbouring thirds of a line.
        explained += (thirds[..., 1:] * thirds[..., :-1]).sum(axis=(1, 2))
    explained[:2] *= _BETTER**2, _BETTER
    return Response(float(f"{rates[explained.argmax(), 0]:.4g}"), level)


def _refined(planes: Sequence[StripeEvidence], turn: float, step: float) -> tuple[Parallels, float]:
    shape = planes[0].shape
    voxel = 1 / max(shape)  # the turn that moves a line's end by one

    x, y = planes[0].points[:2]
    slopes = [_slopes(each, Parallels(shape, turn)).astype(float) for each in planes]

    @functools.cache
    def power(turn: float) -> float:
        line = Parallels(shape, (turn + 1) % 4 - 1).across(x, y)[0].astype(np.intp)
        return float(np.sum(sum(np.bincount(line, each) ** 2 for each in slopes) / (np.bincount(line) + 8)))

    while step > voxel / 3:
        turn, step = max((turn, turn - step, turn + step), key=power), step / 2
    axis = 2.0 * round(turn / 2)
    turn = axis if abs(turn - axis) <= voxel else turn  # rows and columns are far the likeliest
    beside = (power(turn - 12 * voxel) + power(turn + 12 * voxel)) / 2
    return Parallels(shape, (turn + 1) % 4 - 1), power(turn) / (beside + float(TINY))


def _slopes(plane: StripeEvidence, lines: Parallels) -> np.ndarray:
    return plane.points[2] * lines.normal[0] + plane.points[3] * lines.normal[1]


def _rays(gy: np.ndarray, side: int) -> np.ndarray:
    """The power of lines with dy/dx from -1 to 1, in `side` steps."""
    power = np.square(abs(np.fft.rfft2(gy, (side, side), axes=(1, 0))))
    ky, tilts = np.arange(side // 32, side // 2 + 1)[:, None], np.linspace(-1, 1, side + 1)
    return power[ky, np.rint(-tilts * ky).astype(int)].sum(axis=0)
