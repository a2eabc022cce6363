"""Reading one data set of an HDF5 or NeXus file, through h5py."""

from __future__ import annotations

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from eaad_formats.core.axes import NamedAxes, calibrated, letters_by_name, timed
from eaad_formats.core.binary import real_type, unpack
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import with_notes
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_slab, show_shape
from eaad_formats.core.space import METRES, common_unit, decimal, unit_name, vector
from eaad_formats.core.volume import Header, Scaling
from eaad_formats.formats.hdf5.datasets import open_hdf5, require_voxels, text
from eaad_formats.formats.hdf5.imaris import FULL_RESOLUTION, imaris_contents

NOTES_KEY = "eaad"
VOXEL_SIZE_KEY = "element_size_um"
"""Fiji's and ilastik's spacing, along z, y and x."""
_NOT_INHERITED = (
    NOTES_KEY,
    VOXEL_SIZE_KEY,
    "scale_factor",
    "add_offset",
    "_FillValue",
    "axes",
    "signal",
    "target",
)


@dataclass(frozen=True)
class Hdf5Native:
    path: str
    axes: NamedAxes
    attributes: dict[str, Any]
    shape: tuple[int, ...]


def datasets_in(file: Any) -> list[Any]:
    found: list[Any] = []
    file.visititems(lambda name, node: found.append(node) if isinstance(node, h5py.Dataset) else None)
    return found


def _rank(dataset: Any) -> int:
    return sum(size > 1 for size in dataset.shape or ()) if dataset.dtype.kind in "biufc" else 0


def _linked(group: Any, name: str) -> Any:
    """A link that leads nowhere must not make another data set the only choice."""
    if (node := group.get(name)) is None and isinstance(
        link := group.get(name, getlink=True), h5py.ExternalLink
    ):
        raise Refusal(f"its companion file {one_line(link.filename)} is missing. Put it there.")
    return node


def _signals(file: Any) -> list[tuple[str, Any]]:
    """What NeXus marks as the data to look at: its default, or else that of every NXdata group."""
    default = file
    for _ in range(8):
        if isinstance(child := default.get(text(default.attrs.get("default")) or "?"), h5py.Group):
            default = child
    groups = [default]
    if "signal" not in default.attrs:
        file.visititems(lambda name, node: groups.append(node) if isinstance(node, h5py.Group) else None)
    found = []
    for group in (each for each in groups if text(each.attrs.get("NX_class")) == "NXdata"):
        marked = [name for name in group if text(getattr(group.get(name), "attrs", {}).get("signal")) == "1"]
        for name in filter(None, [text(group.attrs.get("signal"))] if "signal" in group.attrs else marked):
            if isinstance(dataset := _linked(group, name), h5py.Dataset):
                found.append((f"{group.name}/{name}", dataset))
    return found


def _select(file: Any, everything: list[Any], wanted: str | None) -> tuple[str, Any]:
    """Volumes come before 2D images, and NeXus's signals before the rest. Any data set can be named."""
    if wanted and not str(wanted).isdecimal() and isinstance(named := _linked(file, wanted), h5py.Dataset):
        return "/" + wanted.lstrip("/"), named
    signals, plain = _signals(file), [(each.name, each) for each in everything]
    for candidates, rank in ((signals, 3), (plain, 3), (signals, 2), (plain, 2), (signals, 0)):
        if found := [each for each in candidates if _rank(each[1]) >= rank and (rank or each[1].ndim > 2)]:
            descriptions = [
                f"{name} {show_shape(each.shape[::-1])} {each.dtype.name}" for name, each in found
            ]
            return found[choose(descriptions, wanted, f"it holds {len(found)} data sets")]
    if len(everything) == 1 and everything[0].ndim > 2:
        return plain[0]
    raise Refusal("it holds no data set of numbers with two or more axes. Name another file.")


def _axis_names(group: Any, dataset: Any) -> list[str]:
    """From NeXus, ilastik, or HDF5's own labels and scales."""
    with suppress(KeyError, ValueError, TypeError):
        if len(tags := json.loads(text(dataset.attrs["axistags"]))["axes"]) == dataset.ndim:
            return [axis["key"] for axis in tags]
    is_signal = text(group.attrs.get("signal")) in group and group[text(group.attrs["signal"])] == dataset
    stated = group.attrs.get("axes") if is_signal and "axes" in group.attrs else dataset.attrs.get("axes")
    names = [
        name
        for part in np.ravel("" if stated is None else stated)
        for name in re.split(r"[:,] *", text(part))
    ]
    if len(names) == dataset.ndim:
        return names
    return [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims]


