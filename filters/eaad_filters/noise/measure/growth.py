"""Tells noise that follows the intensity from noise that is strong where the object happens to be bright."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.noise.measure.evidence import Evidence

_AGREED, _UNPROVEN = -2.5, 2
"""log2 of the odds that the network must give, if neighbours differ as a law would have them, and if not."""
_POWERS = 0.55, 2.4
"""Of the intensity, that a variance can follow. Photons give 1, speckle 2, and a magnitude up to 0.4."""
_UNSURE = 0.25
"""In octaves. Where the level is less sure, flat cells hold texture, which grows with the intensity too."""
_FLAT = 0.7
"""In octaves: how much more slope, for its grain, a cell may have than the flattest tenth."""
_BACKGROUND = 0.12
"""Of the brightness. A scanner may have dimmed what is darker, and its noise with it."""
_NEIGHBOURHOOD = 2.5


def follows_intensity(evidence: Evidence) -> bool:
    power, error = _local_power(evidence)
    if abs(power) + 2 * error < _POWERS[0]:
        return False
    brighter = evidence.live & (evidence.means >= np.median(evidence.means[evidence.live]))
    is_sure = np.median(evidence.uncertainty[brighter]) < _UNSURE
    agree = is_sure and _POWERS[0] < power - 2 * error and power < _POWERS[1]
    return evidence.opinion.grows.item() > (_AGREED if agree else _UNPROVEN)


def _local_power(evidence: Evidence) -> tuple[float, float]:
    """And its standard error. Only flat cells that lie near each other are compared, so a map drops out."""
    slopes, grain = evidence.slopes_and_grain.T
    heights = evidence.means - evidence.voxels[evidence.live].min()
    flat = evidence.live & (slopes - grain < np.quantile((slopes - grain)[evidence.live], 0.1) + _FLAT)
    flat &= heights > _BACKGROUND * np.quantile(heights[flat], 0.98)
    x, y = (
        (each - evidence.around(each, flat, _NEIGHBOURHOOD))[flat]
        for each in (np.log2(heights.clip(1e-6)) / 2, grain)
    )
    if not (spread := float(np.sum(x * x))):
        return 0.0, math.inf
    power = float(np.sum(x * y)) / spread
    return power, math.sqrt(np.sum(np.square(x * (y - power * x)))) / spread
