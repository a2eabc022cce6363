"""The principal components of a series' frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.algebra import eigenvectors, product
from eaad_filters.core.blocks import runs

_RUN = 1024


@dataclass(frozen=True)
class Components:
    means: np.ndarray
    """Of each frame."""
    strengths: np.ndarray
    """The sum of each component's weighted squares, in falling order."""
    courses: np.ndarray
    """[component, frame]"""

    @classmethod
    def of(cls, frames: np.ndarray, weights: np.ndarray) -> Components:
        flat, weights = frames.reshape(len(frames), -1), weights.ravel()
        means = np.array([frame.mean(where=weights > 0, dtype=float) for frame in flat], np.float32)
        gram = np.zeros((len(frames),) * 2)
        for part in voxel_runs(len(weights)):
            rows = np.ascontiguousarray(((flat[:, part] - means[:, np.newaxis]) * weights[part]).T)
            gram += product(rows, rows, transposed=True)
        (strengths,), (courses,) = eigenvectors(gram[np.newaxis])
        return cls(means, strengths, courses)

    def volumes(self, frames: np.ndarray, chosen: slice) -> np.ndarray:
        flat, courses = frames.reshape(len(frames), -1), self.courses[chosen]
        found = np.empty((len(courses), flat.shape[1]), np.float32)
        for part in voxel_runs(flat.shape[1]):
            found[:, part] = product(courses, flat[:, part] - self.means[:, np.newaxis])
        return found.reshape(-1, *frames.shape[1:])

    def series(self, volumes: np.ndarray) -> np.ndarray:
        """[voxel, frame], from the first components as [component, voxel]."""
        return product(volumes, self.courses[: len(volumes)], transposed=True) + self.means


def voxel_runs(voxels: int) -> list[slice]:
    return [slice(part.start, part.stop) for part in runs(range(voxels), _RUN)]
