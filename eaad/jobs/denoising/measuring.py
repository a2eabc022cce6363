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
from eaad.volumes.modality import modality_of
from eaad.volumes.sources import VolumeSource
from eaad_filters.noise.repair.fill_values import mask_fill_values
from eaad_filters.solver.greyscale import INPUT, MASK, enter_grey_levels
from eaad_filters.solver.run import Run
from eaad_formats.core.resources import default_threads

_BYTES_PER_VOXEL = 12


def describe_noise(
    source: VolumeSource, mask: VolumeSource | None = None, threads: int | None = None
) -> list[dict[str, Any]]:
    """For each volume of a series, the keys that a report of `denoise` has about the noise."""
    sources, settings = {INPUT: source}, Settings(threads=threads)
    found: list[dict[str, Any]] = []
    if mask:
        require_same_grid(source.name, source.header, mask.name, mask.header, series=False)
        sources[MASK] = mask
    placement = Placement(grid_of(source.header), sources, threads or default_threads())
    with ExitStack() as resources:
        placement.plan(settings, _BYTES_PER_VOXEL, 0, "-", resources)
        for index, scene in enumerate(placement.scenes()):
            mask_fill_values(scene)
            scale = enter_grey_levels(scene)
            run = Run(scene, scale, index, earlier=same_channel(source.header, found))
            found.append(examine(run, Assumption(labelled=modality_of(source.header))).report(scale))
    return found
