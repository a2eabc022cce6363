"""Keeps the slices for a result's page, and writes it once there is an account of the run."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from eaad.pictures.pages.document import check_page
from eaad.pictures.pages.result import Account, save_result
from eaad.pictures.pages.selection import Box, choose_regions
from eaad.pictures.pages.slices import BYTES_A_VOXEL, Slices, cut_boxes
from eaad.pictures.panel import LENGTH_UNITS
from eaad.running.job import OutputContext, SideOutput, channels_of
from eaad.side_outputs.whereabouts import whereabouts
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.transform.stabilising import DEVIATION
from eaad_filters.solver.greyscale import INPUT, RESULT, GreyScale
from eaad_filters.solver.intensity_range import intensity_range
from eaad_filters.solver.run import Run
from eaad_formats import Header

MOST_VOXELS = 5_000_000
MOST_BYTES = 8_700_000
"""Of the voxels as text. The rest of 10 MB is for their indices and the words."""
_MOST_VOLUMES = 4
_FLOAT32_HOLDS = 1e-35, 1e35
"""The sizes of a grey level at which the noise map, which is in the data's units, has its digits."""


class Page(SideOutput):
    """It shows the noise map if the job keeps `DEVIATION`, so it must watch before that is saved."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._volumes: list[dict[str, Any]] = []

    def open(self, context: OutputContext) -> None:
        check_page(self._path, context.settings.force)
        self._context, self._frames = context, _shown_frames(context.header)
        voxels = min(3 * int(np.prod(context.header.shape[:3])), MOST_VOXELS // len(self._frames))
        self.drawing_bytes = 2 * BYTES_A_VOXEL * voxels

    def ends(self, run: Run) -> None:
        if run.frame not in self._frames:
            return
        scene, header, count = run.scene, self._context.header, len(self._frames)
        extent, middle = whereabouts(scene)
        # A given range may be far from the data's own.
        scale = (
            GreyScale(*intensity_range(scene, INPUT)) if self._context.settings.intensity_range else run.scale
        )
        has_map = DEVIATION.name in scene and _FLOAT32_HOLDS[0] < scale.step < _FLOAT32_HOLDS[1]
        noise = [DEVIATION.name, *scene.inside] if has_map else []
        regions = choose_regions(header, extent, middle, MOST_VOXELS // count)
        slices = Slices(regions, scale.low, scale.step, bool(noise))
        probe = Probe([INPUT, run.result("float64"), *noise], functools.partial(_cut, slices.boxes))
        wanted = {z for box in slices.boxes for z in box.indices[2]}
        for parts in scene.scan(probe, [span for span in scene.spans() if not wanted.isdisjoint(span)]):
            for place, layers in enumerate(parts):
                slices.add(place, *layers)
        packed = slices.packed(header, middle, MOST_BYTES // count)
        self._volumes.append({"name": _name(header, run.frame), **packed})

    def write(self, account: Account) -> None:
        header = self._context.header
        unit = LENGTH_UNITS.get(header.geometry.unit or "") if header.geometry.spacing else None
        slices = {"shape": header.shape[:3], "lengthUnit": unit, "volumes": self._volumes}
        save_result(self._path, self._context.settings.force, account, slices)


def _cut(boxes: Sequence[Box], block: Block, planes: range) -> list[tuple[np.ndarray, ...]]:
    layers = [block[INPUT], block[RESULT]]
    if DEVIATION.name in block.fields:
        layers.append(block[DEVIATION.name] * block.fields.get(INSIDE.name, np.uint8(1)))
    return list(zip(*(cut_boxes(boxes, planes, each) for each in layers), strict=True))


def _shown_frames(header: Header) -> list[int]:
    """All of a short series. Otherwise the first volume of each channel, then the last and the middle one."""
    if header.frames <= _MOST_VOLUMES:
        return list(range(header.frames))
    firsts = np.unique(channels_of(header), return_index=True)[1].tolist()
    return sorted([*dict.fromkeys([*firsts, header.frames - 1, header.frames // 2])][:_MOST_VOLUMES])


def _name(header: Header, frame: int) -> str:
    places = zip(header.series, header.frame_index(frame)[::-1], strict=True)
    where = ", ".join(f"{axis.kind[:20]} {index}" for axis, index in places)
    return f"{frame} ({where})" if len(header.series) > 1 else str(frame)
