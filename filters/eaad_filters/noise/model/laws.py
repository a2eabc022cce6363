"""Laws of noise: the values that a voxel may show, given its true grey level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

GAUSSIAN, RICIAN, POISSON, SPECKLE = "gaussian", "rician", "poisson", "speckle"
KINDS = GAUSSIAN, RICIAN, POISSON, SPECKLE

_POISSON_NODES = 48


@dataclass(frozen=True)
class Law:
    """Before clipping, a true level t has the variance `slope`·(t - `black`)^`power` + `floor`."""

    kind: str
    slope: float
    floor: float = 0.0
    black: float = 0.0
    """The grey level of intensity 0."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """Where values are clipped."""

    @property
    def power(self) -> int:
        return {POISSON: 1, SPECKLE: 2}.get(self.kind, 0)

    @property
    def origin(self) -> float:
        """The lowest true level that the law can describe."""
        if self.kind == POISSON:
            return self.black - self.floor / self.slope
        return self.black if self.kind == RICIAN else -math.inf

    def nominal_variance(self, truth: np.ndarray) -> np.ndarray:
        return (self.slope * (truth - self.black) ** self.power + self.floor).clip(0)

    def truths(self, lowest: float, highest: float, count: int) -> np.ndarray:
        """True levels for data in this range, closest together at the ends, where the curves bend."""
        low = self.black if self.kind == RICIAN else max(lowest, self.origin)
        return low + max(highest - low, 1e-3) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2

    def outcomes(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature rule for each true level: a row of values, and their probabilities."""
        truth = truth[:, None]
        deviation = np.sqrt(self.nominal_variance(truth))
        if self.kind == POISSON:
            # A Gaussian part counts as photons of an offset, which gives the same mean and variance.
            rate = np.maximum((truth - self.origin) / self.slope, 1e-9)
            counts, weights = _poisson_rule(rate)
            values = truth + deviation * (counts - rate) / np.sqrt(rate)
        elif self.kind == RICIAN:
            (real, first), (imaginary, second) = _normal_rule(25), _normal_rule(16)
            real, imaginary = (each.ravel() for each in np.meshgrid(real, imaginary[8:], indexing="ij"))
            weights = np.outer(first, 2 * second[8:]).ravel()
            values = self.black + np.hypot(truth - self.black + deviation * real, deviation * imaginary)
        else:
            nodes, weights = _uniform_rule(32) if self.kind == SPECKLE else _normal_rule(65)
            values = truth + deviation * nodes
        return values.clip(*self.limits), weights

    def moments(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of what is observed."""
        values, weights = self.outcomes(truth)
        mean = (values * weights).sum(axis=1)
        return mean, (np.square(values - mean[:, None]) * weights).sum(axis=1)


def _normal_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.linspace(-4.5, 4.5, count)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def _uniform_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.linspace(-1, 1, count)
    return nodes / nodes.std(), np.full(count, 1 / count)


def _poisson_rule(rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stride = np.ceil((11 * np.sqrt(rate) + 8) / _POISSON_NODES)
    counts = np.floor(np.maximum(rate - 5.5 * np.sqrt(rate), 0)) + stride * np.arange(_POISSON_NODES)
    # Stirling's series for log(k!), taken at k + 2 so that it holds down to k = 0.
    shifted = counts + 2
    log_factorial = (shifted - 0.5) * np.log(shifted) - shifted + 1 / (12 * shifted) - np.log(counts + 1)
    logs = counts * np.log(rate) - log_factorial
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return counts, weights / weights.sum(axis=1, keepdims=True)
