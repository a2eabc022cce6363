"""OME-Zarr's description of an image, in both directions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eaad_formats.core.axes import NamedAxes, timed
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.imaging import Channel, Imaging
from eaad_formats.core.opened import ReadOptions
from eaad_formats.core.space import IDENTITY, LONG_UNITS, METRES, common_unit, valid_spacing, vector
from eaad_formats.core.volume import Geometry, Header

_TYPES = {"T": "time", "C": "channel", "X": "space", "Y": "space", "Z": "space"}
_BY_NAME = {letter.lower(): kind for letter, kind in _TYPES.items()} | {"time": "time", "channel": "channel"}


def ome_of(node: Any) -> dict[str, Any]:
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def as_attributes(ome: dict[str, Any], version: int) -> dict[str, Any]:
    """OME-Zarr 0.4 goes with Zarr 2 and has a version in each part; 0.5 goes with Zarr 3 and has one."""

    def versioned(part: dict[str, Any]) -> dict[str, Any]:
        rest = {key: value for key, value in part.items() if key != "version"}
        return rest | ({"version": "0.4"} if version == 2 else {})

    ome = {key: value for key, value in ome.items() if key != "version"}
    ome |= {key: versioned(ome[key]) for key in ("image-label", "omero") if key in ome}
    ome |= {"multiscales": [*map(versioned, ome["multiscales"])]} if "multiscales" in ome else {}
    return ome if version == 2 else {"ome": {"version": "0.5", **ome}}


def described_axes(multiscale: dict[str, Any], rank: int) -> list[dict[str, Any]]:
    listed = multiscale.get("axes") or list("tczyx"[-rank:])
    if len(listed) != rank:
        raise damaged("its OME axes do not match its array")
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]


def _letters(described: list[dict[str, Any]]) -> str | None:
    """An axis's type counts. Of those in space, names tell x, y and z apart, and else the last is x."""
    names = [str(axis["name"]).lower() for axis in described]
    kinds = [axis.get("type") or _BY_NAME.get(name) for axis, name in zip(described, names, strict=True)]
    letters = [{"time": "T", "channel": "C"}.get(str(kind), "Q") for kind in kinds]
    spatial = [axis for axis, kind in enumerate(kinds) if kind == "space"][::-1][:3]
    named = {axis: names[axis].upper() for axis in spatial if names[axis] in ("x", "y", "z")}
    free = (letter for letter in "XYZ" if letter not in named.values())
    for axis in spatial:
        letters[axis] = named.get(axis) or next(free)
    return "".join(letters) if len(spatial) > 1 else None


def _transform(multiscale: dict[str, Any], rank: int) -> tuple[np.ndarray | None, np.ndarray]:
    """Scale and translation of the first level, followed by those common to all levels."""
    steps = [*multiscale["datasets"][0].get("coordinateTransformations", ())]
    steps += multiscale.get("coordinateTransformations", ())
    scale, shift = np.ones(rank), np.zeros(rank)
    for step in steps:
        if step["type"] == "scale":
            scale, shift = scale * step["scale"], shift * step["scale"]
        elif step["type"] == "translation":
            shift = shift + step["translation"]
        elif step["type"] != "identity":
            raise Refusal(
                "it has a transformation other than scale and translation. Name its level's folder."
            )
    return scale if steps else None, shift


def ome_header(
    multiscale: dict[str, Any], array: Any, options: ReadOptions, warnings: list[str]
) -> tuple[Header, NamedAxes]:
    described = described_axes(multiscale, array.ndim)
    axes = NamedAxes.of(array.shape, _letters(described), options.axes)
    header = axes.header(array.dtype)
    scale, shift = _transform(multiscale, array.ndim)
    if scale is None:
        return header, axes
    spatial = [axis for axis in axes.spatial if axis >= 0]
    # A lone plane's z axis often lacks the unit that the others have.
    has_units = any(described[axis].get("unit") for axis in spatial)
    measured = [
        axis for axis in spatial if array.shape[axis] > 1 or described[axis].get("unit") or not has_units
    ]
    unit, factors = common_unit([described[axis].get("unit", "") for axis in measured], warnings)
    steps, origin = [math.nan] * 3, np.zeros(3)
    for axis, factor in zip(measured, factors, strict=False):
        place = axes.spatial.index(axis)
        steps[place], origin[place] = scale[axis] * factor, shift[axis] * factor
    start = vector(origin) if origin.any() and np.isfinite(origin).all() else None
    geometry = Geometry(valid_spacing(steps, header.shape, warnings), start, unit=unit)
    if (time := axes.letters.find("T")) >= 0:
        header = timed(header, float(scale[time]), described[time].get("unit"))
    return replace(header, geometry=geometry), axes


def imaging_in(multiscale: dict[str, Any], ome: dict[str, Any]) -> Imaging:
    omero = ome.get("omero") if isinstance(ome.get("omero"), dict) else None
    listed = [each if isinstance(each, dict) else {} for each in (omero or {}).get("channels") or ()]
    name = multiscale.get("name") or (omero or {}).get("name")
    return Imaging(
        name and str(name), channels=tuple(Channel.of(c.get("label"), c.get("color")) for c in listed)
    )


def omero_of(channels: Sequence[Channel], ranges: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """How a viewer should show the channels. A colour and a window are required."""
    return {
        "channels": [
            {
                **({"label": channel.name} if channel.name else {}),
                "color": channel.colour or "FFFFFF",
                "active": True,
                "window": {"min": low, "max": high, "start": low, "end": high},
            }
            for channel, (low, high) in zip(channels, ranges, strict=True)
        ]
    }


def fits_ome(geometry: Geometry) -> bool:
    return not geometry.space and geometry.directions in (None, IDENTITY)


def has_ome_order(axes: NamedAxes) -> bool:
    return axes.letters.rstrip("XYZ") in ("", "T", "C", "TC", "Q", "TQ") and {"X", "Y"} <= {*axes.letters}


def multiscale_of(
    header: Header, axes: NamedAxes, names: Sequence[str], factors: Sequence[Sequence[int]]
) -> dict[str, Any]:
    """`factors` say how many voxels of the first level one of each level spans, along each axis."""
    geometry = header.geometry
    time = next((axis for axis in header.series if axis.kind == "time"), None)
    described, scale, origin = [], np.ones(len(names)), np.zeros(len(names))
    for axis, (name, letter) in enumerate(zip(names, axes.letters, strict=True)):
        described.append({"name": name} | ({"type": _TYPES[letter]} if letter in _TYPES else {}))
        if letter == "T" and time:
            scale[axis] = time.step or 1.0
            described[-1] |= {"unit": LONG_UNITS[time.unit]} if time.unit in LONG_UNITS else {}
        elif letter in "XYZ":
            scale[axis] = (geometry.spacing or (1, 1, 1))["XYZ".index(letter)]
            origin[axis] = (
                geometry.origin["XYZ".index(letter)] if geometry.origin and fits_ome(geometry) else 0
            )
            described[-1] |= (
                {"unit": LONG_UNITS.get(geometry.unit, geometry.unit)} if geometry.unit in METRES else {}
            )
    datasets = []
    for level, factor in enumerate(np.array(factors)):
        steps = [{"type": "scale", "scale": (scale * factor).tolist()}]
        # A coarse voxel's centre is the middle of the fine ones that it spans.
        if (shift := origin + scale * (factor - 1) / 2).any():
            steps.append({"type": "translation", "translation": shift.tolist()})
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    return {"name": Imaging.of(header).name or "", "axes": described, "datasets": datasets} | (
        {"type": "mean"} if len(datasets) > 1 else {}
    )
