"""The noise's variance at each intensity, from the cosine transforms of the flattest cells.

Cells are chosen by their coarse coefficients and measured by their fine ones. In noise the two are
independent, so the choice does not bias the result.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.noise.blocks import Blocks, block_means, spread
from eaad_filters.noise.correlation import Correlation, Texture
from eaad_filters.noise.sample import Sample
from eaad_filters.noise.spectrum import dct_basis, dct_variances

_BINS = 24
_LEAST_BIN = 16
_FLAT_SHARE = 0.08
_LEAST_COEFFICIENTS = 16
_LEAK = 0.1
_QUIET_SHARE, _QUIET_SCORE = 0.1, -1.2816
"""A low quantile, and the normal distribution's."""
_CONTRADICTED = 0.5
_MOST_CORNERED = 256
_LEAST_TRUST = 0.05
_FALL = 3
"""Roughly how much more of an edge's power is in a coarse coefficient than in a middle one."""


@dataclass(frozen=True)
class Curve:
    """One entry for each bin of intensity, darkest first."""

    mean: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    """Of all the cells."""
    error: np.ndarray
    """The relative standard error of `variance`, from chance alone."""
    anatomy: np.ndarray
    """0 in pure noise. It grows with the middle frequencies' excess, and with differences between cells."""
    leak: np.ndarray
    """The share of `variance` that may well be anatomy."""
    structure: np.ndarray
    """The coarse coefficients' excess, where it reaches down to finer ones. 0 in noise, even on a slope."""

    @property
    def trust(self) -> np.ndarray:
        """From 1 for the purest bins to nearly 0 for those that only bound the noise from above."""
        purity = 1 / (1 + self.structure**4)
        return np.maximum(purity / purity.max(), _LEAST_TRUST)

    def __len__(self) -> int:
        return len(self.mean)