def _coordinates(group: Any, name: str, size: int) -> tuple[float, float, str]:
    """The first value, the step and the unit of an axis, if the file lists even steps for it."""
    listed = group.get(name) if name not in ("", ".") else None
    if (
        not isinstance(listed, h5py.Dataset)
        or listed.shape not in ((size,), (size + 1,))
        or listed.dtype.kind not in "iuf"
    ):
        return math.nan, math.nan, ""
    values, unit = listed[:].astype(float), text(listed.attrs.get("units"))
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else math.nan
    if not np.allclose(np.diff(values), step, rtol=0.02, atol=0):
        step = math.nan
    return values[0] + (step / 2 if len(values) > size else 0), step, unit


def _measured(
    header: Header, axes: NamedAxes, dataset: Any, listed: list[tuple[float, float, str]], warnings: list[str]
) -> Header:
    if "T" in axes.letters:
        header = timed(header, *listed[axes.letters.index("T")][1:])
    if np.shape(stated := dataset.attrs.get(VOXEL_SIZE_KEY)) in ((2,), (3,)):
        header = calibrated(header, [decimal(step) for step in stated[::-1]], "um", warnings)
    spatial = [listed[axis] if axis >= 0 else (0.0, math.nan, "") for axis in axes.spatial]
    lengths = [index for index, (_, _, unit) in enumerate(spatial) if unit_name(unit) in METRES]
    if not lengths or header.geometry.spacing:
        return header
    unit, factors = common_unit([spatial[index][2] for index in lengths], warnings)
    starts, steps = np.zeros(3), np.full(3, math.nan)
    for index, factor in zip(lengths, factors, strict=False):
        starts[index], steps[index] = np.multiply(spatial[index][:2], factor)
    header = calibrated(header, steps.tolist(), unit, warnings)
    if not header.geometry.spacing:
        return header
    x, y, z = map(vector, np.diag(np.where(steps < 0, -1, 1)))
    origin = vector(starts) if starts.any() and np.isfinite(starts).all() else None
    return replace(
        header,
        geometry=replace(header.geometry, origin=origin, directions=(x, y, z) if (steps < 0).any() else None),
    )


def _scaled(header: Header, dataset: Any) -> Header:
    """NetCDF files are HDF5 files, and may pack their values."""
    slope, intercept = (
        float(np.ravel(dataset.attrs.get(*each))[0]) for each in (("scale_factor", 1), ("add_offset", 0))
    )
    if (slope, intercept) == (1, 0):
        return header
    scaling = Scaling(header.dtype, slope, intercept)
    return replace(header, dtype=real_type(scaling), scaling=scaling)


def _plain_attributes(dataset: Any) -> dict[str, Any]:
    """Text and numbers; references would point nowhere in another file."""
    names = (name for name in dataset.attrs if name not in _NOT_INHERITED and not name.startswith("_Netcdf"))
    values = {name: dataset.attrs[name] for name in names}
    return {name: value for name, value in values.items() if np.asarray(value).dtype.kind in "biufSU"}


def read(source: Input, options: ReadOptions) -> Contents:
    file = source.resources.enter_context(open_hdf5(source.plain_file()))
    if FULL_RESOLUTION in file and options.series is None:
        return imaris_contents(source, file)
    everything = datasets_in(file)
    path, dataset = _select(file, everything, options.series)
    group, warnings = file[path.rpartition("/")[0] or "/"], list[str]()
    names = _axis_names(group, dataset)
    # Names decide if they leave no doubt about z; otherwise the last three axes are z, y and x.
    letters = letters_by_name(names) if "z" in map(str.lower, names) or {"", "."}.isdisjoint(names) else None
    axes = NamedAxes.of(dataset.shape, letters, options.axes)
    header = axes.header(dataset.dtype)
    stored = header.dtype
    require_voxels(source, dataset, warnings)
    if dataset.file != file:
        source.data_file(dataset.file.filename)
    listed = [_coordinates(group, name, size) for name, size in zip(names, dataset.shape, strict=False)]
    header = _scaled(_measured(header, axes, dataset, listed, warnings), dataset)
    header = with_notes(
        header, text(dataset.attrs.get(NOTES_KEY)), warnings, own_geometry=not header.geometry.spacing
    )
    header = replace(header, native=Hdf5Native(path, axes, _plain_attributes(dataset), header.shape))

    def planes(frame: int, z0: int, z1: int) -> np.ndarray:
        block = axes.to_planes(dataset[axes.index(frame, z0, z1)], stored)
        return unpack(block, header.scaling, header.dtype) if header.scaling else block

    chunks, z_axis = dataset.chunks or (), axes.spatial[2]
    # Planes that lie across the storage order are gathered many at a time.
    thickness = (
        header.shape[2] if z_axis > min(axes.spatial[:2]) else chunks[z_axis] if chunks and z_axis >= 0 else 1
    )
    fill, cached = fill_by_slab(header, planes, thickness)
    work_bytes = cached + 2 * math.prod(chunks) * stored.itemsize
    shares_file = len(everything) > 1 and text(file.attrs.get("creator")) != "eaad"
    return Contents(header, fill, warnings, work_bytes=work_bytes, shares_file=shares_file)
