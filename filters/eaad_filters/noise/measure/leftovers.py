"""Measures the noise of a long series from what its patches leave over.

The first guess comes from weak components of the whole chunk, and errs on the high side. Each look at the
patches through it finds more of the signal, and so a lower level.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from eaad_filters.calculus.algebra import product
from eaad_filters.calculus.components import Components
from eaad_filters.calculus.cosines import SIDE, dct_basis
from eaad_filters.core.threads import Threads
from eaad_filters.noise.measure.curve import Curve
from eaad_filters.noise.measure.patches import patches
from eaad_filters.noise.model.shared import SharedNoise
from eaad_filters.noise.model.spectrum import LEAST_VARIANCE, Spectrum

_SAMPLES = 1500
"""Behind each voxel of the map, which makes it good to 2%."""
_MOST_RATIO = 200
_MOST_WEAK = 24
_FLOORS = 0.4, 0.97
"""The share of the variance that a white floor may hold."""
_RIM_SLOPE = 0.8
"""Over the share above the floor. A mild filter gives 2."""
_OVERLAP = 2.0
"""So many neighbouring second differences count as one sample."""
_MOST_BLOCKS = 1500
_BINS = 20
_LEAST_IN_BIN = 200
_FLAT = 1.3
"""A variance that changes by less than this factor over the intensities is taken to be level."""


def weak_components(frames: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Not the very weakest, in which a repeated or derived frame leaves no noise at all."""
    count = len(frames)
    last = count - count // 6
    chosen = slice(max(last - _MOST_WEAK, count // 2), last)
    return Components.of(frames, live.astype(np.float32)).volumes(frames, chosen)


def first_guess(weak: np.ndarray, live: np.ndarray) -> tuple[SharedNoise, bool]:
    """And whether the components hold something smooth too, which the patches would count as noise.

    Whatever correlates an instrument's noise also weakens its finest detail. So where that detail is white,
    the noise is white, and what rises above it at coarser scales is left alone.
    """
    deviation = _deviation_of(weak, live, live)
    spectrum = spectrum_of(weak * (live / deviation), live)
    axes = [axis for axis in np.argsort(live.shape, kind="stable")[1:].tolist() if live.shape[axis] >= SIDE]
    within = ndimage.minimum_filter(live, 3, mode="constant", axes=axes)
    if len(axes) < 2 or not within.any() or not _has_white_floor(spectrum, axes):
        return SharedNoise(deviation, live, spectrum), False
    for axis in axes:
        weak = ndimage.correlate1d(weak, np.array([1, -2, 1]) / math.sqrt(6), axis + 1)
    return SharedNoise(_deviation_of(weak, within, live, _OVERLAP), live), True


def _has_white_floor(spectrum: Spectrum, axes: list[int]) -> bool:
    """Whether the spectrum is level along its rim and towards it. Under a filter it would slope."""
    plane = spectrum.variances.mean(axis=3 - sum(axes))
    rim, inner = (np.r_[plane[at, : at + 1], plane[:at, at]] for at in (SIDE - 1, SIDE - 2))
    slope = max(np.ptp(rim), 2 * (inner.mean() - rim.mean()))
    return bool(_FLOORS[0] < rim.mean() < _FLOORS[1] and slope < _RIM_SLOPE * (1 - rim.mean()))


def _deviation_of(
    samples: np.ndarray, usable: np.ndarray, live: np.ndarray, overlap: float = 1
) -> np.ndarray:
    counts = len(samples) * usable.astype(np.float32)
    return _smooth_deviation(np.square(samples).sum(axis=0) * usable / overlap, counts / overlap, live)


def look_at_patches(
    frames: np.ndarray, noise: SharedNoise, threads: Threads, channels: np.ndarray | None = None
) -> tuple[SharedNoise, dict[int, Curve]]:
    """With each frame's channel, it also gives the curves of those whose noise follows the intensity."""
    squares, counts = np.zeros((2, *frames.shape[1:]), np.float32)
    numbers = [] if channels is None else np.unique(channels).tolist()
    tallies = {each: _Tally(frames, noise.live, channels == each) for each in numbers}
    for batch in patches(frames, noise, threads, 1):
        live, deviation = noise.live.flat[batch.places], noise.deviation.flat[batch.places][..., np.newaxis]
        shares = (1 - batch.passed).clip(0) * (1 - batch.fitted[:, np.newaxis])
        kept = batch.kept[..., : len(frames)]
        energies = np.square((batch.changes[..., : len(frames)] - kept) * deviation)
        np.add.at(squares.reshape(-1), batch.places.ravel(), energies.sum(axis=-1).ravel())
        np.add.at(
            counts.reshape(-1), batch.places.ravel(), (live * shares.sum(axis=1, keepdims=True)).ravel()
        )
        for tally in tallies.values():
            levels = (kept + batch.means[..., np.newaxis]) * deviation
            for at, own in enumerate(live):
                tally.add(levels[at, own], energies[at, own], shares[at])
    deviation = _smooth_deviation(squares, counts, noise.live) if squares.any() else noise.deviation
    curves = {channel: curve for channel, tally in tallies.items() if (curve := tally.curve())}
    return SharedNoise(deviation, noise.live, noise.spectrum), curves


def spectrum_of(samples: np.ndarray, live: np.ndarray) -> Spectrum:
    """From volumes of noise of about variance 1, in the blocks that are mostly live."""
    sides = [min(size, SIDE) for size in live.shape]
    steps = tuple(slice(None, None, max(side * 3 // 4, 1)) for side in sides)
    shares = np.lib.stride_tricks.sliding_window_view(live, sides)[steps].mean(axis=(3, 4, 5))
    chosen = np.argwhere((shares >= 0.9 * shares.max()) & (shares > 0))
    z, y, x = chosen[:: -(-len(chosen) * len(samples) // _MOST_BLOCKS)].T
    blocks = np.lib.stride_tricks.sliding_window_view(samples, sides, (1, 2, 3))[(slice(None), *steps)][
        :, z, y, x
    ]
    count = len(samples) * len(z)
    blocks = blocks.reshape(count, -1).T
    for side in sides:  # each product transforms the first axis, which then goes last
        blocks = product(dct_basis(side), blocks.reshape(side, -1)).T
    variances = np.square(blocks.reshape(count, *sides)).mean(axis=0, dtype=float)
    if not variances.any():
        return Spectrum()
    variances /= variances.mean()
    # What departs from white by no more than chance is drawn towards it.
    chance, seen = 2 * np.square(variances).mean() / count, variances.var()
    variances = 1 + (variances - 1) * max(1 - 1.3 * chance / max(seen, 1e-12), 0)
    return Spectrum(np.maximum(variances, LEAST_VARIANCE))


class _Tally:
    """The energy that is left over, by patch and by intensity."""

    def __init__(self, frames: np.ndarray, live: np.ndarray, chosen: np.ndarray) -> None:
        self._chosen, self._rows = chosen, list[np.ndarray]()
        every = np.count_nonzero(live) * np.count_nonzero(chosen) // 2**16 + 1
        some = np.concatenate([frames[at][live][at % every :: every] for at in np.flatnonzero(chosen)])
        # Evenly spaced too, as what is bright is rare.
        low, high = np.quantile(some, (0.01, 0.9995)).tolist()
        self._limits = np.unique(
            np.r_[np.quantile(some, np.linspace(0.1, 0.9, _BINS // 2)), np.linspace(low, high, _BINS // 2)]
        )

    def add(self, levels: np.ndarray, energies: np.ndarray, shares: np.ndarray) -> None:
        levels, energies = (each[::2, self._chosen].ravel() for each in (levels, energies))
        shares = np.resize(shares[self._chosen], len(levels))
        bins = np.searchsorted(self._limits, levels)
        sums = [
            np.bincount(bins, each, len(self._limits) + 1) for each in (shares, energies, levels * shares)
        ]
        self._rows.append(np.array(sums))

    def curve(self) -> Curve | None:
        """Fits the table as a level for each patch times a variance for each intensity."""
        counts, energies, levels = np.stack(self._rows, axis=1)
        filled = (counts.sum(axis=0) >= _LEAST_IN_BIN) & (energies.sum(axis=0) > 0)
        if filled.sum() < 3:
            return None
        counts, energies = counts[:, filled], energies[:, filled]
        knots = levels[:, filled].sum(axis=0) / counts.sum(axis=0)
        variances = np.ones(len(knots))
        for _ in range(30):
            own = (energies / variances).sum(axis=1) / counts.sum(axis=1).clip(1e-9)
            weights = 1 / own[own > 0, np.newaxis]
            variances = (energies[own > 0] * weights).sum(axis=0) / counts[own > 0].sum(axis=0).clip(1e-9)
            variances = variances.clip(variances.max() / _MOST_RATIO**2)
        errors = np.sqrt(2 / counts.sum(axis=0))
        if (variances * np.exp(-3 * errors)).max() < _FLAT * (variances * np.exp(3 * errors)).min():
            return None
        variances *= energies.sum() / (counts.sum(axis=0) * variances).sum()
        return Curve(knots.round(5), (np.log2(variances) / 2).round(5), np.hypot(errors, 0.02).round(5))


def _smooth_deviation(squares: np.ndarray, counts: np.ndarray, live: np.ndarray) -> np.ndarray:
    thick = [size > 2 for size in live.shape]
    voxels = _SAMPLES / max(float(counts[live].mean()), 1)
    width = max(voxels ** (1 / max(sum(thick), 1)) / (2 * math.sqrt(math.pi)), 0.7)
    typical = max(float(squares.sum(dtype=float) / counts.sum(dtype=float)), 1e-30)
    near, wide = (
        [ndimage.gaussian_filter(each, np.multiply(thick, blur), truncate=3) for each in (squares, counts)]
        for blur in (width, 3 * width)
    )
    # Where few samples are near, as in a patch that is all signal, those further off count.
    variance = (near[0] + 0.02 * wide[0] + 1e-6 * typical) / (near[1] + 0.02 * wide[1] + 1e-6)
    return np.sqrt(variance.clip(typical / _MOST_RATIO**2)).astype(np.float32)
