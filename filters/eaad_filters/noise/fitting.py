"""Fits each model of noise to the measured variance at each intensity, and picks the best."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.noise.background import measure_background
from eaad_filters.noise.blocks import block_means
from eaad_filters.noise.curve import Curve, weighted_median
from eaad_filters.noise.models import GAUSSIAN, POISSON, RICIAN, SPECKLE, Model
from eaad_filters.noise.sample import Sample

_ROUNDS = 6
_TRUTHS = 64
_TOLERANCE = 0.04
"""The relative error of a variance that no amount of data removes."""
_SURPRISE = {RICIAN: 0.06, POISSON: 0.1, SPECKLE: 0.11}
"""How much better than Gaussian noise a model must fit, in units of `_Fitter.misfit`."""
_SECOND_PARAMETER, _MISSING_TAIL = 0.1, 0.3
_MOST_LOSS = 4
_MOST_DROWNED = 0.1
_MOST_EXTRAPOLATION = 3
_RAYLEIGH_VARIANCE = 2 - math.pi / 2


def best_model(sample: Sample, curve: Curve, black: float, kinds: Collection[str]) -> Model:
    fitter = _Fitter(sample, curve)
    if sample.lowest < black - 1e-3 and len(kinds) > 1:
        kinds = [kind for kind in kinds if kind != RICIAN]
    scored = []
    for kind in kinds:
        limits = (-math.inf, sample.limits[1]) if kind == RICIAN else sample.limits
        for with_floor in (False, True) if kind in (POISSON, SPECKLE) else (False,):
            model = fitter.fit(Model(kind, 1.0, 0.0, black, limits), with_floor)
            score = fitter.misfit(model) + _surprise(fitter, model, with_floor)
            if _has_unproven_floor(sample, curve, model):
                score += _MISSING_TAIL + fitter.chance + fitter.narrowness
            scored.append((score, model))
    ranked = [model for _, model in sorted(scored, key=lambda each: each[0])]
    return fitter.with_ceiling(_overruled_by_shape(fitter, *ranked))


def _overruled_by_shape(fitter: _Fitter, best: Model, *others: Model) -> Model:
    """A rising model that fits no worse wins after all, if the background is distributed as only it says."""
    if best.power:
        return best
    # Photons must also come in steps of one, since the magnitude from several MRI coils is just as skewed.
    step = fitter.sample.quantum
    rivals = [m for m in others if m.kind == SPECKLE or (m.power and abs(m.slope - step) < _TOLERANCE * step)]
    rivals = [m for m in rivals if not m.floor and fitter.misfit(m) <= fitter.misfit(best)]
    rivals = [m for m in rivals if not fitter.overrated(m).any()]
    background = measure_background(fitter.sample.blocks, fitter.curve) if rivals else None
    if not background:
        return best
    fitting = (m for m in (best, *rivals) if background.agrees_with(m, fitter.truth(m, background.level)))
    return next(fitting, best)


def _surprise(fitter: _Fitter, model: Model, with_floor: bool) -> float:
    """What speaks against a model beside its misfit, and in the same units."""
    positive = fitter.sample.lowest >= model.black - 1e-3
    if model.kind == GAUSSIAN:
        return _MISSING_TAIL * (positive and _lacks_lower_tail(fitter.sample, model))
    if model.kind == POISSON and np.median(fitter.curve.mean) < model.origin:
        return math.inf  # most of the volume would hold fewer than no photons
    # With few cells, a model can fit better by chance.
    surprise = _SURPRISE[model.kind] + _SECOND_PARAMETER * with_floor + (1 + with_floor) * fitter.chance
    if model.kind == SPECKLE and (with_floor or not positive):  # rarer than Poisson noise with a floor
        surprise += _SECOND_PARAMETER
    if model.power and not _shows_single_photons(fitter.sample, model):
        # A rise that was seen within one background would be carried far beyond it, to the bright parts.
        surprise += fitter.narrowness * fitter.rise(model)
    return surprise


def _shows_single_photons(sample: Sample, model: Model) -> bool:
    return model.kind == POISSON and 0.7 < sample.quantum / model.slope < 1.4


def is_mere_rounding(sample: Sample, model: Model, deviation: float) -> bool:
    """Whole numbers, such as labels, stray from a smooth signal by up to half a step with no noise at all."""
    return deviation < sample.quantum / 2 and not _shows_single_photons(sample, model)


def _has_unproven_floor(sample: Sample, curve: Curve, model: Model) -> bool:
    """Whether the model has noise at black, where none was seen, and many faint values would drown in it."""
    if abs(sample.lowest - model.black) > 1e-3 or not len(sample.fringe):
        return False
    reach = model.black + 2 * math.sqrt(model.nominal_variance(np.array(model.black)))
    seen = np.any((curve.mean < reach) & (curve.trust > 0.5))
    return bool(not seen and np.mean(sample.fringe < reach) > _MOST_DROWNED)


def _lacks_lower_tail(sample: Sample, model: Model) -> bool:
    """Gaussian noise this close to the lowest value would pass it, or pile up there. Rician would not."""
    distances = (block_means(sample.cells.values) - sample.lowest) / math.sqrt(2 * model.slope)
    knots = np.linspace(0, 4, 41)
    tails = np.interp(distances, knots, [math.erfc(knot) / 2 for knot in knots])
    return float(tails.sum()) * math.prod(sample.cells.sides) > 4 * sample.piles[0] + 20


@dataclass(frozen=True)
class _Fitter:
    sample: Sample
    curve: Curve

    @property
    def tolerance(self) -> np.ndarray:
        return np.sqrt(self.curve.error**2 + _TOLERANCE**2 + self.curve.leak**2)

    @property
    def weights(self) -> np.ndarray:
        """Between one vote for each bin and one for each cell, and less where anatomy rules."""
        votes = np.sqrt(self.curve.share) / (1 + self.curve.anatomy / 2)
        return votes / votes.sum()

    @property
    def chance(self) -> float:
        return float(2 * np.sum((self.weights * self.curve.trust * self.curve.error / self.tolerance) ** 2))

    @property
    def leverage(self) -> float:
        """The range of intensities that most cells lie in, in standard deviations of the noise."""
        curve = self.curve
        below = (np.cumsum(curve.share) - curve.share / 2) / curve.share.sum()
        low, high = np.interp((0.1, 0.9), below, curve.mean)
        return float(abs(high - low)) / math.sqrt(weighted_median(curve.variance, self.weights))

    @property
    def narrowness(self) -> float:
        """The price of carrying to other intensities what was seen at only one."""
        return max(1 - self.leverage, 0) * _MOST_LOSS / 2

    def rise(self, model: Model) -> float:
        """By what share, up to 1, the variance grows from the typical bin to the brightest value."""
        levels = np.array([weighted_median(self.curve.mean, self.curve.share), self.sample.span[1]])
        typical, brightest = model.nominal_variance(levels)
        return float(np.clip(brightest / max(typical, 1e-30) - 1, 0, 1))

    def truth(self, model: Model, mean: float) -> float:
        """The true level at which the model gives this mean."""
        return float(np.interp(mean, self.curve.mean, self._predict(model)[0]))

    def misfit(self, model: Model) -> float:
        """The mean of Cauchy's loss: up to about 0.5 for a true model, and little moved by wild bins."""
        _, variance, mean = self._predict(model)
        errors = self._errors(variance)
        # A bin may be darker than the model's least mean only by the chance in a cell's mean.
        shortfall = ((mean - self.curve.mean) / np.sqrt(variance) - 0.3).clip(0) / _TOLERANCE
        return float(self._loss(errors, shortfall))

    def fit(self, model: Model, with_floor: bool) -> Model:
        """Reweighted least squares. Each round undoes the clipping that the last one predicts."""
        curve, precision = self.curve, self.weights / self.tolerance**2
        start = precision * curve.trust / curve.variance**2
        basis = (abs(curve.mean - model.black) + 1e-3) ** model.power
        model = replace(model, slope=self._best_ratio(curve.variance / basis))
        if with_floor and curve.mean[0] < model.black:  # start from a line that has noise at every bin
            model = _with_line(model, (curve.mean - model.black) ** model.power, curve.variance, start)
        if not model.power:
            # From above: to a level that is too low, a dark background looks like a faint signal.
            model = replace(model, slope=model.slope / _RAYLEIGH_VARIANCE)
        for step in range(_ROUNDS):
            truth, variance, _ = self._predict(model)
            nominal = model.nominal_variance(truth)
            target = curve.variance * (np.where(nominal > 0, nominal / variance, 1)).clip(1, 4)
            errors = self._errors(variance)
            votes = precision * (self._say(errors) if step else curve.trust)
            weights = votes / (1 + errors**2 * (step > 0))
            basis = (truth - model.black) ** model.power
            if with_floor:
                model = _with_line(model, basis, target, weights / np.maximum(target, nominal) ** 2)
            else:
                ratios = target / (abs(basis) + 1e-6)
                centre = math.exp(np.average(np.log(ratios), None, weights))
                model = replace(model, slope=self._best_ratio(ratios) if step < 2 else centre)
        return model

    def overrated(self, model: Model) -> np.ndarray:
        """The bins that have clearly less variance than the model, anatomy and all."""
        return self.curve.variance * (1 + 3 * self.curve.error) < 0.6 * self._predict(model)[1]

    def with_ceiling(self, model: Model) -> Model:
        """A rising model must not overrate the noise of bright parts, which would blur and brighten them."""
        curve = self.curve
        levels_off = len(curve) >= 4 and self.overrated(model)[-2:].all()
        seen = curve.variance[curve.leak <= np.median(curve.leak)].max()
        ceiling = seen if levels_off else _MOST_EXTRAPOLATION * curve.variance.max()
        return replace(model, ceiling=float(f"{ceiling:.4g}")) if model.power else model

    def _loss(self, errors: np.ndarray, shortfall: np.ndarray | float = 0.0) -> np.ndarray:
        """Too much noise erases anatomy, and so may cost more than too little."""
        # Chance puts some bounds below the true model, and would drag it down with nothing to pull it up.
        excused = (1 - self.curve.trust) * self.curve.error / np.hypot(self.curve.error, _TOLERANCE)
        sizes = np.maximum(errors, -errors - excused).clip(0)
        losses = np.minimum(np.log1p(sizes**2 + shortfall**2), np.where(errors > 0, 1, 2) * _MOST_LOSS)
        return np.sum(self.weights * self._say(errors) * losses, axis=-1)

    def _best_ratio(self, ratios: np.ndarray) -> float:
        """Of the slopes that pass through one bin each. The loss has a valley for every group of bins."""
        trials = self.curve.variance * ratios[:, None] / ratios
        return float(ratios[np.argmin(self._loss(self._errors(trials)))])

    def _say(self, errors: np.ndarray) -> np.ndarray:
        """Any bin can show that a model has too much noise, but only a pure one that it has too little."""
        return np.where(errors > 0, self.curve.trust, 1)

    def _errors(self, variance: np.ndarray) -> np.ndarray:
        """In tolerances. Anatomy excuses a bin for having more variance than a model, hardly for less."""
        errors = np.log(self.curve.variance / variance)
        strict = np.sqrt(self.tolerance**2 - 0.9 * self.curve.leak**2)
        return errors / np.where(errors > 0, self.tolerance, strict)

    def _predict(self, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each bin: the true level, and the variance and mean that the model gives it."""
        truths = model.truths(*self.sample.span, _TRUTHS)
        means, variances = model.moments(truths)
        truth, variance, mean = (
            np.interp(self.curve.mean, means, each) for each in (truths, variances, means)
        )
        return truth, np.maximum(variance, 1e-3 * self.curve.variance.min()), mean


def _with_line(model: Model, basis: np.ndarray, target: np.ndarray, weights: np.ndarray) -> Model:
    """The weighted straight line, made level if it falls. Only Poisson noise can have a negative floor."""
    centre, height = np.average(basis, None, weights), np.average(target, None, weights)
    spread = np.sum(weights * (basis - centre) ** 2)
    slope = float(np.sum(weights * (basis - centre) * target) / spread) if spread else 0.0
    floor = float(height - slope * centre)
    if slope * np.ptp(basis) < 1e-3 * height:
        slope = float(1e-3 * height / max(np.ptp(basis), abs(centre), 1))
        floor = float(height - slope * centre)
    if height <= 0 or (floor < 0 and model.kind == SPECKLE):
        return model
    return replace(model, slope=slope, floor=floor)