def measure_curve(sample: Sample, texture: Texture) -> Curve:
    cells = sample.cells
    if not len(cells) or np.prod(cells.sides) < _LEAST_COEFFICIENTS:
        return Curve(*np.empty((7, 0)))
    means = block_means(cells.values)
    power = np.square(transform(cells.values - means)).reshape(-1, len(cells))
    gains = _gains(cells.sides, texture.correlation)
    finest, fine, middle, coarse = _bands(cells.sides, gains)
    # Voxels outside were filled in smoothly, and add nothing to the fine coefficients.
    inside = block_means(cells.inside)
    fine_power, middle_power, coarse_power = (
        power[band].sum(axis=0) / gains[band].sum() / inside for band in (fine, middle, coarse)
    )
    upper, lower = (power[band].sum(axis=0) / gains[band].sum() for band in (finest, fine & ~finest))
    freedom = gains[fine].sum() ** 2 / np.square(gains[fine]).sum()
    # In skewed noise a cell's mean and variance rise together. Sorted by its own mean, a flat background
    # would look like noise that grows with the signal.
    alike = np.square(means - sample.surroundings) < 25 * fine_power * gains[0] / len(gains)
    rows = []
    for members in _bins(np.where(alike, sample.surroundings, means)):
        ordered = members[np.argsort(coarse_power[members], kind="stable")]
        count = max(int(len(members) * _FLAT_SHARE), _LEAST_BIN // 2)
        # Where noise is all there is, the least active cells are no better than the rest.
        quiet = np.count_nonzero(coarse_power[members] < 2 * np.median(fine_power[ordered[:count]]))
        flat = ordered[: max(count, int(quiet))]
        variance = _mean_without_outliers(fine_power[flat], freedom)
        if variance <= 0:
            continue
        excess = max(_mean_without_outliers(middle_power[flat], freedom) / variance - 1, 0)
        unevenness = _unevenness(fine_power[flat], freedom)
        anatomy = excess + unevenness
        mean, error = means[flat].mean(dtype=float), np.sqrt(2 / freedom / len(flat))
        ratio = max(float(np.median(coarse_power[flat])) / variance, 0.01)
        half = ordered[: max(len(flat), len(members) // 2)]
        tilt = abs(lower[half].sum(dtype=float) / max(upper[half].sum(dtype=float), 1e-30) - 1)
        tilt += np.sqrt(8 / freedom / len(half))  # what chance could hide
        structure = min(ratio - 1, _FALL * excess, _FALL**2 * tilt) if ratio > 1 else 1 / ratio - 1
        # Few counts leave quiet places too.
        if ratio - 1 > _CONTRADICTED or (unevenness > 1 and variance > (2 * sample.quantum) ** 2):
            some = flat[spread(len(flat), _MOST_CORNERED)]
            level, bound, chance = _quietest(cells.select(some), texture.correlation)
            if bound < _CONTRADICTED * variance:
                mean, variance, error, structure = level, bound, chance, max(ratio - 1, structure)
        if variance > 0:
            doubt = np.interp(mean, texture.intensities, texture.doubts)
            leak = min(_LEAK * (anatomy + 3 * doubt), 1)
            rows.append((mean, variance, len(members) / len(cells), error, anatomy, leak, structure))
    curve = Curve(*np.array(sorted(rows)).reshape(-1, 7).T)
    return _bounded_by_brighter(curve, sample.highest)


def _bounded_by_brighter(curve: Curve, highest: float) -> Curve:
    """Short of saturation, no noise falls as the intensity rises. Bins above brighter ones hold edges."""
    mean, deviation = curve.mean[:, None], np.sqrt(curve.variance)[:, None]
    brighter = (mean <= curve.mean) & (curve.mean < highest - 3 * deviation)
    least = np.where(brighter, curve.variance * (1 + 3 * curve.error), np.inf).min(axis=1, initial=np.inf)
    surplus = np.minimum(curve.variance / least - 1, _FALL * curve.anatomy)
    return replace(curve, structure=np.maximum(curve.structure, surplus))


def _quietest(cells: Blocks, correlation: Correlation) -> tuple[float, float, float]:
    """The intensity of the cells' quietest corners, the most noise that they allow, and its relative error.

    Noise is everywhere. Sharp edges can have as flat a spectrum, but they leave quiet places between them.
    """
    corners = cells.divided(tuple(min(side, 2) for side in cells.sides)).values
    gains, means = _gains(corners.shape[:3], correlation)[1:], block_means(corners)
    variances = np.square(corners - means).sum(axis=(0, 1, 2), dtype=float) / gains.sum()
    highest = np.quantile(variances, _QUIET_SHARE)
    quiet = variances <= highest
    # Wilson and Hilferty's approximation to the quantile of chi-squared.
    width = 2 / 9 * np.square(gains).sum() / gains.sum() ** 2
    expected = (1 - width + _QUIET_SCORE * np.sqrt(width)) ** 3
    return float(np.median(means[quiet])), float(highest / expected), float(np.sqrt(2 / quiet.sum()))


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))


def _bins(means: np.ndarray) -> list[np.ndarray]:
    """Half the edges divide the cells equally and half the range, so that rare intensities get a say."""
    order = np.argsort(means, kind="stable")
    ordered, count = means[order], len(means)
    even = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _BINS // 2, endpoint=False))
    edges = [0]
    for edge in sorted({*even, *(np.arange(_BINS // 2) * count // (_BINS // 2))}):
        if min(edge - edges[-1], count - edge) >= max(_LEAST_BIN, count // 500):
            edges.append(edge)
    return np.split(order, edges[1:])


def _mean_without_outliers(powers: np.ndarray, freedom: float) -> float:
    ceiling = np.median(powers) * (1 + 8 * np.sqrt(2 / freedom))
    return float(powers[powers <= ceiling].mean(dtype=float))


def _unevenness(powers: np.ndarray, freedom: float) -> float:
    """By how much the variance of the powers' logarithms exceeds chance, in multiples of chance."""
    scatter = np.log(powers + 1e-4 * powers.mean()).var(dtype=float) * (freedom - 1) / 2
    return max(scatter - 1 - 2 * np.sqrt(2 / len(powers)), 0)


def transform(values: np.ndarray) -> np.ndarray:
    # einsum and not a matrix product, whose rounding could depend on the BLAS library's threads.
    for side, rule in zip(values.shape, ("kz,zyxn->kyxn", "ky,zyxn->zkxn", "kx,zyxn->zykn"), strict=False):
        values = np.einsum(rule, dct_basis(side).astype(np.float32), values)
    return values


def _gains(sides: tuple[int, ...], correlation: Correlation) -> np.ndarray:
    """Each coefficient's variance, for noise of variance 1."""
    along = [dct_variances(lags, side) for side, lags in zip(sides, reversed(correlation), strict=True)]
    return functools.reduce(np.multiply.outer, along).ravel()


def _bands(sides: tuple[int, ...], gains: np.ndarray) -> tuple[np.ndarray, ...]:
    """The finest, fine, middle and coarse coefficients. The fine ones hold a fair part of the noise."""
    frequency = functools.reduce(np.add.outer, [np.arange(side) / side for side in sides]).ravel()
    steps = np.unique(frequency)[1:]
    held = np.array([gains[frequency >= step].sum() for step in steps]) / gains[1:].sum()
    edge = steps[max(int(np.count_nonzero(held >= 0.25)) - 1, 1)]
    top = steps[max(int(np.count_nonzero(held >= 0.125)) - 1, 1)]
    coarse = (frequency > 0) & (frequency < edge)
    middle = coarse & (frequency >= 0.6 * frequency[coarse].max())
    return frequency >= max(top, np.nextafter(edge, 9)), frequency >= edge, middle, coarse
