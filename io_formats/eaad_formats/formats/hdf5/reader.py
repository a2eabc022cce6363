"""Reading one data set of an HDF5 or NeXus file, through h5py."""

from __future__ import annotations

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from eaad_formats.core.axes import NamedAxes, calibrated, letters_by_name, timed
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import with_notes
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_slab, show_shape
from eaad_formats.core.packed import ATTRIBUTES, Packed, one_number
from eaad_formats.core.space import METRES, common_unit, decimal, unit_name, vector
from eaad_formats.core.volume import Header
from eaad_formats.formats.hdf5.datasets import as_stored, open_hdf5, require_voxels, text
from eaad_formats.formats.hdf5.imaris import FULL_RESOLUTION, imaris_contents
from eaad_formats.formats.hdf5.minc import IMAGE, minc_contents
from eaad_formats.formats.hdf5.native import Hdf5Native

NOTES_KEY = "eaad"
VOXEL_SIZE_KEY = "element_size_um"
"""Fiji's and ilastik's spacing, along z, y and x."""
_NOT_INHERITED = (NOTES_KEY, VOXEL_SIZE_KEY, "axes", "signal", "target", "DIMENSION_LABELS", "DIMENSION_LIST")
_NETCDF_FILLS = {"int16": -32767, "uint16": 65535, "int32": -(2**31) + 1, "uint32": 2**32 - 1}
_NETCDF_FILLS |= dict.fromkeys(("float32", "float64"), 15 * 2**119)
"""What NetCDF takes for missing where a variable names no fill value."""


def datasets_in(file: Any) -> list[Any]:
    found: list[Any] = []
    file.visititems(lambda name, node: found.append(node) if isinstance(node, h5py.Dataset) else None)
    return found


def _groups_in(file: Any) -> list[Any]:
    found: list[Any] = []
    file.visititems(lambda name, node: found.append(node) if isinstance(node, h5py.Group) else None)
    return found


def holds_more(file: Any) -> bool:
    """Whether there is more in it than one data set and the axes that eaad wrote for it."""
    names = {dataset.name for dataset in datasets_in(file)}
    for group in (file, *_groups_in(file)):
        kinds = {name: group.id.links.get_info(name).type for name in group.id}
        links = (name for name, kind in kinds.items() if kind == h5py.h5l.TYPE_EXTERNAL)
        names |= {f"{group.name}/{name}" for name in links}
    if text(file.attrs.get("creator")) == "eaad" and "entry/data/data" in file:
        names -= {f"/entry/data/{axis}" for axis in "xyz"}
    return len(names) > 1


def _name(dataset: Any) -> str:
    """h5py gives a name that is not UTF-8 as bytes."""
    return dataset.name.decode(errors="surrogateescape") if isinstance(dataset.name, bytes) else dataset.name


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
        groups += _groups_in(file)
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
    signals, plain = _signals(file), [(_name(each), each) for each in everything]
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
    # h5py's own way to the labels crashes where they are damaged.
    labels = [*map(text, np.ravel(dataset.attrs.get("DIMENSION_LABELS", ()))), *[""] * dataset.ndim]
    return [
        label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for label, axis in zip(labels, dataset.dims, strict=False)
    ]


def _coordinates(group: Any, name: str, size: int) -> tuple[float, float, str]:
    """The first value, the step and the unit of an axis, if the file lists even steps for it."""
    listed = group.get(name) if name not in ("", ".") else None
    if (
        not isinstance(listed, h5py.Dataset)
        or listed.shape not in ((size,), (size + 1,))
        or listed.dtype.kind not in "iuf"
    ):
        return math.nan, math.nan, ""
    factor, shift = _nexus_correction(group, name, is_signal=False)
    values = Packed.of(listed.dtype, listed.attrs).values(listed[:]).astype(float) * factor + shift
    unit = text(listed.attrs.get("units"))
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


