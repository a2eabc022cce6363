"""Where a job's voxels come from: an open file or an array, behind one interface."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.volumes.images import unwrap, with_units
from eaad_formats import Header, Volume, VolumeFileError, gather_blocks, is_special

_BLOCK_VOXELS = 2**20


class VolumeSource(Protocol):
    name: str
    header: Header
    streams: bool

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        """Arrays [z, y, x] of at most that many planes, frame after frame."""


class ArraySource:
    streams = True

    def __init__(self, volume: Volume, name: str) -> None:
        self.name, self.header, self.blocks = name, volume.header, volume.blocks


def as_volume(
    data: Any,
    spacing: Sequence[float] | None = None,
    name: str = "the volume",
    *,
    allow_complex: bool = False,
) -> Volume:
    """A checked volume from a `Volume`, another library's image, or an array indexed [x, y, z, ...]."""
    data = with_units(unwrap(data)[0], data)
    array = np.asanyarray(data.data if isinstance(data, Volume) else data)
    if array.dtype.kind not in "biuf" + "c" * allow_complex or array.ndim < 2 or not array.size:
        raise DataError(
            f"{name} must be a non-empty 2D, 3D or 4D array of real numbers, not {array.dtype} {array.shape}"
        )
    if isinstance(array, np.ma.MaskedArray):
        raise DataError(f"{name} is a masked array; pass its data, and the mask on its own")
    volume = Volume.from_array(np.asarray(array))
    volume = data.with_data(volume.data) if isinstance(data, Volume) else volume
    return Volume(volume.data, with_spacing(volume.header, spacing))


def require_real(source: VolumeSource) -> None:
    if source.header.dtype.kind == "c":
        raise VolumeFileError(
            f"{source.name}: it holds complex voxels, and this needs real numbers. "
            "Save the magnitude, or one part, as its own volume."
        )


def as_numbers(given: Any) -> list[float]:
    """Empty for anything but a sequence of numbers."""
    try:
        return [] if isinstance(given, str) else [*map(float, given)]
    except (TypeError, ValueError):
        return []


def with_spacing(header: Header, spacing: Sequence[float] | None) -> Header:
    if spacing is None:
        return header
    steps = as_numbers(spacing)
    if len(steps) == 2 and header.shape[2] == 1:
        steps.append(min(steps))
    if len(steps) != 3 or not all(math.isfinite(step) and step > 0 for step in steps):
        raise ParameterError(f"spacing must be three positive numbers, not {spacing!r}")
    return replace(header, geometry=replace(header.geometry, spacing=(steps[0], steps[1], steps[2])))


def planes_per_block(header: Header) -> int:
    """For streaming: enough to amortise a call, and few enough to cost no memory."""
    return max(_BLOCK_VOXELS // (header.shape[0] * header.shape[1]), 1)


def frames_of(source: VolumeSource, planes: int, frames: int) -> Iterator[Iterator[np.ndarray]]:
    """The blocks of each frame. A single volume serves for every frame of a series."""
    count = math.ceil(source.header.shape[2] / planes)
    blocks = source.blocks(planes)
    if source.header.frames == 1 < frames and count == 1:
        blocks = itertools.repeat(next(blocks))
    for frame in range(frames):
        if frame and source.header.frames == 1 and count > 1:
            blocks = source.blocks(planes)
        yield itertools.islice(blocks, count)


def gather(source: VolumeSource) -> Volume:
    return Volume(gather_blocks(source.header, source.blocks(planes_per_block(source.header))), source.header)


def like(given: Any, result: Volume) -> Any:
    """The result as the kind of object that the caller gave: a `Volume`, an image, or an array."""
    data, restore = unwrap(given)
    return restore(result if isinstance(data, Volume) else result.data.reshape(np.shape(data)))


def rereadable(source: VolumeSource, path: str) -> VolumeSource:
    """A file as it is; a pipe, which can be gone through only once, from memory."""
    return ArraySource(gather(source), source.name) if path == "-" or is_special(Path(path)) else source
