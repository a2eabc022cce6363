"""One smooth map from the cells' levels. Where cells are unsure, it comes from those that are sure."""

from __future__ import annotations

from typing import Any

from eaad_filters.noise.measure.arithmetic import Arithmetic
from eaad_filters.noise.measure.lattice import Lattice

SCALES = 5
_TINY = 1e-12


def blurs_of(lattice: Lattice) -> list[list[Any]]:
    """From coarse to fine. Slices that have cells of their own may each have a map of their own."""
    if lattice.by_slice:
        return [
            lattice.blur(8),
            lattice.blur(1e4, False),
            lattice.blur(3),
            *(lattice.blur(each, False) for each in (4, 1.5)),
        ]
    return [lattice.blur(width) for width in (8, 4, 2.2, 1.4, 1)]


def smooth_map(ops: Arithmetic, blurs: list[list[Any]], levels: Any, weights: Any, gains: Any) -> Any:
    """Each column of `weights` gives a map.

    It starts level. Each finer scale adds the local mean of what is left, as far as enough weight lies there:
    the half of it where the mean weight, times that scale's gain, is 1.
    """
    count = weights.shape[1]
    found = (levels * weights).sum(0, keepdims=True) / (weights.sum(0, keepdims=True) + _TINY)
    for scale, blur in enumerate(blurs):
        sums = ops.along(blur, ops.join([(levels - found) * weights, weights])) * gains[:, scale : scale + 1]
        found = found + sums[:, :count] / (sums[:, count:] + 1)
    return found
