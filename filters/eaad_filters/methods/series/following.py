"""Restores the detail of weak components that follows the strongest one.

A small movement adds the object's slope to a frame, a change of contrast adds its detail, and a change of
focus its curvature. Those are too fine for a spatial denoiser to find in a weak component. But the strongest
component shows their shape, which leaves only a few numbers to fit in each neighbourhood.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from eaad_filters.calculus.algebra import eigenvectors, product
from eaad_filters.noise.measure.patches import patch_sides
from eaad_filters.noise.model.shared import SharedNoise

_DETAIL = 1.5
"""The width of the blur that a detail is the difference from."""
_AROUND = np.array([1, 2, 1]) / 1.5
"""The weights of adjacent cells. Their sum equals that of their squares, so noise keeps its scale."""
_CHANCE = 0.6
"""What is taken off a fit's energy, for each of its numbers. A denoiser's residual has less than noise."""
_RIDGE = 1e-4


class Follower:
    """The fits share their sums: a neighbourhood is a cell of about 27 voxels with those around it."""

    def __init__(self, strongest: np.ndarray, noise: SharedNoise) -> None:
        self._shape, self._noise = strongest.shape, noise
        self._sides = [-(-side // 2) for side in patch_sides(strongest.shape)]
        self._counts = [-(-size // side) for size, side in zip(self._shape, self._sides, strict=True)]
        slopes = [np.gradient(strongest, axis=axis) for axis, size in enumerate(self._shape) if size > 1]
        detail = strongest - ndimage.gaussian_filter(strongest, _DETAIL, truncate=2)
        self._shapes = self._cells(np.array([*slopes, detail, ndimage.laplace(strongest)]))
        count = self._shapes.shape[1]
        values, vectors = eigenvectors(self._pooled(self._shapes))
        # Shapes that are faint, or alike, are not told apart.
        inverses = 1 / (values + _RIDGE * values[:, :1] + count).astype(np.float32)
        self._inverses = product(vectors * inverses[..., np.newaxis], vectors, transposed=True)

    def found_in(self, residuals: np.ndarray) -> np.ndarray:
        """The part of each residual [component, z, y, x] that follows the strongest component."""
        overlaps = self._pooled(self._cells(residuals))
        sizes = product(overlaps, self._inverses)
        energies = (sizes * overlaps).sum(axis=2, keepdims=True) / sizes.shape[2]
        sizes = sizes * (1 - _CHANCE / energies.clip(_CHANCE))
        found = self._volumes(product(sizes, self._shapes))
        found *= self._noise.deviation * self._noise.live
        return found

    def _pooled(self, cells: np.ndarray) -> np.ndarray:
        """[cell, volume, shape]: their products, summed over each neighbourhood."""
        sums = product(cells, self._shapes.swapaxes(1, 2))
        sums = sums.reshape(*self._counts, *sums.shape[1:])
        for axis in np.flatnonzero(np.array(self._counts) > 1):
            sums = ndimage.correlate1d(sums, _AROUND, axis, mode="constant")
        return sums.reshape(-1, *sums.shape[3:])

    def _cells(self, volumes: np.ndarray) -> np.ndarray:
        """[cell, volume, voxel], in units of the noise."""
        (nz, ny, nx), (z, y, x) = self._counts, self._sides
        whole = np.zeros((len(volumes), nz * z, ny * y, nx * x), np.float32)
        np.multiply(volumes, self._noise.weights, out=whole[(slice(None), *map(slice, self._shape))])
        cells = whole.reshape(-1, nz, z, ny, y, nx, x).transpose(1, 3, 5, 0, 2, 4, 6)
        return cells.reshape(nz * ny * nx, len(volumes), z * y * x)

    def _volumes(self, cells: np.ndarray) -> np.ndarray:
        (nz, ny, nx), (z, y, x) = self._counts, self._sides
        whole = cells.reshape(nz, ny, nx, -1, z, y, x).transpose(3, 0, 4, 1, 5, 2, 6)
        return whole.reshape(-1, nz * z, ny * y, nx * x)[(slice(None), *map(slice, self._shape))]
