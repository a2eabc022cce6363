"""Tells noise that follows the intensity from noise that is strong where the object happens to be bright.

Only the first kind differs between a bright cell and a dark one beside it. So within each brick, whatever is
smooth in position is taken out of both the cells' levels and those that a curve predicts, and the remainders
are compared (Frisch and Waugh, 1933).
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from eaad_filters.noise.cells import CELL
from eaad_filters.noise.measure.curve import FAINT, split_bands
from eaad_filters.noise.measure.estimates import Gauging
from eaad_filters.noise.model.splines import knots_for

_POWERS = np.array([each for each in itertools.product(range(3), repeat=3) if sum(each) <= 2])
_SLOPES = [1, CELL, CELL**2]
"""The lowest frequency along each axis. It is about as noisy as a cell's mean."""
_KNOTS = 20
_LEAST_SHARE = 0.7
"""Of the curve's differences, that neighbours must show."""


def neighbours_follow(variance: Callable[[np.ndarray], np.ndarray], gauging: Gauging) -> bool | None:
    """None where neighbours are too much alike to tell."""
    levels, energies = gauging.levels, gauging.energies.astype(float)
    coarse, fine, _ = split_bands(energies)
    quiet = coarse / fine < 2 * np.quantile(coarse / fine, 0.1)
    means, places = levels.means[levels.live][quiet], np.argwhere(levels.live)[quiet]
    jitter = np.sqrt(energies[quiet][:, _SLOPES].max(axis=1) / np.count_nonzero(energies.any(axis=0)))
    # Bends narrower than the noise would make a background's chance differences outweigh all others.
    knots = knots_for(means, _KNOTS, 2 * float(np.sqrt(np.median(fine[quiet]))))
    logs = np.log2(variance(knots)) / 2
    logs = logs.clip(logs.max() - FAINT)
    lower, expected, upper = (np.interp(means + step * jitter, knots, logs) for step in (-1, 0, 1))
    pairs = np.stack([expected, np.log2(fine[quiet]) / 2], axis=1)
    for brick in np.unique(places[:, 0]):
        members = places[:, 0] == brick
        trends = np.prod(places[members, np.newaxis, 1:] ** _POWERS, axis=2, dtype=float)
        pairs[members] -= trends @ np.linalg.lstsq(trends, pairs[members])[0]
    (predicted, shown), (_, scatter) = pairs.T @ pairs
    by_chance = np.square(upper - lower).sum() / 4  # noise in the means predicts differences too
    error = np.sqrt(predicted * scatter / max(len(pairs), 1))
    if max(shown, 0) + 3 * error < _LEAST_SHARE * (predicted - by_chance):
        return False
    return True if shown - 3 * error > _LEAST_SHARE * predicted else None
