"""Looks at what a filter removed, on the sample, for signs that it was more than noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.scene import Scene

_EDGE_SHARE = 0.1
_LEAST_VOXELS = 5000
_MOST_VOXELS = 2**18


def inspect(scene: Scene, noise: Noise, before: Blocks) -> float:
    """The `residual_structure` of a scene that is filtered, and still stabilised."""
    some = np.s_[..., :: before.values.size // _MOST_VOXELS + 1]
    old = noise.stabiliser.forward(before.values[some]) if noise.stabiliser else before.values[some]
    codes = before.again(scene, MAP.name)[some] if noise.gaussian.varies else EVEN
    deviation = noise.level * np.exp2((np.float32(codes) - EVEN) / CODES_AN_OCTAVE)
    new = before.again(scene)[some]
    for floor in noise.floors:  # on one the noise is narrower, so less is removed than anywhere else
        grey = noise.stabiliser.inverse(new) if noise.stabiliser else new
        heights = (grey - floor.limit) / floor.level
        deviation = deviation * np.interp(heights, floor.response.means, floor.response.deviations)
    return residual_structure(power_removed(old, new, deviation, before.inside[some]))


def power_removed(
    before: np.ndarray, after: np.ndarray, deviation: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """Its sum and number of voxels at the result's steepest edges, and the same elsewhere.

    The arrays start with [z, y, x], and are stabilised.
    """
    if not (changed := measured & (before != after)).any():
        return np.zeros(4)
    slopes = sum(np.square(np.gradient(after, axis=axis)) for axis in range(3) if after.shape[axis] > 1)
    steepness, powers = (
        (each / np.square(deviation))[changed] for each in (slopes, np.square(before - after))
    )
    # What is left of coarse noise has slopes too, but gentle ones.
    steep = steepness > max(np.quantile(steepness[::7], 1 - _EDGE_SHARE), 0.25)
    return np.array(
        [powers[steep].sum(dtype=float), steep.sum(), powers[~steep].sum(dtype=float), (~steep).sum()]
    )


def residual_structure(sums: Sequence[float] | np.ndarray) -> float:
    """The power removed at edges over that removed elsewhere, from `power_removed`. Noise gives at most 1."""
    at_edges, edges, elsewhere, others = map(float, sums)
    if not elsewhere or edges + others < _LEAST_VOXELS:
        return 1.0
    elsewhere = min(elsewhere, others)  # more than the noise's own power is structure there too
    return round(1 + (at_edges * others / elsewhere - edges) / (_EDGE_SHARE * (edges + others)), 3)
