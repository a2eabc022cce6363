"""What a sample's values show by themselves: their range, their step, and where they are clipped."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.repair.padding import scatter_of
from eaad_filters.noise.sampling import Blocks

_LEAST_PILE, _LEAST_CLIPPED = 16, 1e-3


@dataclass(frozen=True)
class ValueRange:
    """What the sample's values show by themselves."""

    span: tuple[float, float]
    """The grey levels that were seen, but for wild ones."""
    black: float
    limits: tuple[float, float]
    """Where values pile up, as clipped ones do; infinite where they do not."""
    step: float
    """The step between them; 0 unless they were rounded or counted."""

    @property
    def positive(self) -> bool:
        return self.span[0] >= self.black - 1e-3


def survey_values(sample: Blocks, black: float) -> ValueRange:
    (lowest, highest), every = sample.ends(), max(sample.values.size >> 15, 1) | 1
    some = np.sort(sample.values[sample.inside][::every])
    low, high = (float(some[round(share * (len(some) - 1))]) for share in (0.001, 0.999))
    margin = 3 * (high - low) + 255
    # Filled-in voxels lie between the steps, and a clipped end may too.
    levels, counts = np.unique(some, return_counts=True)
    recurring = levels[counts > 2]
    steps = np.diff(recurring[:-1] if len(recurring) > 2 else recurring)
    others = np.sort(counts)[:-2]  # padding and a clipped end recur without any steps
    steps = steps[steps > 1e-4] if 2 * others[others > 2].sum() >= others.sum() else steps[:0]

    def is_clipped(end: float) -> bool:
        """Padding piles up too, but in one piece."""
        pile = int(np.count_nonzero(some == end))
        return (
            pile > max(_LEAST_PILE / every, _LEAST_CLIPPED * len(some))
            and scatter_of(sample.values, end).is_scattered
        )

    limits = lowest if is_clipped(lowest) else -math.inf, highest if is_clipped(highest) else math.inf
    span = max(lowest, low - margin), min(highest, high + margin)
    return ValueRange(
        span, black, limits, float(np.quantile(steps, 0.25, method="lower")) if len(steps) else 0.0
    )
