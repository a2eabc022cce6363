"""Reading Zarr arrays and OME-Zarr images (the full-resolution level), versions 2 and 3."""

from __future__ import annotations

import base64
import math
import warnings as python_warnings
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from eaad_formats.core.axes import NamedAxes, letters_by_name
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, blame, damaged
from eaad_formats.core.inputs import Input, is_zarr_store
from eaad_formats.core.notes import with_notes
from eaad_formats.core.opened import (
    CACHE_BYTES,
    Contents,
    ReadOptions,
    check_chunks,
    check_memory,
    fill_by_slab,
    show_shape,
)
from eaad_formats.core.packed import ATTRIBUTES, Packed
from eaad_formats.core.volume import Header
from eaad_formats.formats.zarr.arrays import open_node, stored_chunks
from eaad_formats.formats.zarr.ome import described_axes, imaging_in, ome_header, ome_of

NOTES_KEY = "eaad"
COMPLETE_KEY = "eaad_stores_every_chunk"
DIMENSIONS_KEY = "_ARRAY_DIMENSIONS"
_OME_KEYS = "multiscales", "omero", "image-label"
_MADE_ANEW = "axes", "datasets", "coordinateTransformations", "version", "type"


@dataclass(frozen=True)
class ZarrNative:
    version: int
    is_ome: bool
    attributes: dict[str, Any]
    """Those of the array or of the image's group, but for OME's and eaad's."""
    meaning: Header
    axes: NamedAxes
    names: list[str]
    levels: tuple[tuple[int, ...], ...] = ()
    """The shapes of the coarser levels."""
    labels_folder: Path | None = None
    others: tuple[str, ...] = ()
    """What else an OME image's group holds, such as tables."""
    ome: dict[str, Any] = field(default_factory=dict)
    """OME's attributes beside the levels, such as how to show the channels."""
    multiscale: dict[str, Any] = field(default_factory=dict)
    """What is said of the levels, beside their axes and places."""
    level_attributes: dict[str, Any] = field(default_factory=dict)
    format = "Zarr"

    @property
    def only_here(self) -> list[str]:
        """What no other format has room for, in words."""
        names = (name for name in self.attributes | self.level_attributes if not name.startswith("_"))
        return [*(f"attribute {name}" for name in names), *self.others]


