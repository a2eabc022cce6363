"""Recognises bare counts by their own evidence, which needs no flat region: thin vessels on black have none.

Counts come in steps of one, so their law has nothing to fit and can be tested on 2³ voxels.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.noise.measure.values import ValueRange
from eaad_filters.noise.model.laws import POISSON, Law
from eaad_filters.noise.sampling import Blocks

_LEAST_COUNTS, _LEAST_CORNERS = 8, 100
_MOST_SLOPE = 6.25
"""Nine tenths of chi-squared with three degrees of freedom lie below this."""
_QUARTILES = np.array([1.923, 3.357, 5.385])
"""Of chi-squared with four degrees of freedom."""
_MOST_SCATTER = 30
"""Chi-squared with seven degrees of freedom passes this once in 10,000 times."""
_SLACK = 0.08
_LEAST_STEP = 1e-2
"""In grey levels."""


def counted_law(sample: Blocks, values: ValueRange) -> Law | None:
    if not values.positive or values.step < _LEAST_STEP or not _are_counts(sample, values):
        return None
    return Law(POISSON, float(f"{values.step:.4g}"), 0.0, values.black)


def _are_counts(sample: Blocks, values: ValueRange) -> bool:
    """Whether the values scatter, at every intensity, as counts of the step between them would."""
    corners = _corners(sample.values)[..., _corners(sample.inside).all(axis=(0, 1, 2))]
    counts = (corners - np.float32(values.black)) / np.float32(values.step)
    totals = counts.sum(axis=(0, 1, 2))
    everything, lit = totals.sum(dtype=float), totals > _LEAST_COUNTS - 0.5
    counts, totals = counts[..., lit], totals[lit]
    waves = counts
    for axis in range(3):
        first, second = np.split(waves, 2, axis)
        waves = np.concatenate([first + second, first - second], axis)
    # Whatever the signal, each of these sums and differences has the total as its variance.
    powers = np.square(waves).reshape(8, -1) / totals
    level = powers[[1, 2, 4]].sum(axis=0) < _MOST_SLOPE
    # Sharp specks of a few voxels would lose more to a filter than to the noise.
    solid = level | (counts > 0.5).all(axis=(0, 1, 2))
    if np.count_nonzero(level) < _LEAST_CORNERS or totals[solid].sum(dtype=float) < everything / 2:
        return False
    scatter, octaves = powers[[3, 5, 6, 7]].sum(axis=0), np.frexp(totals)[1]
    tested = [octaves == each for each in np.flatnonzero(np.bincount(octaves[level]) >= _LEAST_CORNERS // 2)]
    if not tested or not all(_scatter_fits(scatter[part & level], level[part].mean()) for part in tested):
        return False
    # Rounded Gaussian noise may happen to have such a variance, but has no skew.
    flat = (powers[1:].sum(axis=0) < _MOST_SCATTER) & (totals <= np.median(totals))
    means = totals[flat] / 8
    cubes = np.power(counts[..., flat] - means, 3).sum(axis=(0, 1, 2)) * (8 / 42)
    chance = float(cubes.std(dtype=float) / np.sqrt(len(cubes)))
    return bool(level.mean() < 0.8 or cubes.mean(dtype=float) > max(means.mean(dtype=float) / 2, 3 * chance))


def _scatter_fits(scatter: np.ndarray, level_share: float) -> bool:
    """Edges add to it, as far as they show in the slopes; nothing takes from it."""
    ratios, slack = np.quantile(scatter, (0.25, 0.5, 0.75)) / _QUARTILES, _SLACK + 3 / np.sqrt(len(scatter))
    return bool(ratios.min() > 1 - slack and ratios.max() < 1 + slack + max(0.9 - level_share, 0))


def _corners(blocks: np.ndarray) -> np.ndarray:
    """As [z, y, x, corner]. In a single slice, pairs of rows stand in for planes."""
    blocks = blocks.transpose(*np.argsort(blocks.shape[:3], kind="stable"), 3)
    if len(blocks) == 1:
        rows = blocks[0, : blocks.shape[1] // 4 * 4]
        blocks = (
            rows.reshape(-1, 2, 2, *rows.shape[1:]).swapaxes(0, 1).reshape(2, -1, *rows.shape[1:])
            if len(rows)
            else blocks
        )
    nz, ny, nx = (size // 2 for size in blocks.shape[:3])
    pairs = blocks[: 2 * nz, : 2 * ny, : 2 * nx].reshape(nz, 2, ny, 2, nx, 2, blocks.shape[3])
    return pairs.transpose(1, 3, 5, 0, 2, 4, 6).reshape(2, 2, 2, -1)
