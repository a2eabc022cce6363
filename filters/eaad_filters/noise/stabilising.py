"""Makes the noise equally strong at every intensity, and undoes that without bias.

A filter estimates the mean of the transformed values. So the way back is not the transform's inverse, but
that of the map from a true level to this mean. It also removes the bias of Rician noise and of clipping.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.fields import GREY_LIMIT, U
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.models import POISSON, RICIAN, Model

_KNOTS = 2**13
_TRUTHS = 384
_MOST_GAIN = 20
"""Where a model has no noise at all, the transform must still have a finite slope."""


@dataclass(frozen=True)
class Table:
    """A function given at evenly spaced grey levels, which goes on in a straight line beyond them."""

    start: float
    step: float
    values: np.ndarray

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        result = np.empty(levels.shape, np.float32)
        self._fill(np.ascontiguousarray(levels, np.float32), result)
        return result

    def operator(self) -> Operator:
        return Operator((U.name,), {U.name: "float32"}, 0, self._compute)

    def _compute(self, block: Block, out: Block) -> None:
        self._fill(block[U.name], out[U.name])

    def _fill(self, levels: np.ndarray, result: np.ndarray) -> None:
        _look_up(levels.reshape(-1), result.reshape(-1), self.values, self.start, 1 / self.step)


@dataclass(frozen=True)
class Stabiliser:
    forward: Table
    backward: Table


def stabiliser(model: Model, level: float, lowest: float, highest: float) -> Stabiliser:
    """For data in about this range. The transformed noise has the standard deviation `level`."""
    # The sample may have missed the extremes. Beyond the margin, values pass through with the last slope.
    margin = (highest - lowest) / 2 + level
    bounded = model.kind == RICIAN or lowest >= model.black - 1e-3 or np.isfinite(model.limits[0])
    low = max(lowest - margin, model.limits[0], min(model.black, lowest) if bounded else -np.inf)
    truths = model.truths(low, min(highest + margin, model.limits[1]), _TRUTHS)
    means, variances = model.moments(truths)
    if model.kind == POISSON:
        variances += 3 / 8 * model.slope**2  # Anscombe's constant
    knots, step = np.linspace(min(low, truths[0]), truths[-1], _KNOTS, retstep=True)
    slopes = level / np.maximum(np.sqrt(np.interp(knots, means, variances)), level / _MOST_GAIN)
    rises = np.concatenate(([0], np.cumsum(slopes[1:] + slopes[:-1]) * step / 2))
    forward = Table(float(knots[0]), float(step), knots[0] + rises)

    values, weights = model.outcomes(truths)
    expected = np.maximum.accumulate((forward(values) * weights).sum(axis=1))
    if truths[0] > low and model.kind != RICIAN:  # darker than any photon count: pass it through
        expected, truths = np.r_[forward.values[0], expected], np.r_[low, truths]
    knots, step = np.linspace(expected[0], expected[-1], _KNOTS, retstep=True)
    inverse = np.interp(knots, expected, truths)
    # One more knot at each end sets the slope beyond it: none where no true level can lie.
    below = inverse[0] if bounded else inverse[0] - step / slopes[0]
    above = inverse[-1] if np.isfinite(model.limits[1]) else inverse[-1] + step / slopes[-1]
    return Stabiliser(forward, Table(float(knots[0] - step), float(step), np.r_[below, inverse, above]))


@kernel
def _look_up(levels: np.ndarray, result: np.ndarray, table: np.ndarray, start: float, density: float) -> None:
    last = table.shape[0] - 2.0
    for voxel in range(levels.shape[0]):
        place = (levels[voxel] - start) * density
        knot = np.uint32(min(max(place, 0.0), last))
        value = table[knot] + (place - knot) * (table[knot + np.uint32(1)] - table[knot])
        result[voxel] = min(max(value, -GREY_LIMIT), GREY_LIMIT)
