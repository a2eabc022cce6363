"""The distribution of the noise at the commonest intensity. Its shape tells kinds apart, even there alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.blocks import Blocks, block_means, spread
from eaad_filters.noise.curve import Curve, weighted_median
from eaad_filters.noise.models import Model

_LEAST_BLOCKS, _MOST_BLOCKS = 16, 512
_MOST_VARIANCE = 1.25
_SLACK, _RELATIVE_SLACK = np.array([0.02, 0.15]), 0.1
"""By how much skewness and excess kurtosis may differ from a true model's, beyond chance."""


@dataclass(frozen=True)
class Background:
    level: float
    shape: np.ndarray
    """Skewness and excess kurtosis."""
    tolerance: np.ndarray

    def agrees_with(self, model: Model, truth: float) -> bool:
        values, weights = (each.ravel() for each in model.outcomes(np.array([truth])))
        return bool(np.all(abs(_shape(values, weights) - self.shape) < self.tolerance))


def measure_background(blocks: Blocks, curve: Curve) -> Background | None:
    """None unless enough blocks hold that intensity and nothing but its noise."""
    level, variance = (weighted_median(each, curve.share) for each in (curve.mean, curve.variance))
    near = (abs(block_means(blocks.values) - level) < math.sqrt(variance) / 4) & blocks.inside.all((0, 1, 2))
    places = np.flatnonzero(near)
    values = blocks.select(places[spread(len(places), _MOST_BLOCKS)]).values
    values = values.reshape(math.prod(blocks.sides), -1).astype(float)
    values = values[:, values.var(axis=0) < _MOST_VARIANCE * variance]
    if values.shape[1] < _LEAST_BLOCKS:
        return None
    shape = np.median(_shape(values), axis=1)  # not the mean, which a few faint spots would raise
    chance = 4 * np.sqrt(np.array([6, 24]) / values.size)
    return Background(level, shape, _SLACK + _RELATIVE_SLACK * abs(shape) + chance)


def _shape(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    deviations = values - np.average(values, 0, weights)
    squares = np.square(deviations)
    second, third, fourth = (np.average(squares * each, 0, weights) for each in (1, deviations, squares))
    second = np.maximum(second, 1e-30)
    return np.array([third / second**1.5, fourth / second**2 - 3])
