"""The principal components of a whole chunk: volumes in which a spatial denoiser finds the most structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.blocks import runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.algebra import eigenvectors, product
from eaad_filters.methods.series.noise import SharedNoise
from eaad_filters.noise.model.gaussian import MAP, GaussianNoise
from eaad_filters.noise.model.level_map import encoded
from eaad_filters.solver.greyscale import INPUT, MASK, enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.scene import Scene

Engine = Callable[[Scene, GaussianNoise, int], None]
"""It is told the component's number too, from 0 for the strongest."""

_CHUNK = 1024
_ALWAYS = 3
"""So many components are denoised even if they look like noise as a whole."""
_EVEN = 0.06
"""In octaves: a map that varies less is not worth telling."""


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


def denoised_components(
    frames: np.ndarray, noise: SharedNoise, grid: Grid, engine: Engine, threads: Threads
) -> tuple[Components, np.ndarray]:
    """The volumes of those that stand out from the noise, each denoised on its own."""
    components = Components.of(frames, noise.weights)
    voxels = np.count_nonzero(noise.live)
    # The edge of white noise for as many voxels as are independent.
    independent = voxels / noise.clumping
    edge = voxels * (1 + np.sqrt(len(frames) / independent)) ** 2
    volumes = components.volumes(frames, slice(max(np.count_nonzero(components.strengths > edge), _ALWAYS)))
    level = float(np.median(noise.deviation[noise.live]))
    logs = np.log2(noise.deviation / np.float32(level))
    told = GaussianNoise(level, noise.spectrum, bool(logs[noise.live].std() > _EVEN))
    codes = encoded(logs).astype(MAP.dtype)
    # A few large components share the threads; many small ones take one each.
    within = threads.count if len(volumes) < 2 * threads.count else 1

    def denoise(number: int) -> None:
        scene = scene_of(volumes[number], noise.live, grid, within)
        if told.varies:
            scene.put(MAP.name, codes)
        engine(scene, told, number)
        volumes[number] = scene.whole("u")

    list((map if within > 1 else threads.map)(denoise, range(len(volumes))))
    return components, volumes


def scene_of(volume: np.ndarray, live: np.ndarray, grid: Grid, threads: int = 1) -> Scene:
    """Its grey levels are the volume's values, filled in where they are not live."""
    scene = MemoryScene(grid, threads, **{INPUT: volume})
    if not live.all():
        scene.put(MASK, live.view(np.uint8))
    enter_grey_levels(scene, (0, 255))
    return scene


def voxel_runs(voxels: int) -> list[slice]:
    return [slice(part.start, part.stop) for part in runs(range(voxels), _CHUNK)]
