"""Imaris files: a data set for each time point and channel, padded to whole chunks."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from eaad_formats.core.axes import NamedAxes, calibrated, timed
from eaad_formats.core.errors import damaged
from eaad_formats.core.imaging import Channel, Imaging
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, fill_by_slab
from eaad_formats.core.space import unit_name, vector
from eaad_formats.core.text import number_or_nan
from eaad_formats.core.volume import Header
from eaad_formats.formats.hdf5.datasets import require_voxels, text

FULL_RESOLUTION = "DataSet/ResolutionLevel 0"


def _attributes(file: Any, name: str) -> dict[str, str]:
    return {key: text(value) for key, value in file[name].attrs.items()} if name in file else {}


def _placed(header: Header, image: dict[str, str], warnings: list[str]) -> Header:
    """The extents are the outer faces of the first and the last voxel."""
    low, high = (
        np.array([number_or_nan(image.get(f"Ext{end}{axis}")) for axis in range(3)]) for end in ("Min", "Max")
    )
    steps = (high - low) / header.shape[:3]
    header = calibrated(header, steps.tolist(), unit_name(image.get("Unit", "um")), warnings)
    if header.geometry.spacing and (steps > 0).all():
        return replace(header, geometry=replace(header.geometry, origin=vector(low + steps / 2)))
    return header


def _time_step(times: dict[str, str], count: int) -> float:
    with suppress(KeyError, ValueError, ZeroDivisionError):
        first, last = (datetime.fromisoformat(times[f"TimePoint{number}"]) for number in (1, count))
        return (last - first).total_seconds() / (count - 1)
    return math.nan


def _channel(described: dict[str, str]) -> Channel:
    parts = np.array([*map(number_or_nan, described.get("Color", "").split())])
    is_colour = len(parts) == 3 and ((parts >= 0) & (parts <= 1)).all()
    colour = np.rint(255 * parts).astype(np.uint8).tobytes().hex() if is_colour else None
    return Channel.of(described.get("Name"), colour)


def imaris_contents(source: Input, file: Any) -> Contents:
    level, warnings = file[FULL_RESOLUTION], list[str]()
    times, channels = len(level), len(level.get("TimePoint 0", ()))
    groups = [
        level.get(f"TimePoint {time}/Channel {channel}") for time, channel in np.ndindex(times, channels)
    ]
    if not groups or any(group is None or "Data" not in group for group in groups):
        raise damaged("some of its time points or channels are missing")
    datasets = [group["Data"] for group in groups]
    image, first = _attributes(file, "DataSetInfo/Image"), datasets[0]
    sizes = [
        int(text(groups[0].attrs.get(f"ImageSize{axis}")) or image.get(axis) or padded)
        for axis, padded in zip("ZYX", first.shape, strict=True)
    ]
    for dataset in datasets:
        if np.less(dataset.shape, sizes).any():
            raise damaged("it holds fewer voxels than its description promises")
        require_voxels(source, dataset, [])  # Imaris leaves empty chunks out.
    dtype = np.result_type(*{dataset.dtype for dataset in datasets})
    header = _placed(NamedAxes.of((times, channels, *sizes), "TCZYX").header(dtype), image, warnings)
    header = timed(header, _time_step(_attributes(file, "DataSetInfo/TimeInfo"), times), "s")
    described = (_attributes(file, f"DataSetInfo/Channel {channel}") for channel in range(channels))
    header = Imaging(channels=tuple(map(_channel, described))).onto(header)
    fill, cached = fill_by_slab(
        header,
        lambda frame, z0, z1: datasets[frame][z0:z1, : sizes[1], : sizes[2]],
        (first.chunks or (1,))[0],
    )
    return Contents(header, fill, warnings, work_bytes=cached, shares_file=True)
