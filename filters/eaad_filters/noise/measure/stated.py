"""Noise whose law is known in full, because it was given or because the values are bare counts."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.noise.measure.kinds import predicted
from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.floors import Floor, clipping_floors, magnitude_response
from eaad_filters.noise.model.laws import RICIAN, Law
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.regions import Sample


def stated_noise(law: Law, sample: Sample, values: ValueRange, coils: int, level_only: bool) -> Noise:
    """It is white, and the same at every position."""
    means = np.concatenate([sample.grid.means(each.corner, each.values).ravel() for each in sample.bricks])
    variances = law.nominal_variance(means.astype(float))
    deviation = max(float(f"{math.sqrt(variances.mean()):.4g}"), 1e-4)
    floors, response = clipping_floors(law), magnitude_response(coils)
    if law.kind == RICIAN:
        floors.append(Floor(law.black, response, deviation))

    def variance(levels: np.ndarray) -> np.ndarray:
        if law.kind == RICIAN:
            return (
                law.slope
                * np.interp((levels - law.black) / deviation, response.means, response.deviations) ** 2
            )
        return (
            law.nominal_variance(np.maximum(levels, law.black))
            if law.power
            else predicted(law, values, levels)[1]
        )

    uneven = (law.power or floors) and not level_only
    stabiliser = Stabiliser.of(variance, deviation, values.span) if uneven else None
    low, high = np.sqrt(np.quantile(variances, (0.05, 0.95))).tolist()
    level = deviation / math.sqrt(1 + sample.is_repeated)
    return Noise(level, stabiliser, None, Spectrum(), law, deviation, (low, high), sample, floors)
