"""Finds the floors. One that is taken from too high a level costs far more than one that is left in.

Where noise lies on a floor, its mean gives its level, far more exactly than any scatter does. Elsewhere a
floor's level is only as high as the map is sure to be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.measure.evidence import Evidence
from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.floors import Floor, Response, clipping_response, magnitude_response

_MARGIN = 2
"""In expected errors: how far the level that is sure lies below the map."""
_NEAR, _WIDE = 1.2, 2
"""In cells."""
_MOST_MISS = 0.85
"""In octaves, between the level that a floor shows and the map."""
_EXACT = 0.015
"""In octaves: a level that is off by more leaves a visible floor."""
_LEAST_CELLS, _LEAST_SHARE, _ENOUGH_CELLS = 12, 0.02, 2048
_DEVIATION_SLACK, _SKEWNESS_SLACK = 0.065, 0.2
_HIGHEST_NOISE = 5
"""In deviations above the mean of pure noise. At most one voxel in 25,000 passes it."""
_DARKEST, _MOST_DARKEST = 0.15, 0.025
"""Of a magnitude's noise, 1.8% lies below that share of its mean. Of a few photons, which look alike, 3%."""
_PILES = 0.04, 0.9
_LEAST_STEPS = 1.5
"""Of the noise. Where values come in coarser steps, those at the lower end may well be counts of nothing."""


@dataclass(frozen=True)
class Ground:
    """The cells that lie on a floor."""

    limit: float
    response: Response
    sign: int
    """-1 for a ceiling."""
    cells: np.ndarray
    levels: np.ndarray
    """log2 of the level that they show, continued to every cell."""

    def settled(self, evidence: Evidence, mapped: np.ndarray, margin: float = 0) -> np.ndarray:
        """Their level holds elsewhere too, up to `margin` errors below the map, or half that above."""
        errors = evidence.around(evidence.uncertainty, evidence.live, _NEAR)
        # Near the floor the noise is narrower, and the map may have followed that.
        heights = self.sign * (evidence.means - self.limit) / np.exp2(mapped)
        narrowing = np.log2(np.interp(heights, self.response.means, self.response.deviations))
        lowest, highest = mapped - margin * errors, mapped + margin / 2 * errors - narrowing
        return np.where(self.cells, self.levels, self.levels.clip(lowest, highest))

    def floor(self, evidence: Evidence, mapped: np.ndarray) -> Floor:
        level, level_map = evidence.lattice.as_map(
            self.settled(evidence, mapped, _MARGIN), evidence.live, immaterial=_EXACT
        )
        return Floor(self.limit, self.response, self.sign * level, level_map)


def unseen_ground(evidence: Evidence, black: float, coils: int) -> Ground:
    """Of a magnitude that has no background."""
    cells = np.zeros(len(evidence.live), bool)
    return Ground(black, magnitude_response(coils), 1, cells, np.full(len(cells), -math.inf))


def magnitude_ground(evidence: Evidence, mapped: np.ndarray, values: ValueRange, coils: int) -> Ground | None:
    """If a fair part of the volume is distributed just as the magnitude of pure noise is."""
    response, heights = magnitude_response(coils), evidence.means - values.black
    rise = 1 + 3 / response.ratios[0] / math.sqrt(evidence.voxels.shape[1])  # what chance gives a cell's mean
    ratios = heights / (response.means[0] * np.exp2(mapped))
    if not (values.positive and (dark := evidence.live & (ratios > 0) & (ratios < 2**_MOST_MISS)).any()):
        return None
    dark &= ratios < rise**2 * np.quantile(ratios[dark], 0.25)
    for width in _NEAR, _WIDE, _WIDE:  # cells on the object's rim, and faint tissue, are dark but not pure
        dark &= heights < rise * evidence.around(heights, dark, width)
        near = evidence.around(heights, dark, _NEAR).clip(1e-9)
        dark &= near < rise**0.15 * evidence.around(heights, dark, _WIDE)
    if dark.sum() < max(_LEAST_CELLS, _LEAST_SHARE * evidence.live.sum()):
        return None
    some = np.flatnonzero(dark)[:: dark.sum() // _ENOUGH_CELLS + 1]
    means = near[some, np.newaxis]
    if not _is_pure_magnitude((evidence.voxels[some] - values.black) / means, values.step / means, response):
        return None
    levels = np.log2(evidence.around(heights, dark, _WIDE) / response.means[0])
    # A scanner may dim a background, but one that seems louder than the object is faint tissue.
    bright = evidence.live & (ratios > 2 ** (2 * _MOST_MISS))
    highest = evidence.around(mapped + _MARGIN * evidence.uncertainty, bright, _WIDE)
    if coils == 1 and bright.sum() >= _LEAST_CELLS and np.median((levels - highest)[dark]) > 0:
        return None
    return Ground(values.black, response, 1, dark, levels)


def clipped_ground(evidence: Evidence, mapped: np.ndarray, values: ValueRange, sign: int) -> Ground | None:
    """If the values beside a pile at one end are distributed as clipping would leave them."""
    limit, response = values.limits[sign < 0], clipping_response()
    if not math.isfinite(limit):
        return None
    piles, heights = (evidence.voxels == limit).mean(axis=1), sign * (evidence.means - limit)
    squares = np.square(evidence.voxels - limit).mean(axis=1, dtype=float)

    def level(pile: np.ndarray, height: np.ndarray) -> np.ndarray:
        return height / np.interp(-pile, -response.piles, response.means)

    near = evidence.live & (piles > _PILES[0]) & (piles < _PILES[1])
    near &= abs(np.log2(level(piles, heights).clip(1e-9)) - mapped) < _MOST_MISS
    if near.sum() < _LEAST_CELLS:
        return None
    pile, height, square = (evidence.around(each, near, _NEAR) for each in (piles, heights, squares))
    levels = level(pile, height).clip(1e-9)
    expected = levels * np.interp(-pile, -response.piles, response.deviations)
    misses = np.sqrt((square - height**2).clip(0)) / expected - 1
    if (
        abs(np.median(misses[near])) > _DEVIATION_SLACK
        or np.median(levels[near]) < _LEAST_STEPS * values.step
    ):
        return None
    near &= abs(misses) < 3 * _DEVIATION_SLACK
    return Ground(limit, response, sign, near, evidence.around(np.log2(levels), near, _WIDE))


def _is_pure_magnitude(values: np.ndarray, steps: np.ndarray, response: Response) -> bool:
    """By the shape of the chi distribution. The values and their steps are over the local mean."""
    darkest = np.mean(((_DARKEST - values) / steps.clip(1e-6) + 0.5).clip(0, 1))
    if not len(values := values[values < 1 + _HIGHEST_NOISE / response.ratios[0]]) or not (
        deviation := values.std()
    ):
        return False
    mean, width, centred = response.means[0], response.deviations[0], values - values.mean()
    misses = (
        deviation / values.mean() * mean / width - 1,
        np.mean(centred * centred * centred) / deviation**3 - mean * (1 - 2 * width**2) / width**3,
    )
    # The narrower the noise, the more a few voxels of the object's rim add to its skewness.
    skewness = _SKEWNESS_SLACK * response.ratios[0] / magnitude_response(1).ratios[0]
    slack = np.array([_DEVIATION_SLACK, skewness]) + 3 * np.sqrt(np.array([0.7, 6]) / len(values))
    return bool(darkest < _MOST_DARKEST and (np.abs(misses) < slack).all())
