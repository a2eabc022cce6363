"""The local estimate: the mean of what overlapping patches keep."""

from __future__ import annotations

import functools

import numpy as np

from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.core.threads import Threads
from eaad_filters.noise.measure.patches import patch_sides, patches
from eaad_filters.noise.model.shared import SharedNoise

_TAPER = 2.0


def local_estimate(frames: np.ndarray, noise: SharedNoise, threads: Threads) -> tuple[np.ndarray, np.ndarray]:
    """The estimate [z, y, x, frame], and the energy of the noise left at each voxel, both weighted."""
    count, *shape = frames.shape
    sums, totals, left = (np.zeros(each, np.float32) for each in ((*shape, count), shape, shape))
    tapers = (np.kaiser(side, _TAPER) for side in patch_sides(frames.shape[1:]))
    window = functools.reduce(np.multiply.outer, tapers).astype(np.float32).ravel()
    for batch in patches(frames, noise, threads, 2):
        passed = batch.passed.sum(axis=1)
        energies = passed + batch.fitted * (count - passed)
        tallies = sums.reshape(-1, count), totals.reshape(-1), left.reshape(-1)
        _add_up(batch.places, batch.means, batch.kept, window, energies, *tallies)
    totals[totals == 0] = 1
    sums /= totals[..., np.newaxis]
    return sums, left / totals


@kernel
def _add_up(
    places: np.ndarray,
    means: np.ndarray,
    kept: np.ndarray,
    window: np.ndarray,
    energies: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
    left: np.ndarray,
) -> None:
    """A patch counts for less, the more noise it has kept."""
    for patch in range(len(places)):
        for voxel in range(places.shape[1]):
            at, weight = places[patch, voxel], window[voxel] / energies[patch]
            own, row, mean = sums[at], kept[patch, voxel], means[patch, voxel]
            for frame in range(sums.shape[1]):
                own[frame] += (row[frame] + mean) * weight
            totals[at] += weight
            left[at] += window[voxel]
