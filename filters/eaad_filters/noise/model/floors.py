"""Floors: where values cannot pass a limit, noise raises the mean of what lies near it.

A magnitude has one at zero (H. Gudbjartsson and S. Patz, 1995; C. D. Constantinides and others, 1997, for
several coils), and clipped data has one at each limit. Level and signal are told apart after C. G. Koay and
P. J. Basser (2006).
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.model.level_map import LevelMap


@dataclass(frozen=True)
class Response:
    """The mean and deviation that are seen at each true signal, all in units of the noise."""

    signals: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    piles: np.ndarray
    """The share of the values that lie at the limit."""

    @property
    def ratios(self) -> np.ndarray:
        return self.means / self.deviations


@functools.cache
def magnitude_response(coils: int) -> Response:
    """The noncentral chi distribution, as a Poisson mixture of central ones."""
    signals = np.linspace(0, math.sqrt(40 + 2 * math.sqrt(coils)), 160) ** 2
    rates = signals[:, np.newaxis] ** 2 / 2 + 1e-300
    counts = np.arange(int(rates.max() * 1.3))
    logs = counts * np.log(rates) - rates - np.array([math.lgamma(count + 1) for count in counts])
    roots = np.exp([math.lgamma(coils + count + 0.5) - math.lgamma(coils + count) for count in counts])
    chances = np.exp(logs.clip(-200))
    means = math.sqrt(2) * (chances * roots).sum(axis=1) / chances.sum(axis=1)
    return Response(signals, means.round(8), np.sqrt(2 * coils + signals**2 - means**2).round(6), 0 * signals)


@functools.cache
def clipping_response() -> Response:
    signals = np.linspace(0, 6, 100)
    shares = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in signals])
    densities = np.exp(-(signals**2) / 2) / math.sqrt(2 * math.pi)
    means = signals * shares + densities
    return Response(
        signals,
        means.round(8),
        np.sqrt((signals**2 + 1) * shares + signals * densities - means**2),
        1 - shares,
    )


@dataclass(frozen=True)
class Floor:
    limit: float
    """A grey level."""
    response: Response
    level: float
    """The noise's standard deviation before the limit acts; negative for a ceiling."""
    map: LevelMap | None = None
