"""Noise whose law is known in full, because it was given or because the values are bare counts."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.floors import Floor, clipping_response, magnitude_response
from eaad_filters.noise.model.laws import RICIAN, Law
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.sampling import Blocks


def stated_noise(law: Law, sample: Blocks, values: ValueRange, known: Known) -> Noise:
    """It is white, and the same at every position."""
    means = sample.values.mean(axis=1, dtype=float)  # along rows, as the variance is that of the true level
    variances = law.variance(means.ravel())
    deviation = max(float(f"{math.sqrt(variances.mean()):.4g}"), 1e-4)
    floors = [Floor(law.black, magnitude_response(known.coils), deviation)] * (law.kind == RICIAN)
    for limit, sign in zip(values.limits, (1, -1), strict=True):
        is_natural = sign > 0 and (law.power or floors)
        if math.isfinite(limit) and not is_natural and (variance := law.variance(np.array(limit)).item()) > 0:
            floors.append(Floor(limit, clipping_response(), sign * math.sqrt(variance)))
    stabiliser = None
    if law.power and not known.level_only:
        stabiliser = Stabiliser.of(
            lambda levels: law.variance(np.maximum(levels, law.black)), deviation, values.span
        )
    low, high = np.sqrt(np.quantile(variances, (0.05, 0.95))).tolist()
    return Noise(deviation, stabiliser, None, Spectrum(), law, deviation, (low, high), floors)