@dataclass(frozen=True)
class ZarrPlanes:
    """Random access to planes. It holds only a path, so it can be sent to other processes."""

    path: Path
    axes: NamedAxes
    packed: Packed

    def read(self, frame: int, z0: int, z1: int) -> np.ndarray:
        """Planes z0 to z1 - 1 of a frame, as a C array [z, y, x]."""
        with blame(str(self.path), "read"):
            return self.read_from(open_node(self.path), frame, z0, z1)

    def read_from(self, array: Any, frame: int, z0: int, z1: int) -> np.ndarray:
        # zarr-python decodes ten chunks at once, which is too much if they are large.
        with zarr.config.set({"async.concurrency": min(max(CACHE_BYTES // _chunk_bytes(array), 1), 10)}):
            return self.packed.values(
                self.axes.to_planes(array[self.axes.index(frame, z0, z1)], self.packed.stored)
            )


def _chunk_bytes(array: Any) -> int:
    return math.prod(array.chunks) * array.dtype.itemsize


def images_in(node: Any, depth: int = 4) -> list[Any]:
    """The arrays and OME images in a group, as in a plate or in bioformats2raw's layout."""
    if isinstance(node, zarr.Array) or ome_of(node).get("multiscales"):
        return [node]
    children = sorted(node.members(), key=lambda member: (len(member[0]), member[0])) if depth else []
    return [image for _, child in children for image in images_in(child, depth - 1)]


def _packed(array: Any, stored: np.dtype) -> Packed:
    """As xarray writes it: in Zarr 3 a float's fill value is in base64, and in Zarr 2 it is the array's."""
    attributes = dict(array.attrs)
    if isinstance(coded := attributes.get("_FillValue"), str) and coded.endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(coded), "<f8")
    packed = Packed.of(stored, attributes)
    is_marked = DIMENSIONS_KEY in attributes and packed.dtype.kind == "f" and array.fill_value
    return packed.missing_at(array.fill_value) if is_marked else packed


def _names(stated: Any, axes: NamedAxes, options: ReadOptions) -> list[str]:
    """The source's names for its axes, unless it has none or the user has corrected them."""
    if stated and all(stated) and not options.axes:
        return list(stated)
    return [
        letter.lower() if letter in "XYZTC" else f"axis{axis}" for axis, letter in enumerate(axes.letters)
    ]


def _extras(group: Any, multiscale: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The fields of `ZarrNative` for what an OME image has beside its first level."""
    paths = [dataset["path"] for dataset in multiscale["datasets"]]
    first, *coarser = (getattr(group.get(path), "shape", ()) for path in paths)
    known = {"labels", *(path.split("/")[0] for path in paths)}
    return {
        "multiscale": {key: value for key, value in multiscale.items() if key not in _MADE_ANEW},
        "level_attributes": {
            key: value
            for key, value in group[paths[0]].attrs.items()
            if key not in (COMPLETE_KEY, DIMENSIONS_KEY, *ATTRIBUTES)
        },
        "levels": tuple(shape for shape in coarser if len(shape) == len(first)),
        "labels_folder": folder / "labels" if is_zarr_store(folder / "labels") else None,
        "others": tuple(
            sorted(each.name for each in folder.iterdir() if each.name not in known and is_zarr_store(each))
        ),
    }


def read(source: Input, options: ReadOptions) -> Contents:
    if not source.is_folder:
        raise Refusal("a Zarr store is a folder, and this is a file. Unpack it first.")
    root = source.path.resolve()
    with python_warnings.catch_warnings(action="ignore"):
        images = images_in(open_node(root))
    if not images:
        raise Refusal("it is a Zarr group without arrays. Name another store.")
    names = [image.path for image in images]
    descriptions = [
        f"{each.path} {show_shape(each.shape[::-1]) if hasattr(each, 'shape') else 'image'}"
        for each in images
    ]
    node = images[choose(descriptions, options.series, f"it holds {len(images)} arrays or images", names)]
    warnings: list[str] = []
    attributes = dict(node.attrs)
    notes = str(attributes.pop(NOTES_KEY, ""))
    if isinstance(node, zarr.Array):
        array: Any = node
        dimensions = attributes.pop(DIMENSIONS_KEY, getattr(node.metadata, "dimension_names", None))
        axes = NamedAxes.of(array.shape, letters_by_name(dimensions or ()), options.axes)
        header = axes.header(array.dtype)
        attributes.pop(COMPLETE_KEY, None)
        extras = {}
    else:
        multiscale = ome_of(node)["multiscales"][0]
        if (array := node.get(multiscale["datasets"][0]["path"])) is None:
            raise damaged("its full-resolution level is missing")
        header, axes = ome_header(multiscale, array, options, warnings)
        ome = attributes.pop("ome", None) or {
            key: attributes.pop(key) for key in _OME_KEYS if key in attributes
        }
        dimensions = [axis["name"] for axis in described_axes(multiscale, array.ndim)]
        extras = _extras(node, multiscale, root / node.path)
        extras["ome"] = {key: value for key, value in ome.items() if key not in ("multiscales", "version")}
    # Zarr reads a lost chunk as zeros. Only a store that is known to have had them all can be checked.
    written, expected = stored_chunks(array, root / array.path)
    if array.attrs.get(COMPLETE_KEY) == list(array.chunks) and written < expected:
        raise Refusal(
            f"it has only {written} of its {expected} chunks. Copy it again; "
            f"or, if they were emptied on purpose, remove its attribute {COMPLETE_KEY}."
        )
    check_chunks(written, expected, math.prod(array.shape) * array.dtype.itemsize)
    packed = _packed(array, header.dtype)
    attributes = packed.inherited(attributes)
    header = with_notes(packed.describe(header), notes, warnings, own_geometry=node is array)
    if node is not array:
        header = imaging_in(multiscale, ome).onto(header)
    native = ZarrNative(
        array.metadata.zarr_format,
        node is not array,
        attributes,
        header,
        axes,
        _names(dimensions, axes, options),
        **extras,
    )
    planes = ZarrPlanes(root / array.path, axes, packed)
    check_memory(array.chunks[::-1], header.dtype)
    thickness = array.chunks[axes.spatial[2]] if axes.spatial[2] >= 0 else 1
    fill, cached = fill_by_slab(header, partial(planes.read_from, array), thickness)
    # A chunk as stored and as decoded, with one on its way out.
    work_bytes = 3 * min(max(_chunk_bytes(array), CACHE_BYTES), array.nbytes) + cached
    return Contents(
        replace(header, native=native), fill, warnings, True, planes, work_bytes, bool(native.others)
    )
