"""Zeiss CZI, through Zeiss's own libCZI. A scene is a volume; its tiles lie at their stage positions."""

from __future__ import annotations

import math
import struct
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw.czi import open_czi

from eaad_formats.core.axes import NamedAxes, calibrated, timed, timed_by
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.imaging import Channel, Imaging
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, check_memory, fill_by_plane
from eaad_formats.core.text import number_or_nan

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_DIMENSIONS = "BVHIRTCZ"
"""Slowest first: block, view, phase, illumination, rotation, time, channel and z."""
_ATTACHMENT_DIRECTORY = 104
"""Where the file's header points to it."""
_SEGMENT_HEADER = 32 + 256

Tile = tuple[dict[str, int], tuple[int, int, int, int], str]
"""Its plane, its left, top, right and bottom, and its pixel type."""


def _tiles(file: Any) -> list[Tile]:
    """Those at full resolution."""
    found = []

    def take(index: int, block: Any) -> bool:
        box, stored = block.logicalRect, block.physicalSize
        if (box.w, box.h) == (stored.w, stored.h):
            found.append(
                (
                    block.coordinate.to_dict(),
                    (box.x, box.y, box.x + box.w, box.y + box.h),
                    block.pixelType.name,
                )
            )
        return True

    file.enumerate_subblocks(take)
    if not found:
        raise Refusal("it holds no image at the scale of its pixel size. Export it from ZEN as OME-TIFF.")
    return found


def _scene(tiles: list[Tile], metadata: ElementTree.Element, wanted: str | None) -> int | None:
    scenes = sorted({plane["S"] for plane, _, _ in tiles if "S" in plane})
    named = {
        each.get("Index"): each.get("Name", "") for each in metadata.iterfind(".//Dimensions/S/Scenes/Scene")
    }
    names = [named.get(str(scene), "") for scene in scenes] or [""]
    index = choose([f"scene {name}" for name in names], wanted, f"it holds {len(scenes)} scenes", names)
    return scenes[index] if scenes else None


def _complete_ranges(tiles: list[Tile], warnings: list[str]) -> dict[str, list[int]]:
    """The indices along each dimension. libCZI would give zeros for a plane that is not there."""
    counts = Counter(tuple(plane.get(name, 0) for name in _DIMENSIONS) for plane, _, _ in tiles)
    ranges = {
        name: sorted(set(column)) for name, column in zip(_DIMENSIONS, zip(*counts, strict=True), strict=True)
    }
    times, each_time = ranges["T"], math.prod(len(indices) for name, indices in ranges.items() if name != "T")
    held = Counter(plane[_DIMENSIONS.index("T")] for plane in counts)
    if len(times) > 1 and held[times[-1]] < each_time:
        warnings.append("its last time point is unfinished, and is left out.")
        times.pop()
    if any(held[time] < each_time for time in times) or np.ptp(ranges["Z"]) >= len(ranges["Z"]):
        raise Refusal("not every channel and time point has every slice. Export a regular subset from ZEN.")
    if max(counts.values()) > 1:
        warnings.append(
            "its tiles are laid at their stage positions, unstitched, with zeros where there is none."
        )
    return ranges


def _offsets(metadata: ElementTree.Element, times: list[int]) -> list[float]:
    listed = (metadata.findtext(".//Dimensions/T/Positions/List/Offsets") or "").split()
    return [number_or_nan(listed[time]) for time in times] if 0 <= times[0] <= times[-1] < len(listed) else []


def _time_stamps(path: Path, times: list[int]) -> list[float]:
    """From the attachment of that name, to which libCZI's Python side gives no access."""
    with suppress(struct.error, OSError, IndexError, ValueError), path.open("rb") as file:

        def read_at(place: int, layout: str) -> tuple[Any, ...]:
            file.seek(place)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (directory,) = read_at(_ATTACHMENT_DIRECTORY, "<q")
        kind, count = read_at(directory, "<16s16xi")
        for index in range(count if kind.startswith(b"ZISRAWATTDIR") else 0):
            place, name = read_at(directory + _SEGMENT_HEADER + 128 * index, "<12xq28x80s")
            if (
                name.rstrip(b"\0") == b"TimeStamps"
                and times[-1] < read_at(place + _SEGMENT_HEADER, "<4xi")[0]
            ):
                return [read_at(place + _SEGMENT_HEADER + 8 + 8 * time, "<d")[0] for time in times]
    return []


def _imaging(metadata: ElementTree.Element, channels: list[int]) -> Imaging:
    image = metadata.find(".//Information/Image")
    if image is None:
        return Imaging()
    described = dict(enumerate(image.iterfind("Dimensions/Channels/Channel")))
    own = [described.get(index, ElementTree.Element("Channel")) for index in channels]
    facts = "Color", "ExcitationWavelength", "EmissionWavelength"
    return Imaging(
        date=image.findtext("AcquisitionDateAndTime"),
        channels=tuple(Channel.of(each.get("Name"), *map(each.findtext, facts)) for each in own),
    )


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    try:
        file = source.resources.enter_context(open_czi(str(path)))
        metadata = ElementTree.fromstring(file.raw_metadata)
    except RuntimeError:
        raise damaged("its CZI directory or metadata cannot be read") from None
    warnings: list[str] = []
    tiles = _tiles(file)
    scene = _scene(tiles, metadata, options.series)
    tiles = [tile for tile in tiles if tile[0].get("S") == scene]
    ranges, kinds = _complete_ranges(tiles, warnings), {kind for _, _, kind in tiles}
    if not kinds <= _TYPES.keys() or len({kind[:3] for kind in kinds}) > 1:
        raise Refusal(
            f"its pixel types ({', '.join(sorted(kinds))}) are not supported. Export it as OME-TIFF."
        )
    boxes = np.array([box for _, box, _ in tiles])
    left, top, right, bottom = np.r_[boxes.min(axis=0)[:2], boxes.max(axis=0)[2:]].tolist()
    samples = 3 if min(kinds).startswith("Bgr") else 1
    axes = NamedAxes.of(
        [*map(len, ranges.values()), bottom - top, right - left, samples], f"{_DIMENSIONS}YXS"
    )
    header = axes.header(np.result_type(*(_TYPES[kind] for kind in kinds)))
    check_memory((*header.shape[:2], samples), header.dtype)
    metres = [metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XYZ"]
    header = calibrated(header, [number_or_nan(step) * 1e6 for step in metres], "um", warnings)
    header = timed(
        header, number_or_nan(metadata.findtext(".//Dimensions/T/Positions/Interval/Increment")), "s"
    )
    header = timed_by(header, _offsets(metadata, ranges["T"]) or _time_stamps(path, ranges["T"]), warnings)
    header = _imaging(metadata, ranges["C"]).onto(header)
    kind_of = {plane.get("C", 0): kind for plane, _, kind in tiles}

    def plane(index: int) -> np.ndarray:
        *position, _, _, sample = axes.position(index)
        place = {name: indices[at] for (name, indices), at in zip(ranges.items(), position, strict=True)}
        region = (left, top, right - left, bottom - top)
        return file.read(region, place, scene, pixel_type=kind_of[place["C"]])[..., samples - 1 - sample]

    return Contents(header, fill_by_plane(plane), warnings)
