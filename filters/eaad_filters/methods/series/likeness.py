"""Non-local means over the strongest components at once.

Voxels that are alike in all of them are the same tissue, which no single component can tell. A voxel that is
like no other is a small structure, and gets back some of what was removed from it.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.calculus.algebra import padded
from eaad_filters.compiler.expr import LANES, maximum
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.patches.engine import guide_error, search_window
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.noise.model.shared import SharedNoise

MOST_COMPARED = 8

_UNLIKE = 14.0
"""In variances of the noise: the squared distance at which a voxel has no more say."""
_RAW = 0.35
"""The share of the residual in the values that are averaged."""
_PULL, _RETURN, _FEW = 0.6, 0.67, 6.0
"""A voxel moves by the first towards each that is like it, and by the second towards its own noisy value,
over the number of those and the third."""
_FAR = 1e15


def average_alike(
    estimates: np.ndarray, residuals: np.ndarray, noise: SharedNoise, grid: Grid, threads: Threads
) -> np.ndarray:
    """It changes `estimates`, of at most `MOST_COMPARED`. Gives the share of other residuals to put back."""
    unit = GaussianNoise(1.0, noise.spectrum)
    window = np.array([*search_window(grid, unit)])
    (wide, high, _), (count, nz, ny, nx) = abs(window).max(axis=0).tolist(), estimates.shape
    # Rows are run through as one line. Their margins, like what is not live, are far from everything.
    row, inner = nx + wide, np.s_[..., high + 1 : high + 1 + ny, wide:]
    guides, values = np.zeros((2, count, nz, ny + 2 * high + 3 + LANES // row, row), np.float32)
    guides[0] = _FAR
    guides[inner] = estimates
    np.multiply(residuals, np.float32(_RAW), out=values[inner])
    values[inner] += estimates
    guides[0][inner][~noise.live] = _FAR
    sharpness = 1 / (_UNLIKE * np.square(guide_error(grid, unit) * noise.deviation))
    returned, size = np.empty(noise.live.shape, np.float32), ny * row

    def average(z: int) -> None:
        dx, dy, dz = window[(window[:, 2] >= -z) & (window[:, 2] < nz - z)].T
        table = np.zeros((count + 2, padded(size)), np.float32)
        rows = table[:, :size].reshape(-1, ny, row)[..., wide:]
        rows[-1] = sharpness[z]
        start, offsets = z * guides[0, 0].size + (high + 1) * row, dz * guides[0, 0].size + dy * row + dx
        _sum_alike(guides.reshape(count, -1), values.reshape(count, -1), start, offsets, table)
        sums, total = rows[:count], rows[count]
        shares = noise.live[z] / (total + np.float32(_FEW))
        returned[z] = _RETURN * shares
        pulls = _PULL * (sums - total * estimates[:, z])
        pulls[0] = 0  # it has had its own search, and where its contrast is low, another would only blur it
        estimates[:, z] += shares * (pulls + _RETURN * residuals[:, z])

    list(threads.map(average, range(nz)))
    return returned


@fitted_kernel
def _sum_alike(
    guides: np.ndarray, values: np.ndarray, start: int, offsets: np.ndarray, table: np.ndarray
) -> None:
    """The table's rows are the weighted sums of the values, the sum of the weights, and the sharpness."""
    count, length = guides.shape
    width = table.shape[1]
    for part in range(width // LANES):
        at = part * LANES
        sharpness, total = load(table, (count + 1) * width + at), splat(0.0)
        for each in range(len(offsets)):
            other, distance = start + at + offsets[each], splat(0.0)
            for k in range(count):
                apart = load(guides, k * length + start + at) - load(guides, k * length + other)
                distance = distance + apart * apart
            weight = maximum(1 - distance * sharpness, 0.0)
            weight = weight * weight
            weight = weight * weight
            total = total + weight
            for k in range(count):
                store(
                    table,
                    k * width + at,
                    load(table, k * width + at) + weight * load(values, k * length + other),
                )
        store(table, count * width + at, total)
