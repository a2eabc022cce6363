"""The level and correlation of noise that is taken to be Gaussian."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from filters.core.scene import Scene
from filters.noise.correlation import Correlation, measure_correlation, white
from filters.noise.curve import measure_curve, weighted_median
from filters.noise.sample import sort_out, take_blocks


@dataclass(frozen=True)
class GaussianNoise:
    level: float = 0.0
    """The standard deviation in grey levels; 0 for clean or tiny data."""
    correlation: Correlation = field(default_factory=white)


def measure_gaussian(scene: Scene) -> GaussianNoise:
    sample = sort_out(take_blocks(scene))
    correlation = measure_correlation(sample.blocks)
    curve = measure_curve(sample.cells, correlation)
    if not len(curve):
        return GaussianNoise()
    level = math.sqrt(weighted_median(curve.variance, curve.share / curve.anatomy.clip(1) ** 2))
    return GaussianNoise(float(f"{level:.4g}"), correlation)
