"""Laws of noise: how its variance follows the true grey level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

GAUSSIAN, RICIAN, POISSON, SPECKLE = "gaussian", "rician", "poisson", "speckle"
KINDS = GAUSSIAN, RICIAN, POISSON, SPECKLE
POWERS = {POISSON: 1, SPECKLE: 2}
"""Of the kinds that grow with the intensity."""

_MOST_GREY_LEVELS = 1e6


@dataclass(frozen=True)
class Law:
    """Before clipping, a true level t has the variance `slope`·(t - `black`)^`power` + `floor`."""

    kind: str
    slope: float
    floor: float = 0.0
    black: float = 0.0
    """The grey level of intensity 0."""

    @property
    def power(self) -> int:
        return POWERS.get(self.kind, 0)

    @property
    def origin(self) -> float:
        """The lowest true level that the law can describe."""
        if self.kind == POISSON:
            return self.black - self.floor / self.slope
        return self.black if self.kind == RICIAN else -math.inf

    def variance(self, truth: np.ndarray) -> np.ndarray:
        lowest = self.black if self.kind == SPECKLE else -math.inf
        return (self.slope * (np.maximum(truth, lowest) - self.black) ** self.power + self.floor).clip(0)


def slope_of(kind: str, level: float, step: float) -> float:
    """From a level as `add-noise` means it, where one grey level is `step` in the data's units."""
    grey = level if kind == SPECKLE else min(level / step, _MOST_GREY_LEVELS)
    return grey if kind == POISSON else grey**2
