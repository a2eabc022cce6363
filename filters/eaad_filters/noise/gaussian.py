"""The level and correlation of noise that is taken to be Gaussian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eaad_filters.noise.measuring import measure
from eaad_filters.noise.models import GAUSSIAN
from eaad_filters.noise.sample import take_blocks
from eaad_filters.solver.scene import Scene


@dataclass(frozen=True)
class GaussianNoise:
    level: float
    """The standard deviation in grey levels; 0 for clean or tiny data."""
    correlation: Sequence[Sequence[float]] = ((), (), ())
    """For x, y and z, the coefficients at lags 1, 2, ..."""


def measure_gaussian(scene: Scene) -> GaussianNoise:
    noise = measure(scene, take_blocks(scene), (GAUSSIAN,))
    return GaussianNoise(noise.deviation, noise.correlation)
