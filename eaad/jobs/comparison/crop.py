"""The part of a volume that is tried, cut out as the planes go by."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.pictures.sections import Point, chosen_frame, chosen_point
from eaad.volumes.sources import VolumeSource, planes_per_block
from eaad_filters.core.grid import Grid
from eaad_filters.methods.adaptive.region import Box, parse_box
from eaad_filters.solver.greyscale import INPUT, MASK, enter_grey_levels, selected
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_formats import Header, Volume

_ACROSS = 112
_DEEP = 24
_MARGIN = 8
_SURVEYED_VOXELS = 2**26


@dataclass(frozen=True)
class Crop:
    shown: Box
    """What is drawn and scored."""
    filtered: Box
    """That with a margin, so that its edges come out much as they do in the whole volume."""
    point: Point
    normal: int
    """The slice that is drawn goes through `point`, across this axis."""

    @classmethod
    def choose(cls, header: Header, box: str | None, at: Sequence[int] | None, normal: int | None) -> Crop:
        shape = header.shape[:3]
        if box is None:
            normal = _widest_view(shape) if normal is None else normal
            point = chosen_point(header, at)
            shown = [_around(point[a], _DEEP if a == normal else _ACROSS, shape[a]) for a in range(3)]
        else:
            shown = [*parse_box(box, shape, "the crop")]
            normal = _widest_view([len(span) for span in shown]) if normal is None else normal
            point = chosen_point(header, at or [span[len(span) // 2] for span in shown])
            if not all(index in span for index, span in zip(point, shown, strict=True)):
                raise ParameterError(f"voxel {' '.join(map(str, point))} is outside the crop {box}")
        if header.lattice == "bcc":  # odd planes are the shifted ones, and must stay so
            shown[2] = range(shown[2].start // 2 * 2, shown[2].stop)
        x, y, z = (
            range(max(span.start - _MARGIN, 0), min(span.stop + _MARGIN, size))
            for span, size in zip(shown, shape, strict=True)
        )
        return cls((shown[0], shown[1], shown[2]), (x, y, z), point, normal)

    def within(self, box: Box) -> Box:
        """A box of the whole volume, counted from the corner of what is filtered."""
        x, y, z = (
            range(span.start - outer.start, span.stop - outer.start)
            for span, outer in zip(box, self.filtered, strict=True)
        )
        return x, y, z

    def header(self, whole: Header) -> Header:
        """Of what is filtered. It is never written, so its origin is left as it is."""
        return replace(whole, shape=tuple(map(len, self.filtered)), series=(), native=None, scaling=None)

    def without_margin(self, volume: Volume) -> Volume:
        return volume.with_data(volume.data[_slices(self.within(self.shown))])


@dataclass(frozen=True)
class Cutting:
    name: str
    volume: Volume
    """The crop with its margin."""
    surveyed: np.ndarray
    """[z, y, x] of the whole volume; of a large one, evenly spread planes."""
    is_complete: bool


def cut(source: VolumeSource, crop: Crop, frame: int) -> Cutting:
    """Read a volume through once."""
    header, (xs, ys, zs) = source.header, _slices(crop.filtered)
    stride = math.ceil(math.prod(header.shape[:3]) / _SURVEYED_VOXELS)
    pieces, surveyed, done = [], [], 0
    for block in chosen_frame(source, frame, planes_per_block(header)):
        pieces.append(block[max(zs.start - done, 0) : max(zs.stop - done, 0), ys, xs].copy())
        surveyed.append(block[-done % stride :: stride].copy())
        done += len(block)
    volume = Volume(np.concatenate(pieces).T, crop.header(header))
    return Cutting(source.name, volume, np.concatenate(surveyed), stride == 1)


def whole_range(source: Cutting, mask: Cutting | None, threads: int) -> tuple[float, float] | None:
    """The intensity range that a run on the whole volume would find; None if it is constant."""
    fields = {INPUT: source.surveyed} | ({MASK: mask.surveyed} if mask else {})
    depth, height, width = source.surveyed.shape
    scale = enter_grey_levels(MemoryScene(Grid((width, height, depth)), threads, **fields))
    return (scale.low, scale.high) if scale.low < scale.high else None


def require_something_to_filter(source: Cutting, mask: Cutting | None, crop: Crop) -> None:
    values = crop.without_margin(source.volume).data
    values = values[np.isfinite(values) & (selected(crop.without_margin(mask.volume).data) if mask else True)]
    if not values.size or values.min() == values.max():
        within = " within the mask" if mask else ""
        raise DataError(f"{source.name}: nothing varies in the crop{within}; move it with --at or --crop")


def _widest_view(shape: Sequence[int]) -> int:
    """z, unless the volume is much thinner along another axis."""
    thinnest = min((0, 1), key=shape.__getitem__)
    return thinnest if 2 * shape[thinnest] <= min(shape[2], _ACROSS) else 2


def _around(centre: int, length: int, size: int) -> range:
    start = max(min(centre - length // 2, size - length), 0)
    return range(start, min(start + length, size))


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.stop) for span in box)
