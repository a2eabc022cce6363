"""How noise is spread over the frequencies of a block's cosine transform.

That holds any correlation that a block can show, separable or not: blur, streaks, stripes, a missing wedge.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eaad_filters.calculus.cosines import SIDE, dct_basis

LEAST_VARIANCE = 1e-3

_LEAST_CORRELATION = 0.08
_LONGEST_LAG = 5
"""A block holds too few pairs at longer lags."""


@dataclass(frozen=True)
class Spectrum:
    variances: np.ndarray = field(default_factory=lambda: np.ones((SIDE,) * 3))
    """Of each coefficient [z, y, x], for noise of variance 1. By default the noise is white."""

    @classmethod
    def of_variances(cls, variances: np.ndarray) -> Spectrum:
        """From any multiple of them."""
        return cls(np.maximum(variances / variances.mean(), LEAST_VARIANCE).round(4))

    @classmethod
    def of_correlation(cls, lags: Sequence[Sequence[float]]) -> Spectrum:
        """From the coefficients at lags 1, 2, ... along x, y and z, taken as a product."""
        along = [_from_lags(SIDE) @ np.array([1.0, *each, *[0.0] * SIDE])[:SIDE] for each in reversed(lags)]
        return cls(np.maximum(functools.reduce(np.multiply.outer, along), LEAST_VARIANCE))

    def of_block(self, sides: Sequence[int]) -> np.ndarray:
        """The variances [z, y, x] in a block that is no larger, given its sides along x, y and z."""
        shares = [
            shares_of_block(small, large)
            for small, large in zip(sides[::-1], self.variances.shape, strict=True)
        ]
        # Rounded, so that white noise stays exactly white.
        return transformed(self.variances, shares).round(9)

    @property
    def covariance(self) -> np.ndarray:
        """At each lag [z, y, x], averaged over the lag's signs."""
        return transformed(self.variances, [np.linalg.inv(_from_lags(side)) for side in self.variances.shape])

    @property
    def correlation(self) -> list[list[float]]:
        """For x, y and z, the coefficients at lags 1, 2, ..., as far as they are worth stating."""
        covariance = self.covariance
        found = []
        for lags in (covariance[0, 0, 1:], covariance[0, 1:, 0], covariance[1:, 0, 0]):
            marked = [*(abs(lags[:_LONGEST_LAG]) >= _LEAST_CORRELATION), False]
            found.append(lags[: marked.index(False)].clip(-1, 1).round(3).tolist())
        return found

    def sample(self, shape: Sequence[int], seed: int) -> np.ndarray:
        """Random noise [z, y, x] of variance 1 with about this spectrum."""
        noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
        if not any(self.correlation):
            return noise
        covariance = self.covariance[(slice(_LONGEST_LAG),) * 3]
        waves = [
            np.cos(2 * np.pi * np.outer(np.fft.fftfreq(size), range(side))) * np.where(np.arange(side), 2, 1)
            for side, size in zip(covariance.shape, shape, strict=True)
        ]
        power = transformed(covariance, waves).clip(0)
        return np.fft.ifftn(np.fft.fftn(noise) * np.sqrt(power / power.mean())).real.astype(np.float32)


def transformed(block: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """With one matrix applied along each of the last three axes."""
    for rule, matrix in zip(
        ("kz,...zyx->...kyx", "ky,...zyx->...zkx", "kx,...zyx->...zyk"), matrices, strict=True
    ):
        block = np.einsum(rule, matrix, block)
    return block


@functools.cache
def _from_lags(size: int) -> np.ndarray:
    """[frequency, lag]: what the covariance at each lag adds to each coefficient's variance."""
    basis, distances = dct_basis(size), abs(np.arange(size)[:, None] - np.arange(size))
    return np.stack([np.einsum("ki,ij,kj->k", basis, distances == lag, basis) for lag in range(size)], 1)


@functools.cache
def shares_of_block(small: int, large: int) -> np.ndarray:
    """[small, large]: how the coefficients of a shorter run draw on those of a longer one around it.

    It takes the latter as uncorrelated, so that no error of measurement can give a negative variance.
    """
    inner, outer = dct_basis(small), dct_basis(large)
    windows = np.lib.stride_tricks.sliding_window_view(outer, small, axis=1)
    return np.square(np.einsum("ki,jpi->kjp", inner, windows)).mean(axis=2)
