"""Writing HDF5: one data set, named and ordered like its source; for NeXus, an NXdata group."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.binary import slabs
from eaad_formats.core.errors import Refusal
from eaad_formats.core.notes import notes_of, placement_warning
from eaad_formats.core.opened import CACHE_BYTES
from eaad_formats.core.output import Output
from eaad_formats.core.space import METRES, in_unit
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.hdf5.datasets import text
from eaad_formats.formats.hdf5.reader import NOTES_KEY, VOXEL_SIZE_KEY, Hdf5Native, datasets_in

_CHUNK_WIDTH = 512


def _holds_more(path: Path) -> bool:
    with suppress(OSError), h5py.File(path) as file:
        own = 4 if text(file.attrs.get("creator")) == "eaad" and "entry/data/data" in file else 1
        return len(datasets_in(file)) > own
    return False


def check(path: Path, header: Header | None) -> None:
    if path.is_file() and _holds_more(path):
        raise Refusal("it holds several data sets, and will not be replaced. Choose another name.")


def _describe_nexus(file: Any, axes: NamedAxes, geometry: Geometry) -> None:
    group, names = file["entry/data"], ["."] * len(axes.sizes)
    file.attrs["default"] = "entry"
    file["entry"].attrs.update({"NX_class": "NXentry", "default": "data"})
    for index, axis in enumerate(axes.spatial):
        if axis >= 0:
            name = names[axis] = "xyz"[index]
            start = geometry.origin[index] if geometry.origin and not geometry.directions else 0.0
            values = start + np.arange(axes.sizes[axis]) * (geometry.spacing or (1.0,) * 3)[index]
            listed = group.create_dataset(name, data=values, track_times=False)
            listed.attrs.update({"units": geometry.unit} if geometry.spacing and geometry.unit else {})
            group.attrs[f"{name}_indices"] = axis
    group.attrs.update({"NX_class": "NXdata", "signal": "data", "axes": names})


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if isinstance(header.native, Hdf5Native) else None
    native = native if native and native.shape == header.shape else None
    axes = native.axes if native else NamedAxes.usual(header)
    geometry, is_nexus = header.geometry, output.suffix in (".nxs", ".nx5")
    options: dict[str, Any] = {"track_times": False}
    if output.options.compress:
        chunks = [
            min(size, _CHUNK_WIDTH) if a in axes.spatial[:2] else 1 for a, size in enumerate(axes.sizes)
        ]
        options |= {"chunks": tuple(chunks), "compression": "gzip", "compression_opts": 1, "shuffle": True}
    path = "entry/data/data" if is_nexus else native.path if native else "data"
    # Through a Python file, a full disk is an ordinary error.
    with output.places[0].open("w+b") as handle, h5py.File(handle, "w") as file:
        file.attrs["creator"] = "eaad"
        dataset = file.create_dataset(path, axes.sizes, header.dtype, **options)
        dataset.attrs.update(native.attributes if native else {})
        for dimension, letter in zip(dataset.dims, axes.letters, strict=True):
            dimension.label = letter.lower()
        if notes := notes_of(header, series=True, geometry=geometry != Geometry()):
            dataset.attrs[NOTES_KEY] = notes
        if is_nexus:
            _describe_nexus(file, axes, geometry)
        elif geometry.unit in METRES and (micrometres := in_unit(geometry, "um").spacing):
            dataset.attrs[VOXEL_SIZE_KEY] = micrometres[::-1]
        thickness = max(CACHE_BYTES // 4 // (header.shape[0] * header.shape[1] * header.dtype.itemsize), 1)
        for frame, z, slab in slabs(header, blocks, thickness):
            dataset[axes.index(frame, z, z + len(slab))] = axes.from_planes(slab)
    return [] if is_nexus and not geometry.directions else placement_warning(geometry, "HDF5")
