"""Makes the noise equally strong at every intensity, and undoes that while keeping the mean.

The transform integrates one over the standard deviation (M. S. Bartlett, 1947). A filter estimates the mean
of the transformed values, whose inverse is not the mean of the values. So the way back is corrected by
regression on the data, with no assumed distribution (after N. Duan, 1983).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.expr import Expr, maximum, minimum
from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.pointwise import floor, from_table, pointwise
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.splines import knots_for, solved

_KNOTS = 2**12
_MOST_GAIN = 20
"""Where there is no noise at all, the transform must still have a finite slope."""
_CORRECTION_KNOTS = 16
_LEAST_VOXELS = 30
"""With fewer near a knot, its correction leans on its neighbours'."""


@dataclass(frozen=True)
class Table:
    """A function given at evenly spaced grey levels, which goes on in a straight line beyond them."""

    start: float
    step: float
    values: np.ndarray

    @classmethod
    def through(cls, levels: np.ndarray, values: np.ndarray) -> Table:
        knots, step = np.linspace(levels[0], levels[-1], _KNOTS, retstep=True)
        return cls(float(knots[0]), float(step), np.interp(knots, levels, values))

    @property
    def knots(self) -> np.ndarray:
        return self.start + self.step * np.arange(len(self.values))

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        result = np.empty(levels.shape, np.float32)
        self._fill(np.ascontiguousarray(levels, np.float32), result)
        return result

    def operator(self) -> Operator:
        return Operator((U.name,), {U.name: "float32"}, 0, self._compute)

    def _compute(self, block: Block, out: Block) -> None:
        self._fill(block[U.name], out[U.name])

    def _fill(self, levels: np.ndarray, result: np.ndarray) -> None:
        numbers = self.start, 1 / self.step, len(self.values) - 2
        pointwise(_interpolated, result.reshape(-1), levels.reshape(-1), *numbers, table=self.values)


@dataclass(frozen=True)
class Stabiliser:
    forward: Table

    @classmethod
    def of(
        cls, variance: Callable[[np.ndarray], np.ndarray], level: float, span: tuple[float, float]
    ) -> Stabiliser:
        """For data in about this span. The transformed noise has the standard deviation `level`."""
        margin = (span[1] - span[0]) / 2 + level  # the sample may have missed the extremes
        knots, step = np.linspace(span[0] - margin, span[1] + margin, _KNOTS, retstep=True)
        variances = variance(knots)
        # A value strays from its mean, and so meets the variance of others: for counts, Anscombe's 3/8.
        strides = np.sqrt(variances) + level / _MOST_GAIN
        rises = (variance(knots + strides) - variances) / strides
        slopes = level / np.sqrt(
            np.maximum(variances + 3 / 8 * rises.clip(0) ** 2, (level / _MOST_GAIN) ** 2)
        )
        values = np.concatenate(([0], np.cumsum(slopes[1:] + slopes[:-1]) * step / 2))
        return cls(Table(float(knots[0]), float(step), values - np.interp(span[0], knots, values) + span[0]))

    def slope(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.forward.knots, np.gradient(self.forward.values, self.forward.step))

    def widths(self, level: float = 1.0) -> Table:
        """At each grey level, the standard deviation of noise that has this level once it is stabilised."""
        return Table(self.forward.start, self.forward.step, level / self.slope(self.forward.knots))

    @property
    def inverse(self) -> Table:
        return Table.through(self.forward.values, self.forward.knots)

    def backward(
        self, noisy: np.ndarray, filtered: np.ndarray, level: float, variances: np.ndarray | float = 1.0
    ) -> Table:
        """From some voxels' grey levels, and what a filter made of their transforms.

        The gap from `inverse` grows with the variance. It is given for a voxel whose `variances` is one.
        """
        plain = self.inverse
        knots = knots_for(filtered[:: len(filtered) >> 14 | 1].astype(float), _CORRECTION_KNOTS, level)
        share, below = np.modf(np.interp(filtered, knots, np.arange(len(knots))))
        below, size = below.astype(int), len(knots) + 1
        estimates = plain(filtered)
        widths = self.widths()
        width = widths(estimates).astype(float)
        # What the filter removed is no evidence by itself: it correlates with the noise that the filter left.
        removed = (self.forward(noisy) - filtered) * width
        missed = noisy - estimates - removed
        width *= variances

        def near(values: np.ndarray, shift: int) -> np.ndarray:
            return np.bincount(below + shift, values, size)

        # In units of the noise, in which speckle needs one correction at every intensity.
        across, steps = near(width * share * (1 - share), 0)[:-1], np.diff(np.eye(size), axis=0)
        own = near(width * (1 - share) ** 2, 0) + near(width * share**2, 1)
        matrix = np.diag(own) + np.diag(across, 1) + np.diag(across, -1)
        matrix += _LEAST_VOXELS * steps.T * widths(plain(knots)) @ steps
        corrections = solved(matrix, near(missed * (1 - share), 0) + near(missed * share, 1))[:-1]
        # But a filter that leans to one side of skewed noise shows in its sum.
        corrections += round(removed.sum() / width.sum(), 6)
        shifts = np.interp(plain.knots, knots, corrections) * widths(plain.values)
        return Table(plain.start, plain.step, plain.values + shifts)


def _interpolated(level: Expr, start: Expr, density: Expr, last: Expr) -> Expr:
    place = (level - start) * density
    knot = floor(minimum(maximum(place, 0), last))
    value = from_table(knot) + (place - knot) * (from_table(knot + 1) - from_table(knot))
    return minimum(maximum(value, -GREY_LIMIT), GREY_LIMIT)
