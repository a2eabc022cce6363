"""From the mean slopes across a family of lines to the pattern on them. Arrays are [segment, line].

The slopes are averaged along the lines, summed into profiles, and split into octaves of width. In each,
the pattern is what stands above chance. This is the idea of the wavelet and Fourier filter of B. Münch,
P. Trtik, F. Marone and M. Stampanoni, 2009 (doi:10.1364/OE.17.008567), with a Wiener gain that is measured
from the plane in place of their fixed notch.
"""

from __future__ import annotations

import functools

import numpy as np

from eaad_filters.noise.repair.patterns.lines import Lines, Pair
from eaad_filters.noise.repair.patterns.slopes import TINY, quantile

_OCTAVES = 5
_CHANCE = 1.5
"""The multiple of chance's power that is left alone."""
_TALL = 3.5
"""An object stands this many times higher than three quarters of the pattern."""
_OVERLAP = 3.0
"""Structure is alike along a line for about this many times its width."""
_LEAST_LINES = 32
_MOST_TIMES = 10


def pattern_of(slopes: np.ndarray, weights: np.ndarray, lines: Lines, darkening: bool) -> np.ndarray:
    """`slopes[:, n]` leads from line n to the next, and `weights` go inversely with their variance."""
    step = lines.per_voxel
    widths = [2**octave for octave in range(_OCTAVES)]
    overlap = 1 + _OVERLAP / step / lines.length * np.array(widths, "f4")[:, None, None]
    differences, count = _differences(slopes, weights)
    chance = np.square(_octaves(differences, widths)).sum(axis=(1, 2), keepdims=True) / count * overlap
    prior = weights.mean(axis=0) / 16 + weights.mean() / 128 + TINY

    def significant(octaves: np.ndarray, weight: np.ndarray) -> np.ndarray:
        power = _blurred(_blurred(octaves * octaves * weight, step), 2 * step) + TINY
        return octaves * np.maximum(1 - _CHANCE * chance[: len(octaves)] / power, 0)

    weight = weights.sum(axis=0, keepdims=True) + prior
    mean = (weights * slopes).sum(axis=0) / weight
    whole = significant(_octaves(mean, widths), weight)
    # Arcs, and shadows that begin on the way. In the widest octave they would be the sample's own shapes.
    weight = three_segments(weights, lines.closed) + prior
    mean = mean + three_segments(weights * (slopes - mean), lines.closed) / weight
    found = whole.sum(axis=0) + significant(_octaves(mean, widths[:-1]) - whole[:-1], weight).sum(axis=0)
    found += 4 * lines.blur * (found - _blurred(found, 1))
    # Octaves have no mean, which would leave a halo beside each line.
    usual = _ranked(found, 4, 4 * step, 7 if darkening else 4)
    return found - _blurred(_blurred(usual, 2 * step), 4 * step)


def excess(slopes: np.ndarray, weights: np.ndarray, step: int) -> float:
    """The power of narrow things on whole lines, as a multiple of chance's. No few lines decide it."""
    differences, count = _differences(slopes, weights)
    total = weights.sum(axis=0)
    sums = (slopes * weights).sum(axis=0)
    trend = _blurred(_blurred(sums, step), 2 * step) / (_blurred(_blurred(total, step), 2 * step) + TINY)
    power = np.square(sums - trend * total) / (total + TINY)
    times = np.minimum(power / (np.square(differences).sum() / count + TINY), _MOST_TIMES)
    times *= np.count_nonzero(weights, axis=0) > 2  # a short line is as likely an edge
    return float(times.sum() / max(np.count_nonzero(total), _LEAST_LINES * step))


