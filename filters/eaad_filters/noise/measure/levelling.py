"""Decides whether the measured curve is the noise's, and looks at the sample through its transform."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.measure.confounding import neighbours_follow
from eaad_filters.noise.measure.curve import FAINT, Curve
from eaad_filters.noise.measure.estimates import Gauging, Levels
from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.floors import magnitude_response
from eaad_filters.noise.model.laws import Law
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.regions import Sample

Variance = Callable[[np.ndarray], np.ndarray]

IMMATERIAL = 0.06
"""In octaves. A level that is off by so little costs a filter about a hundredth of a decibel."""

_CONFIRMED, _LARGE_RISE = 0.5, 4
_EVENED = 0.6
"""A curve that neighbouring cells cannot prove must leave no more of the unevenness. Otherwise bright parts
may merely lie where noise is strong."""
_MOST_FLOOR_RATIO = 12
"""Of a background's mean over its deviation: that of 32 coils."""


@dataclass(frozen=True)
class Levelled:
    stabiliser: Stabiliser | None
    gauging: Gauging
    follows_law: bool = False


@dataclass(frozen=True)
class Levelling:
    sample: Sample
    spacing: Sequence[float]
    values: ValueRange
    raw: Gauging

    def level(self, curve: Curve, law: Law, stated: bool) -> Levelled:
        """By the law or the curve if that makes the noise even, or else by a magnitude's dip, or else not."""
        pure, before = curve.pure, self.raw.levels.unevenness
        variance = _continued(pure, law)
        # Where a law runs out into the dark, so does the noise. That is no sign of a quiet place.
        if law.power and stated:
            return self._through(variance, follows_law=True)
        matters = bool(law.power or (pure.spread > IMMATERIAL and pure.is_gentle))
        proven = (
            matters and _is_confirmed(variance, self.raw.levels) and neighbours_follow(variance, self.raw)
        )
        if proven is not False:
            found = self._through(variance, follows_law=bool(law.power))
            if found.gauging.levels.unevenness < (1 if law.power or proven else _EVENED) * before:
                return found
        dip = _dip(curve, self.values)
        return self._through(dip) if dip else Levelled(None, self.raw)

    def _through(self, variance: Variance, follows_law: bool = False) -> Levelled:
        level = self.raw.levels.typical
        stabiliser = Stabiliser.of(variance, level, self.values.span)
        gauging = Gauging(self.sample, self.spacing, stabiliser.forward, follows_law * level / 4)
        return Levelled(stabiliser, gauging, follows_law)


def _dip(curve: Curve, values: ValueRange) -> Variance | None:
    """In the dark, a magnitude has only two thirds of its noise. The gauge cannot see that it is dark there.

    This is the curve, held between its darkest level and what such a floor would explain. It needs no more
    proof, as it can overrate the noise by little.
    """
    floor, response = curve.knots[0] - values.black, magnitude_response(1)
    if not (values.positive and curve.is_pure[0] and 1.5 < floor / 2 ** curve.logs[0] < _MOST_FLOOR_RATIO):
        return None
    means = (curve.knots - values.black) / floor * response.means[0]
    most = np.log2(np.interp(means, response.means, response.deviations) / response.deviations[0])
    # A magnitude's noise never falls as it gets brighter. A bump between two quiet ends is made by edges.
    bounds = np.minimum.accumulate((curve.logs + 2 * curve.errors)[::-1])[::-1]
    rises = (np.minimum(curve.logs, bounds) - curve.logs[0]).clip(0, most)
    if np.average(rises, None, np.sqrt(curve.shares)) < 2 * IMMATERIAL:
        return None
    return lambda levels: np.exp2(2 * (curve.logs[0] + np.interp(levels, curve.knots, rises)))


def _is_confirmed(variance: Variance, levels: Levels) -> bool:
    """Whether the gauge sees a fair part of the curve's rise in the values as they are.

    Texture grows with the signal too. Stabilised, it would be just as strong as the background's noise, and
    the gauge would take that coincidence for proof.
    """
    logs, _, means = levels.arrays()[:, levels.live]
    expected = np.log2(variance(means)) / 2
    quiet, loud = expected <= np.quantile(expected, 0.1), expected >= np.quantile(expected, 0.9)
    seen, rise = (each[loud].mean() - each[quiet].mean() for each in (logs, expected))
    return bool(seen >= _CONFIRMED * min(rise, _LARGE_RISE))


def _continued(curve: Curve, law: Law) -> Variance:
    """The curve, continued by the law beyond the means that were seen: spots are brighter than any cell."""

    def by_law(levels: np.ndarray) -> np.ndarray:
        return (
            law.nominal_variance(np.maximum(levels, curve.knots[0] if law.floor else law.black)) + 1e-9
            if law.power
            else np.ones(len(levels))
        )

    departures = 2 * curve.logs - np.log2(by_law(curve.knots))
    # Smoothed, as a transform would pass a bin's chance error on to the values.
    weights = np.exp(-0.5 * np.square(np.subtract.outer(*[np.arange(len(departures))] * 2))) / (
        curve.errors**2 + 1e-3
    )
    departures = (weights * departures).sum(axis=1) / weights.sum(axis=1) if law.power else departures
    # Or the darkest values would be stretched until their faint texture passed for edges.
    least = float(np.exp2(2 * (curve.logs.max() - FAINT)))
    return lambda levels: (by_law(levels) * np.exp2(np.interp(levels, curve.knots, departures))).clip(least)
