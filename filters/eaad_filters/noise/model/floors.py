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

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.laws import Law
from eaad_filters.noise.model.level_map import LevelMap
from eaad_filters.noise.model.stabiliser import Table

_BIN = 1 / 256


@dataclass(frozen=True)
class Response:
    """The mean and deviation that are seen at each true signal, all in units of the noise."""

    signals: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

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
    return Response(signals, means.round(8), np.sqrt(2 * coils + signals**2 - means**2).round(6))


@functools.cache
def clipping_response() -> Response:
    signals = np.linspace(0, 6, 100)
    shares = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in signals])
    densities = np.exp(-(signals**2) / 2) / math.sqrt(2 * math.pi)
    means = signals * shares + densities
    return Response(
        signals, means.round(8), np.sqrt((signals**2 + 1) * shares + signals * densities - means**2)
    )


@dataclass(frozen=True)
class Floor:
    limit: float
    """A grey level."""
    response: Response
    level: float
    """The noise's standard deviation before the limit acts; negative for a ceiling."""
    map: LevelMap | None = None

    def removal(self) -> Operator:
        """Turns the estimated mean in `U` into the signal that has this mean."""
        # The table is of the bias, which ends level so that it holds beyond it too.
        means = np.arange(-_BIN, self.response.means[-1] + 1, _BIN)
        bias = np.minimum(
            means, np.interp(means, self.response.means, self.response.means - self.response.signals)
        )
        return Operator(
            (U.name,), {U.name: "float32"}, 0, functools.partial(self._remove, Table(-_BIN, _BIN, bias))
        )

    def _remove(self, bias: Table, source: Block, target: Block) -> None:
        for z, before, after in zip(target.planes, source[U.name], target[U.name], strict=True):
            level = np.float32(
                self.level * np.exp2(self.map.plane(z, before.shape), dtype=float) if self.map else self.level
            )
            np.subtract(before, level * bias((before - np.float32(self.limit)) / level), out=after)


def clipping_floors(law: Law) -> list[Floor]:
    floors = []
    for limit, sign in zip(law.limits, (1, -1), strict=True):
        if math.isfinite(limit) and (variance := law.nominal_variance(np.array(limit)).item()) > 0:
            floors.append(Floor(limit, clipping_response(), sign * math.sqrt(variance)))
    return floors