def _nexus_correction(group: Any, name: str, is_signal: bool) -> tuple[float, float]:
    """NXdata's (field + offset) · scaling_factor, as a slope and an intercept."""

    def stated(word: str, default: float) -> float:
        names = (
            (f"{name}_{word}", word)[: 1 + is_signal] if text(group.attrs.get("NX_class")) == "NXdata" else ()
        )
        found = next((each for each in map(group.get, names) if isinstance(each, h5py.Dataset)), None)
        return default if found is None else one_number(found[()], word)

    factor = stated("scaling_factor", 1)
    return factor, stated("offset", 0) * factor


def _packed(file: Any, group: Any, name: str, dataset: Any, stored: np.dtype) -> Packed:
    """NetCDF and NeXus files are HDF5 files, and may pack their values."""
    attributes = dataset.attrs
    packed = Packed.of(stored, {key: attributes[key] for key in ATTRIBUTES if key in attributes})
    factor, shift = _nexus_correction(group, name, text(group.attrs.get("signal", name)) == name)
    packed = replace(packed, slope=packed.slope * factor, intercept=packed.intercept * factor + shift)
    is_netcdf = "_NCProperties" in file.attrs or "_Netcdf4Coordinates" in attributes
    if (
        is_netcdf
        and "_FillValue" not in attributes
        and packed.dtype.kind == "f"
        and stored.name in _NETCDF_FILLS
    ):
        return packed.missing_at(float(_NETCDF_FILLS[stored.name]))
    return packed


def _portable(value: Any) -> Any:
    """Text that is not UTF-8 goes as bytes. It raises for a reference, which would point nowhere."""
    if isinstance(value, h5py.Empty) or not (isinstance(value, str) or np.asarray(value).dtype.hasobject):
        return value
    stored = [each if isinstance(each, bytes) else as_stored(each) for each in np.array(value, object).flat]
    try:
        texts = np.array([each.decode() for each in stored], object)
    except UnicodeDecodeError:
        texts = np.array(stored)
    return texts.reshape(np.shape(value))[()]


def _attributes(dataset: Any) -> tuple[dict[Any, Any], tuple[str, ...]]:
    """Those that another file can be given, and the names of the others."""
    kept, left_out = {}, []
    for name in dataset.attrs:
        if name not in _NOT_INHERITED and not text(name).startswith("_Netcdf"):
            try:
                kept[name] = _portable(dataset.attrs[name])
            except (AttributeError, OSError, TypeError):
                left_out.append(text(name))
    return kept, tuple(left_out)


def read(source: Input, options: ReadOptions) -> Contents:
    file = source.resources.enter_context(open_hdf5(source.plain_file()))
    if FULL_RESOLUTION in file and options.series is None:
        return imaris_contents(source, file)
    if IMAGE in file and str(options.series or IMAGE).strip("/") in (IMAGE, "1"):
        return minc_contents(source, file)
    everything = datasets_in(file)
    path, dataset = _select(file, everything, options.series)
    group, warnings = file[as_stored(path.rpartition("/")[0] or "/")], list[str]()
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
    packed = _packed(file, group, path.rpartition("/")[2], dataset, stored)
    header = packed.describe(_measured(header, axes, dataset, listed, warnings))
    header = with_notes(
        header, text(dataset.attrs.get(NOTES_KEY)), warnings, own_geometry=not header.geometry.spacing
    )
    attributes, left_out = _attributes(dataset)
    header = replace(
        header, native=Hdf5Native(path, axes, packed.inherited(attributes), header.shape, left_out)
    )

    def planes(frame: int, z0: int, z1: int) -> np.ndarray:
        return packed.values(axes.to_planes(dataset[axes.index(frame, z0, z1)], stored))

    chunks, z_axis = dataset.chunks or (), axes.spatial[2]
    # Planes that lie across the storage order are gathered many at a time.
    thickness = (
        header.shape[2] if z_axis > min(axes.spatial[:2]) else chunks[z_axis] if chunks and z_axis >= 0 else 1
    )
    fill, cached = fill_by_slab(header, planes, thickness)
    work_bytes = cached + 2 * math.prod(chunks) * stored.itemsize
    shares_file = holds_more(file)
    return Contents(header, fill, warnings, work_bytes=work_bytes, shares_file=shares_file)
