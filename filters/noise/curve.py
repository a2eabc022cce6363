"""The noise's variance at each intensity, from the cosine transforms of the flattest cells.

Cells are chosen by their coarse coefficients and measured by their fine ones. In noise the two are
independent, so the choice does not bias the result.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from filters.noise.blocks import block_means
from filters.noise.correlation import Correlation, Texture, covariance_matrix
from filters.noise.sample import Sample

_BINS = 24
_LEAST_BIN = 16
_FLAT_SHARE = 0.08
_LEAST_COEFFICIENTS = 16
_LEAK = 0.1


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

    def __len__(self) -> int:
        return len(self.mean)


def measure_curve(sample: Sample, texture: Texture) -> Curve:
    cells = sample.cells
    if not len(cells) or np.prod(cells.sides) < _LEAST_COEFFICIENTS:
        return Curve(*np.empty((6, 0)))
    means = block_means(cells.values)
    power = np.square(_transform(cells.values - means)).reshape(-1, len(cells))
    gains = _gains(cells.sides, texture.correlation)
    fine, middle, coarse = _bands(cells.sides, gains)
    # Voxels outside were filled in smoothly, and add nothing to the fine coefficients.
    inside = block_means(cells.inside)
    fine_power, middle_power, coarse_power = (
        power[band].sum(axis=0) / gains[band].sum() / inside for band in (fine, middle, coarse)
    )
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
        if variance > 0:
            excess = _mean_without_outliers(middle_power[flat], freedom) / variance - 1
            anatomy = max(excess, 0) + _unevenness(fine_power[flat], freedom)
            mean = means[flat].mean(dtype=float)
            doubt = np.interp(mean, texture.intensities, texture.doubts)
            share, error = len(members) / len(cells), np.sqrt(2 / freedom / len(flat))
            rows.append((mean, variance, share, error, anatomy, min(_LEAK * (anatomy + 3 * doubt), 1)))
    return Curve(*np.array(rows).reshape(-1, 6).T)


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
    spread = np.log(powers + 1e-4 * powers.mean()).var(dtype=float) * (freedom - 1) / 2
    return max(spread - 1 - 2 * np.sqrt(2 / len(powers)), 0)


def _cosines(size: int) -> np.ndarray:
    places = np.arange(size)
    basis = np.cos(np.pi * places[:, None] * (places + 0.5) / size)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _transform(values: np.ndarray) -> np.ndarray:
    # einsum and not a matrix product, whose rounding could depend on the BLAS library's threads.
    for side, rule in zip(values.shape, ("kz,zyxn->kyxn", "ky,zyxn->zkxn", "kx,zyxn->zykn"), strict=False):
        values = np.einsum(rule, _cosines(side).astype(np.float32), values)
    return values


def _gains(sides: tuple[int, ...], correlation: Correlation) -> np.ndarray:
    """Each coefficient's variance, for noise of variance 1."""
    along = [
        np.einsum("ki,ij,kj->k", _cosines(side), covariance_matrix(lags, side), _cosines(side)).clip(1e-3)
        for side, lags in zip(sides, reversed(correlation), strict=True)
    ]
    return functools.reduce(np.multiply.outer, along).ravel()


def _bands(sides: tuple[int, ...], gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fine, middle and coarse coefficients. Fine are the finest that hold a fair part of the noise."""
    frequency = functools.reduce(np.add.outer, [np.arange(side) / side for side in sides]).ravel()
    steps = np.unique(frequency)[1:]
    held = np.array([gains[frequency >= step].sum() for step in steps]) / gains[1:].sum()
    edge = steps[max(int(np.count_nonzero(held >= 0.25)) - 1, 1)]
    coarse = (frequency > 0) & (frequency < edge)
    return frequency >= edge, coarse & (frequency >= 0.6 * frequency[coarse].max()), coarse