def without_objects(slopes: np.ndarray, weights: np.ndarray, lines: Lines, shadows: bool) -> Pair:
    """The slopes and weights, less the flanks of what is taller than the pattern and over two voxels wide."""
    step = lines.per_voxel
    weight = three_segments(weights, lines.closed)
    nearby = three_segments(slopes * weights, lines.closed) / (weight + TINY)
    some = np.cumsum(nearby[1::4], axis=1)
    height = quantile(abs(some - _ranked(some, 5, step, 5)), weight[1::4] > 0, 0.75)
    profiles = np.cumsum(np.where(weights > 0, slopes, nearby), axis=1)
    if shadows:  # A narrow dark valley is then no object, as far as a third of its line shares it.
        valleys = _extreme(np.minimum, _extreme(np.maximum, profiles, 5), 5) - profiles
        profiles += np.minimum(valleys, np.sort(valleys, axis=0)[2 * len(valleys) // 3])
    wide = _median_of_five(profiles, step)
    rise = _rise(wide, step)
    limit = _TALL * max(height, quantile(rise, weights > 0, 0.5)) * np.sqrt(lines.powers)
    # The median keeps some of a tall narrow line too.
    limit = np.maximum(limit, 1.5 * _extreme(np.maximum, abs(profiles - wide), 2 * step))
    if not shadows:  # Half the height marks a step that lasts. The pattern on it can still be read.
        steps = _extreme(np.maximum, 2 * _rise(_median_of_five(wide, 4 * step), step) > limit, step)
        slopes = slopes - steps * np.diff(wide, prepend=wide[:, :1])
    kept = weights * ~_extreme(np.maximum, rise > limit, step)
    return slopes, kept * (2 * kept.sum(axis=0) > weights.sum(axis=0))


def three_segments(values: np.ndarray, closed: bool) -> np.ndarray:
    """Sums over each segment and its two neighbours."""
    padded = np.concatenate([values[-1:] * closed, values, values[:1] * closed])
    return padded[:-2] + values + padded[2:]


def _differences(slopes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, int]:
    """Between neighbouring segments, where a pattern cancels, scaled to a weight of 1; and their number."""
    first, second = slice(0, -1, 2), slice(1, None, 2)
    joint = weights[first] * weights[second] / (weights[first] + weights[second] + TINY)
    return (slopes[first] - slopes[second]) * np.sqrt(joint), max(int(np.count_nonzero(joint)), 1)


def _octaves(slopes: np.ndarray, widths: list[int]) -> np.ndarray:
    """[octave, segment, line] of the profiles that have these slopes."""
    octaves, finer = np.empty((len(widths), *slopes.shape), "f4"), np.cumsum(slopes, axis=1) - slopes
    for octave, width in zip(octaves, widths, strict=True):
        coarser = _blurred(finer, width)
        np.subtract(finer, coarser, out=octave)
        finer = coarser
    return octaves


def _rise(profiles: np.ndarray, step: int) -> np.ndarray:
    before, _, after = _taps(profiles, 1, 2 * step)
    return abs(after - before)


def _taps(values: np.ndarray, reach: int, spacing: int) -> list[np.ndarray]:
    """The values of the lines on either side, mirrored at the ends."""
    count, margin = values.shape[-1], reach * spacing
    padded = np.concatenate([values[..., margin - 1 :: -1], values, values[..., : -margin - 1 : -1]], axis=-1)
    return [padded[..., start : start + count] for start in range(0, 2 * margin + 1, spacing)]


def _blurred(values: np.ndarray, spacing: int) -> np.ndarray:
    before, _, after = _taps(values, 1, spacing)
    return (before + after + values + values) * 0.25


def _extreme(which: np.ufunc, values: np.ndarray, reach: int) -> np.ndarray:
    return functools.reduce(which, _taps(values, reach, 1))


def _ranked(values: np.ndarray, reach: int, spacing: int, rank: int) -> np.ndarray:
    return np.sort(np.stack(_taps(values, reach, spacing), axis=-1))[..., rank]


def _median_of_five(values: np.ndarray, spacing: int) -> np.ndarray:
    a, b, here, c, d = _taps(values, 2, spacing)
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), here))
