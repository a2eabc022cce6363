"""Measures a volume's noise without removing it."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from eaad.jobs.denoising.assumption import Assumption
from eaad.jobs.denoising.findings import examine
from eaad.running.job import same_channel
from eaad.running.placement import Placement
from eaad.running.settings import Settings
from eaad.volumes.grids import grid_of, require_same_grid
from eaad.volumes.supplies import Supply
from eaad_filters.solver.greyscale import INPUT, MASK, enter_grey_levels
from eaad_filters.solver.run import Run
from eaad_formats.core.resources import default_threads

_BYTES_PER_VOXEL = 12


def describe_noise(
    supply: Supply, mask: Supply | None = None, threads: int | None = None
) -> list[dict[str, Any]]:
    """For each volume of a series, the keys that a report of `denoise` has about the noise."""
    supplies, settings = {INPUT: supply}, Settings(threads=threads)
    found: list[dict[str, Any]] = []
    if mask:
        require_same_grid(supply.name, supply.header, mask.name, mask.header, series=False)
        supplies[MASK] = mask
    placement = Placement(grid_of(supply.header), supplies, threads or default_threads())
    with ExitStack() as resources:
        placement.plan(settings, _BYTES_PER_VOXEL, 0, "-", resources)
        for index, scene in enumerate(placement.scenes()):
            scale = enter_grey_levels(scene)
            run = Run(scene, scale, index, earlier=same_channel(supply.header, found))
            found.append(examine(run, Assumption()).report(scale))
    return found
