"""Finds signals in what was removed. Blurred, a few voxels that act together stand far above the noise."""

from __future__ import annotations

import functools

import numpy as np
from scipy import ndimage

from eaad_filters.core.threads import Threads
from eaad_filters.noise.model.shared import SharedNoise

_EVENT = 4.5, 5.5
_RESPONSE = 3.5, 4.5
"""In deviations of pure noise: where restoring begins, and where it is whole."""
_TAIL, _TAIL_DEVIATIONS = 0.998, 3.09
_WIDER = 1.5
_LEAST_SQUARES = 1e-6
"""Less is the rounding that remains of a voxel's own part."""
_SURROUNDINGS = 4
_MOST_SAMPLES = 2**18


def find_responses(
    removed: np.ndarray, noise: SharedNoise, width: float, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Signals that show over all frames: their places in the flattened volume, and values [place, frame].

    Near a response, each voxel gets as much of its neighbours' time course as it has itself. So the signal
    does not spread, and little noise comes back with it.
    """
    near = _Blur(noise.weights, width)
    (energy, peak), fit = np.zeros((2, *removed.shape[1:]), np.float32), _Fit(near)
    for frame, blur in zip(removed, threads.map(near, removed), strict=True):
        # The strongest frame does not count: an event that passed for a response would be kept in part.
        power = blur * blur
        energy += np.minimum(peak, power)
        np.maximum(peak, power, out=peak)
        fit.add(frame, blur)
    responding = near.share(_excess(energy, noise.live, near.widths), _RESPONSE) * noise.live
    places = np.flatnonzero(responding)
    # The first fit shows which voxels take part. They alone give a time course with far less noise.
    parts = (responding > 0) * (fit.significance * noise.weights).clip(0)
    members = _Blur(noise.weights * parts, _WIDER * width)
    fit, courses = _Fit(members), np.empty((len(places), len(removed)), np.float32)
    for at, blur in enumerate(threads.map(members, removed)):
        courses[:, at] = fit.add(removed[at], blur).take(places)
    courses *= (responding * fit.sizes).take(places)[:, np.newaxis]
    return places, courses


def keep_events(removed: np.ndarray, noise: SharedNoise, width: float, threads: Threads) -> None:
    """Leave only what stands out in a single frame."""
    near = _Blur(noise.weights, width)
    every = np.count_nonzero(noise.live) * len(removed) // _MOST_SAMPLES | 1
    blurs = enumerate(threads.map(near, removed))
    some = [abs(blur[noise.live][at % every :: every]) for at, blur in blurs]
    # Spreads are measured and not assumed: among sparse counts, a few photons together are no event.
    unit = max(float(np.quantile(np.concatenate(some), _TAIL)), 1e-9) / _TAIL_DEVIATIONS

    def keep(frame: np.ndarray) -> None:
        strength = abs(near(frame)) / unit
        frame *= near.share(strength, _EVENT) if strength.max() > _EVENT[0] else 0

    list(threads.map(keep, removed))


class _Blur:
    def __init__(self, weights: np.ndarray, width: float) -> None:
        self.weights = weights.astype(np.float32)
        self.widths = np.array([width * (size > 1) for size in weights.shape])
        self._filter = functools.partial(
            ndimage.gaussian_filter, sigma=self.widths, mode="constant", truncate=2
        )
        self._own = self.weights * self._filter(np.ones((1, 1, 1), np.float32))

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        return self._filter(frame * self.weights)

    def of_others(self, frame: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """The blur without each voxel's own part."""
        return blur - self._own * frame

    def share(self, strength: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        """From 0 to 1, by the greatest strength within reach."""
        reach = [1 + 2 * round(each + 0.3) for each in self.widths.tolist()]
        return ((ndimage.maximum_filter(strength, reach) - limits[0]) / (limits[1] - limits[0])).clip(0, 1)


class _Fit:
    """Of each voxel's time course to its neighbours', by least squares."""

    def __init__(self, blur: _Blur) -> None:
        self._blur = blur
        self._squares, self._products = np.zeros((2, *blur.weights.shape), np.float32)

    def add(self, frame: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """Gives the neighbours' values."""
        neighbours = self._blur.of_others(frame, blur)
        self._squares += neighbours * neighbours
        self._products += neighbours * frame
        return neighbours

    @property
    def sizes(self) -> np.ndarray:
        return self._products / self._squares.clip(_LEAST_SQUARES)

    @property
    def significance(self) -> np.ndarray:
        """The sizes over their standard errors, if the noise is 1."""
        return self._products / np.sqrt(self._squares.clip(_LEAST_SQUARES))


def _excess(energy: np.ndarray, live: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Over the surroundings, in deviations. The cube root of a sum of squares is nearly Gaussian."""
    roots = np.cbrt(energy) * live
    sums, counts = (
        ndimage.gaussian_filter(each, _SURROUNDINGS * widths) for each in (roots, np.float32(1) * live)
    )
    usual = np.maximum(sums / counts.clip(1e-9), max(float(np.median(roots[live])), 1e-9))
    ratios = roots / usual
    middle, high = np.quantile(ratios[live], (0.5, 0.9)).tolist()
    return (ratios - middle) * (1.28 / max(high - middle, 1e-3))
