"""Writing HDF5: one data set, named and ordered like its source; for NeXus, an NXdata group."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.binary import slabs
from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.isolation import Locked, inspect_isolated
from eaad_formats.core.notes import notes_of, placement_warning
from eaad_formats.core.opened import CACHE_BYTES
from eaad_formats.core.output import Output
from eaad_formats.core.space import METRES, in_unit
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.hdf5.datasets import as_stored, open_hdf5
from eaad_formats.formats.hdf5.native import Hdf5Native
from eaad_formats.formats.hdf5.reader import NOTES_KEY, VOXEL_SIZE_KEY, holds_more

_CHUNK_WIDTH = 512
_LARGE_ATTRIBUTE = 60_000
"""HDF5's oldest layout, which every program reads, has room for 64 kB."""


def _holds_more(path: Path) -> bool:
    with open_hdf5(path) as file:
        return holds_more(file)


def check(path: Path, header: Header | None) -> None:
    try:
        holds_several = path.is_file() and inspect_isolated(_holds_more, path)
    except (Locked, PermissionError):
        raise Refusal(
            "it is in use or unreadable, so it is not known what it holds, and it will not be replaced. "
            "Close the program that has it open, or choose another name."
        ) from None
    except Exception:
        return  # A damaged file has nothing left to lose.
    if holds_several:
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


def _stored_bytes(value: Any) -> int:
    """A string of any length is a pointer of 16 bytes."""
    array = np.asarray(value, object if isinstance(value, str) else None)
    return 16 * array.size if array.dtype.hasobject else array.nbytes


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
    attributes = native.attributes if native else {}
    is_large = any(_stored_bytes(value) > _LARGE_ATTRIBUTE for value in attributes.values())
    # Through a Python file a full disk is an ordinary error, unless chunks are left waiting in HDF5's cache.
    with (
        output.places[0].open("w+b") as handle,
        h5py.File(handle, "w", libver=("v108", "v108") if is_large else None, rdcc_nbytes=0) as file,
    ):
        file.attrs["creator"] = "eaad"
        dataset = file.create_dataset(
            path if path.isprintable() else as_stored(path), axes.sizes, header.dtype, **options
        )
        dataset.attrs.update(attributes)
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
    warnings = [] if is_nexus and not geometry.directions else placement_warning(geometry, "HDF5")
    if native and native.left_out:
        warnings.append(f"the input's attributes {one_line(', '.join(native.left_out))} cannot be copied.")
    return warnings
