"""The level and correlation of noise that is taken to be Gaussian."""

from __future__ import annotations

from dataclasses import dataclass

from filters.core.scene import Scene
from filters.noise.correlation import Correlation
from filters.noise.measuring import measure
from filters.noise.models import GAUSSIAN
from filters.noise.sample import take_blocks


@dataclass(frozen=True)
class GaussianNoise:
    level: float
    """The standard deviation in grey levels; 0 for clean or tiny data."""
    correlation: Correlation


def measure_gaussian(scene: Scene) -> GaussianNoise:
    noise = measure(scene, take_blocks(scene), (GAUSSIAN,))
    return GaussianNoise(noise.deviation, noise.correlation)
