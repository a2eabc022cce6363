"""The noise's level against intensity, up to a factor that the gauge supplies.

After N. Ponomarenko and others (2007) and M. Colom and A. Buades (2013): at each intensity, cells are chosen
by their coarse cosine coefficients and measured by their fine ones. In noise the two are independent, so the
choice does not bias the result. The gauge cannot do this itself, as it blurs the level across neighbouring
cells.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.noise.cells import CELL
from eaad_filters.noise.model.splines import knots_for

_BINS = 20
_LEAST_CELLS = 6
_QUIET = 3
"""Cells count as quiet up to this many times the coarse energy of a bin's quietest twentieth."""
_FINE_SHARE = 0.35
_PURE = 1.0
"""Of `impurity`. A bin beyond it only bounds the noise from above."""
FAINT = 4
"""In octaves below the loudest noise. Where a law runs out that far, any faint texture may hide it."""
_STEEPEST = 2
"""Octaves over one deviation. Fully developed speckle has 1.44."""


@dataclass(frozen=True)
class Curve:
    """Level beyond its ends."""

    knots: np.ndarray
    """Grey levels."""
    logs: np.ndarray
    """log2 of the standard deviation at each."""
    shares: np.ndarray
    """Of the cells, near each."""
    errors: np.ndarray
    """To expect in the logs, by chance."""
    impurity: np.ndarray
    """In octaves: how much more coarse energy, for their fine, the cells have than those of the purest
    bin."""

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.knots, self.logs)

    def shifted(self, octaves: float) -> Curve:
        return replace(self, logs=self.logs + round(octaves, 4))

    @property
    def is_pure(self) -> np.ndarray:
        return self.impurity < _PURE

    @property
    def pure(self) -> Curve:
        kept = self.is_pure
        return Curve(
            *(each[kept] for each in (self.knots, self.logs, self.shares, self.errors, self.impurity))
        )

    @property
    def spread(self) -> float:
        """The logs' deviation beyond chance, with rare intensities counting for more than their share."""
        weights = np.sqrt(self.shares)
        squares = (self.logs - np.average(self.logs, None, weights)) ** 2 - self.errors**2
        return float(np.sqrt(max(np.average(squares, None, weights), 0)))

    @property
    def is_gentle(self) -> bool:
        """Whether it changes little across the noise's own width, without which no transform can level it."""
        widths = np.exp2(np.minimum(self.logs[1:], self.logs[:-1]))
        return bool((abs(np.diff(self.logs)) * widths < _STEEPEST * np.diff(self.knots)).all())


def measure_curve(energies: np.ndarray, means: np.ndarray) -> Curve:
    """From the energies [cell, coefficient] of cells that are not constant, and their means."""
    coarse, fine, freedom = split_bands(energies.astype(float))
    order = np.argsort(means, kind="stable")
    edges = knots_for(means, _BINS, float(np.sqrt(np.quantile(fine, 0.1))))
    cuts = [0]
    for cut in np.searchsorted(means[order], (edges[1:] + edges[:-1]) / 2):
        if min(cut - cuts[-1], len(means) - cut) >= 2 * _LEAST_CELLS:
            cuts.append(cut)
    rows = []
    for members in np.split(order, cuts[1:]):
        ranked = members[np.argsort(coarse[members], kind="stable")]
        count = np.count_nonzero(coarse[ranked] <= _QUIET * coarse[ranked[len(ranked) // 20]])
        quiet = ranked[: max(count, _LEAST_CELLS)]
        mean, variance, other = (float(np.median(each[quiet])) for each in (means, fine, coarse))
        error = 1.3 / np.sqrt(freedom * len(quiet))  # of the median of chi-squared, in octaves of its root
        rows.append(
            (mean, np.log2(variance) / 2, len(members) / len(means), error, np.log2(other / variance))
        )
    knots, logs, shares, errors, ratios = np.array(rows).T.round(5)
    typical = np.min(ratios + 6 * errors)
    return Curve(knots + 1e-9 * np.arange(len(knots)), logs, shares, errors, (ratios - typical).clip(0))


def split_bands(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each cell's mean coarse and fine energy, and the degrees of freedom of the fine."""
    orders = np.indices((CELL,) * 3).sum(axis=0).ravel()
    present = energies.any(axis=0)
    # The noise's spectrum, from the cells that lean least to the lowest frequencies.
    shapes = energies / energies.sum(axis=1, keepdims=True)
    leaning = shapes[:, orders <= 1].sum(axis=1)
    profile = shapes[leaning <= np.quantile(leaning, 0.25)].mean(axis=0)
    held = np.array([profile[orders >= order].sum() for order in range(orders.max() + 1)])
    is_fine = present & (orders >= max(np.flatnonzero(held >= _FINE_SHARE).max(), 2))
    is_coarse = present & ~is_fine
    coarse, fine = (
        energies[:, band].sum(axis=1) / max(band.sum(), 1) + 1e-20 for band in (is_coarse, is_fine)
    )
    return coarse, fine, max(profile[is_fine].sum() ** 2 / (np.square(profile[is_fine]).sum() + 1e-30), 1)
