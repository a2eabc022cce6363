"""Joins three views of a series, so that neither decibels nor small signals are lost.

The denoised components of the whole chunk have the least error, but miss what happens in a few voxels only.
Some of that stands out in what they removed, and is put back. The local estimate has more noise, and
takes over where something is still missing.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from eaad_filters.calculus.components import voxel_runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.components import Engine, denoised_components
from eaad_filters.methods.series.local import local_estimate
from eaad_filters.methods.series.refining import refine
from eaad_filters.methods.series.rescuing import find_responses, keep_events
from eaad_filters.noise.model.shared import SharedNoise

_LEAST_FOR_PATCHES = 3
_USUAL = (0.3, 1.0), (0.15, 0.0)
"""The local estimate's share, by the disagreement. Where both agree, both are good; where they differ by
just its noise, it has nothing else to add."""
_SIGNIFICANT = 4.0, 8.0
"""In standard errors of the disagreement: where the local estimate begins to take over, and where it has."""
_POOLED = 23
"""How many voxels the disagreement is an average of."""


def denoise_together(
    frames: np.ndarray, noise: SharedNoise, grid: Grid, engine: Engine, threads: Threads
) -> int:
    """`frames` becomes the result. Gives how many components of the whole chunk stood out."""
    components, volumes = denoised_components(frames, noise, grid, engine, threads)
    refine(components, volumes, frames, noise, grid, threads)
    flat, width = volumes.reshape(len(volumes), -1), _width(grid)
    parts, removed = voxel_runs(flat.shape[1]), frames.reshape(len(frames), -1)
    rows, left = np.zeros(removed.shape[::-1], np.float32), None
    if len(frames) >= _LEAST_FOR_PATCHES:
        local, left = local_estimate(frames, noise, threads)
        rows = local.reshape(rows.shape)
        rows *= noise.deviation.reshape(-1, 1)
    # The frames become what the estimate removes, and `rows` how the local estimate differs from it.
    for part in parts:
        estimate = components.series(flat[:, part])
        removed[:, part] -= estimate.T
        rows[part] -= estimate
    # A response is sought while it is whole. Events are sought last, when few are left to widen the spread.
    places, responses = find_responses(frames, noise, width, threads)
    removed[:, places] -= responses.T
    rows[places] -= responses
    if left is None:
        rows.fill(0)
    else:
        apart = np.concatenate([np.square(rows[part]).sum(axis=1) for part in parts]).reshape(left.shape)
        rows *= _local_shares(apart * np.square(noise.weights), left, noise, width).reshape(-1, 1)
    # `rows` becomes the estimate.
    for part in parts:
        removed[:, part] -= rows[part].T
        rows[part] += components.series(flat[:, part])
    rows[places] += responses
    keep_events(frames, noise, width, threads)
    for part in parts:
        removed[:, part] += rows[part].T
    return len(volumes)


def _local_shares(apart: np.ndarray, left: np.ndarray, noise: SharedNoise, width: float) -> np.ndarray:
    """The two estimates differ by the local one's noise at most, unless the other has missed something."""
    apart, left = (ndimage.gaussian_filter(each * noise.live, 0.8 * width) for each in (apart, left))
    disagreement = apart / left.clip(1e-9)
    independent = max(_POOLED / noise.clumping, 1)
    excess = (disagreement - 1) * np.sqrt(independent * left.clip(1) / 2)
    shares = np.maximum(np.interp(disagreement, *_USUAL), np.interp(excess, _SIGNIFICANT, (0, 1)))
    return (shares * noise.live).astype(np.float32)


def _width(grid: Grid) -> float:
    """Of a blur that averages a few dozen voxels."""
    return 1.0 if len(grid.axes) == 3 else 1.4
