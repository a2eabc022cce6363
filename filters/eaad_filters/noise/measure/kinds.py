"""Names the noise: the law of variance against intensity that explains its measured curve."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from eaad_filters.noise.measure.curve import FAINT, Curve
from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.laws import GAUSSIAN, POISSON, RICIAN, SPECKLE, Law

_TRUTHS, _ROUNDS = 64, 6
_LEAST_ERROR = 0.03
_FITS = 0.11
"""In octaves of the deviation: a law that misses the curve by more on average does not explain it."""
_PRICE = 0.02
"""Of each further parameter, in the same units."""
_MOST_FLOOR_RISE = 2.5
"""The variance of a magnitude rises by up to 2.33 times from its floor, and that is no law of growth."""
_LEAST_RISE = 1.5
_MOST_FORETOLD = 0.1
"""The share of cells that may lie far beyond what was measured. A head lies far beyond its background."""
_LEAK = 0.3


def name_noise(curve: Curve, values: ValueRange, kinds: Collection[str], favoured: str | None = None) -> Law:
    """The best law of these kinds.

    One that grows must earn its place, unless it is the only kind or `favoured`.
    """
    fits = []
    for kind in kinds:
        for with_floor in (False, True) if kind in (POISSON, SPECKLE) else (False,):
            law = _fitted(kind, with_floor, curve, values)
            misfit = _misfit(law, curve, values)
            if (
                len(kinds) == 1
                or not law.power
                or kind == favoured
                or (misfit < _FITS and _grows(law, curve, values))
            ):
                price = (1 + with_floor) * (law.power > 0) - 3 * (kind == favoured)
                fits.append((misfit + _PRICE * price, law))
    return min(fits, key=lambda fit: fit[0])[1]


def predicted(law: Law, values: ValueRange, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the mean is at these grey levels: the true level, and the variance that is seen."""
    truths = law.truths(*values.span, _TRUTHS)
    means, variances = law.moments(truths)
    return np.interp(levels, means, truths), np.interp(levels, means, variances).clip(1e-12)


def explains(law: Law, curve: Curve, values: ValueRange) -> bool:
    return _misfit(law, curve, values) < _FITS


def _grows(law: Law, curve: Curve, values: ValueRange) -> bool:
    """Over the bins that hold noise alone. A count or an echo is never far below zero, as a CT number is."""
    knots = curve.pure.knots
    darkest, brightest = law.nominal_variance(knots[[0, -1]])
    possible = knots[0] > values.black - math.sqrt(darkest)
    foretold = curve.shares[law.nominal_variance(curve.knots) > _MOST_FLOOR_RISE * brightest].sum()
    return bool(
        possible
        and foretold < _MOST_FORETOLD
        and brightest > (_MOST_FLOOR_RISE if law.floor else _LEAST_RISE) * darkest
    )


def _weights(curve: Curve, errors: np.ndarray | float = 1.0) -> np.ndarray:
    """A bin with structure says little if it lies above the law, as it should; but as much as any if
    below."""
    leak = _LEAK * curve.impurity**2 + (curve.pure.logs.max() - FAINT - curve.logs).clip(0)
    doubts = np.hypot(curve.errors, _LEAST_ERROR) + leak * np.greater(errors, 0)
    return curve.shares**0.25 / doubts


def _misfit(law: Law, curve: Curve, values: ValueRange) -> float:
    errors = curve.logs - np.log2(predicted(law, values, curve.knots)[1]) / 2
    return float(np.average(np.minimum(abs(errors), 1), None, _weights(curve, errors)))


def _fitted(kind: str, with_floor: bool, curve: Curve, values: ValueRange) -> Law:
    """Reweighted least squares. Each round undoes the clipping that the last one predicts."""
    low, high = values.limits
    natural = kind != GAUSSIAN and not with_floor and low <= values.black + 1e-3
    law = Law(kind, 1.0, 0.0, values.black, (-math.inf if natural or kind == RICIAN else low, high))
    seen = np.exp2(2 * curve.logs)
    truths, target, trust = curve.knots, seen, _weights(curve) ** 2
    for _ in range(_ROUNDS):
        basis = (
            abs(truths - law.black).clip(1e-3) ** law.power
            if not with_floor
            else (truths - law.black) ** law.power
        )
        if with_floor:
            law = _with_line(law, basis, target, trust / target**2)
        else:
            law = replace(law, slope=math.exp(np.average(np.log(target / basis), None, trust)))
        truths, variances = predicted(law, values, curve.knots)
        target = seen * (law.nominal_variance(truths) / variances).clip(1, 4)
        errors = np.log2(seen / variances) / 2
        trust = _weights(curve, errors) ** 2 / (errors**2 + _FITS**2)
    # Rounded, so that the last bits of the grey levels, which vary with the data's scale, do not matter.
    return replace(law, slope=float(f"{law.slope:.4g}"), floor=float(f"{law.floor:.4g}"))


def _with_line(law: Law, basis: np.ndarray, target: np.ndarray, weights: np.ndarray) -> Law:
    """The weighted straight line, made level if it falls. Only Poisson noise can have a negative floor."""
    centre, height = np.average(basis, None, weights), np.average(target, None, weights)
    spread = np.sum(weights * (basis - centre) ** 2)
    slope = float(np.sum(weights * (basis - centre) * target) / spread) if spread else 0.0
    slope = max(slope, float(1e-3 * height / max(np.ptp(basis), abs(centre), 1)))
    floor = float(height - slope * centre)
    return replace(law, slope=slope, floor=max(floor, 0) if law.kind == SPECKLE else floor)
