"""The noise's level against intensity, and the law that names it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.model.laws import GAUSSIAN, POWERS, SPECKLE, Law
from eaad_filters.noise.model.splines import knots_for

FAINT = 4
"""In octaves below the loudest noise. Where a law runs out that far, any faint texture may hide it."""

_BINS, _LEAST_CELLS, _ROUNDS = 20, 8, 5
_LEAST_ERROR = 0.03
_OUTLYING, _PRICE = 0.15, 0.02
"""In octaves: beyond what miss a bin is an outlier, and how much better a law must do to earn a floor."""


@dataclass(frozen=True)
class Curve:
    knots: np.ndarray
    """Grey levels."""
    logs: np.ndarray
    """log2 of the standard deviation at each."""
    errors: np.ndarray
    """To expect in the logs."""

    @classmethod
    def through(cls, means: np.ndarray, logs: np.ndarray, weights: np.ndarray) -> Curve:
        """From the grey levels of some cells, their noise, and how sure that is."""
        order = np.argsort(means, kind="stable")
        edges, cuts = knots_for(means, _BINS, float(np.exp2(np.quantile(logs, 0.1)))), [0]
        for cut in np.searchsorted(means[order], (edges[1:] + edges[:-1]) / 2):
            if min(cut - cuts[-1], len(means) - cut) >= _LEAST_CELLS:
                cuts.append(cut)
        rows = []
        for members in np.split(order, cuts[1:]):
            own = weights[members] / weights.max() + 1e-9
            knot, level = (np.average(each[members], None, own) for each in (means, logs))
            rows.append((knot, level, 0.1 / math.sqrt(own.sum())))
        knots, levels, errors = np.array(rows).T.round(5)
        return cls(knots + 1e-9 * np.arange(len(knots)), levels, np.hypot(errors, _LEAST_ERROR))

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.knots, self.logs)

    @property
    def typical(self) -> float:
        """The standard deviation where it is best known."""
        return float(f"{np.exp2(np.average(self.logs, None, self.errors**-2)):.4g}")

    def scaled(self, factor: float) -> Curve:
        """That of values that are multiplied by it."""
        return Curve(self.knots * factor, self.logs + math.log2(factor), self.errors)

    def law(self, kinds: Collection[str], black: float) -> Law:
        """The best of these kinds. It is Gaussian, if it may be, where no law of growth does better."""
        growing = [
            self._fitted(kind, floor, black) for kind in kinds if kind in POWERS for floor in (False, True)
        ]
        costs = [self._misfit(law) + _PRICE * bool(law.floor) for law in growing]
        level = Law(GAUSSIAN, self.typical**2, 0.0, black)
        if len(growing) < 2 * len(kinds):
            # A count or an echo is never far below zero, as a CT number is.
            possible = self.knots[0] > black - 2 ** self.logs[0]
            if not (growing and possible and min(costs) < self._misfit(level)):
                return level
        return growing[int(np.argmin(costs))]

    def variance(self, law: Law) -> Callable[[np.ndarray], np.ndarray]:
        """The curve, continued by the law beyond the means that were seen, as spots outshine any cell."""

        def by_law(levels: np.ndarray) -> np.ndarray:
            return law.variance(np.maximum(levels, self.knots[0] if law.floor else law.black)) + 1e-9

        # Smoothed, as a transform would pass a bin's chance error on to the values.
        places = np.arange(len(self.knots))
        weights = np.exp(-0.5 * np.square(np.subtract.outer(places, places))) / self.errors**2
        departures = (weights * (2 * self.logs - np.log2(by_law(self.knots)))).sum(axis=1) / weights.sum(
            axis=1
        )
        # Or the darkest values would be stretched until their faint texture passed for edges.
        least = float(np.exp2(2 * (self.logs.max() - FAINT)))
        return lambda levels: (by_law(levels) * np.exp2(np.interp(levels, self.knots, departures))).clip(
            least
        )

    @property
    def _trust(self) -> np.ndarray:
        return 1 / (self.errors + (self.logs.max() - FAINT - self.logs).clip(0))

    def _misses(self, law: Law) -> np.ndarray:
        return self.logs - np.log2(law.variance(self.knots).clip(1e-12)) / 2

    def _misfit(self, law: Law) -> float:
        return float(np.average(np.minimum(abs(self._misses(law)), 1), None, self._trust))

    def _fitted(self, kind: str, with_floor: bool, black: float) -> Law:
        """Least squares, in which bins that lie far off count for less and less."""
        variances, basis, weights = (
            np.exp2(2 * self.logs),
            (self.knots - black) ** POWERS[kind],
            self._trust**2,
        )
        for _ in range(_ROUNDS):
            if with_floor:
                slope, floor = _rising_line(basis, variances, weights / variances**2)
            else:
                slope, floor = (
                    math.exp(np.average(np.log(variances / abs(basis).clip(1e-3)), None, weights)),
                    0,
                )
            # Rounded, as the last bits of the grey levels vary with the data's scale.
            law = Law(
                kind,
                float(f"{slope:.4g}"),
                float(f"{max(floor, 0) if kind == SPECKLE else floor:.4g}"),
                black,
            )
            weights = self._trust**2 / (self._misses(law) ** 2 + _OUTLYING**2)
        return law


def _rising_line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Its slope, and its height at 0."""
    centre, height = np.average(x, None, weights), np.average(y, None, weights)
    spread = np.sum(weights * (x - centre) ** 2)
    slope = float(np.sum(weights * (x - centre) * y) / spread) if spread else 0.0
    slope = max(slope, float(1e-3 * height / max(np.ptp(x), abs(centre), 1)))
    return slope, float(height - slope * centre)
