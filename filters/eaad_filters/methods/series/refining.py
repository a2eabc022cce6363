"""Once each component is denoised on its own, the components improve each other."""

from __future__ import annotations

import numpy as np

from eaad_filters.calculus.components import Components
from eaad_filters.core.blocks import runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.following import Follower
from eaad_filters.methods.series.likeness import MOST_COMPARED, average_alike
from eaad_filters.noise.model.shared import SharedNoise


def refine(
    components: Components,
    volumes: np.ndarray,
    frames: np.ndarray,
    noise: SharedNoise,
    grid: Grid,
    threads: Threads,
) -> None:
    """It changes `volumes`, the denoised components of `frames`."""
    follower, returned = Follower(volumes[0], noise), None
    for run in runs(range(len(volumes)), MOST_COMPARED):
        own, residuals = volumes[run.start : run.stop], components.volumes(frames, slice(run.start, run.stop))
        residuals -= own
        weaker = slice(0 if run.start else 1, None)
        if len(own[weaker]):
            found = follower.found_in(residuals[weaker])
            own[weaker] += found
            residuals[weaker] -= found
            del found
        if returned is None:
            returned = average_alike(own, residuals, noise, grid, threads)
        else:
            own += returned * residuals
