"""Finds signals in what was removed. Blurred, a few voxels that act together stand far above the noise."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.noise import SharedNoise

_EVENT = 4.5, 5.5
_RESPONSE = 4.0, 5.5
"""In deviations of pure noise: where restoring begins, and where it is whole."""
_TAIL, _TAIL_DEVIATIONS = 0.998, 3.09
_SURROUNDINGS = 4
_MOST_SAMPLES = 2**18


def keep_signals(removed: np.ndarray, noise: SharedNoise, width: float, threads: Threads) -> None:
    """Leave only the events of single frames, and the responses that show over all of them.

    Near a response, each voxel gets as much of its neighbours' time course as it has itself. So the signal
    does not spread, and little noise comes back with it.
    """
    weights, widths = noise.weights, np.array([width * (size > 1) for size in removed.shape[1:]])
    reach = [1 + 2 * round(each + 0.3) for each in widths.tolist()]

    def blurred(frame: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(frame * weights, widths, mode="constant", truncate=2)

    def share(strength: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        return ((ndimage.maximum_filter(strength, reach) - limits[0]) / (limits[1] - limits[0])).clip(0, 1)

    own = weights * ndimage.gaussian_filter(
        np.ones((1, 1, 1), np.float32), widths, mode="constant", truncate=2
    )
    energy, around, overlap = np.zeros((3, *removed.shape[1:]), np.float32)
    every, some = np.count_nonzero(noise.live) * len(removed) // _MOST_SAMPLES | 1, []
    for at, blur in enumerate(threads.map(blurred, removed)):
        energy += blur * blur
        neighbours = blur - own * removed[at]
        around += neighbours * neighbours
        overlap += neighbours * removed[at]
        some.append(abs(blur[noise.live][at % every :: every]))
    # Spreads are measured and not assumed: among sparse counts, a few photons together are no event.
    unit = max(float(np.quantile(np.concatenate(some), _TAIL)), 1e-9) / _TAIL_DEVIATIONS
    sizes = share(_excess(energy, noise.live, widths), _RESPONSE) * overlap / around.clip(1e-20)

    def keep(frame: np.ndarray) -> None:
        blur = blurred(frame)
        response, strength = sizes * (blur - own * frame), abs(blur) / unit
        whole = share(strength, _EVENT) if strength.max() > _EVENT[0] else 0
        frame[:] = response + whole * (frame - response)

    list(threads.map(keep, removed))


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
