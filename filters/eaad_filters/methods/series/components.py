"""The principal components of a whole chunk: volumes in which a spatial denoiser finds the most structure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eaad_filters.calculus.components import Components
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.noise.model.gaussian import MAP, GaussianNoise
from eaad_filters.noise.model.level_map import encoded
from eaad_filters.noise.model.shared import SharedNoise
from eaad_filters.solver.greyscale import scene_of
from eaad_filters.solver.scene import Scene

Engine = Callable[[Scene, GaussianNoise, int], None]
"""It is told the component's number too, from 0 for the strongest."""

_ALWAYS = 3
"""So many components are denoised even if they look like noise as a whole."""
_EVEN = 0.06
"""In octaves: a map that varies less is not worth telling."""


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
