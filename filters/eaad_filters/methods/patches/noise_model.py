"""Gaussian noise of a known level and correlation, and the parameters that describe it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.patches.matrices import WIDEST
from eaad_filters.noise.covariance import covariance_matrix
from eaad_filters.solver.scene import Scene

PARAMETERS = (
    Parameter(
        "noise_level",
        None,
        "Standard deviation of the noise; by default measured.",
        "grey levels",
        least=0,
        most=1e8,
    ),
    Parameter("strength", 1.0, "Scales the noise level; higher smooths more.", least=0, most=100),
)

_LEAST_VARIANCE = 1e-3
_LEAST_LEVEL = 1e-6
"""Below float32's resolution of grey levels. Anything less counts as no noise."""


@dataclass(frozen=True)
class Noise:
    level: float
    correlation: Sequence[Sequence[float]] = ((), (), ())
    """For x, y and z, the coefficients at lags 1, 2, ..."""

    @classmethod
    def of(cls, values: Values) -> Noise:
        level = values["noise_level"] * values["strength"]
        return cls(level if level >= _LEAST_LEVEL else 0.0, values.get("correlation") or cls.correlation)

    def coarseness(self, grid: Grid) -> float:
        """The logarithm of how much more of it survives a block's mean than of white noise."""
        sizes = (min(size, WIDEST) for size in grid.shape)
        means = (np.full((1, size), size**-0.5) for size in sizes)
        return sum(math.log(self.gains(axis, mean)[0]) for axis, mean in enumerate(means))

    def gains(self, axis: int, filters: np.ndarray) -> np.ndarray:
        """The variance, for noise of level 1, after each row of `filters` along one axis."""
        covariance = covariance_matrix(self.correlation[axis], filters.shape[1])
        # Measured coefficients need not make a true covariance.
        return np.maximum(np.einsum("ki,ij,kj->k", filters, covariance, filters), _LEAST_VARIANCE)


def noise_values(scene: Scene, values: Values) -> Values:
    """The level and the correlation, measured unless the level is given."""
    if values["noise_level"] is not None:
        return {}
    from eaad_filters.noise.gaussian import measure_gaussian

    found = measure_gaussian(scene)
    return {"noise_level": found.level, "correlation": values.get("correlation") or found.correlation}
