"""Reading Zarr arrays and OME-Zarr images (the full-resolution level), versions 2 and 3."""

from __future__ import annotations

import math
import warnings as python_warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, blame, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import with_notes
from eaad_formats.core.opened import Contents, ReadOptions, check_memory, show_shape
from eaad_formats.core.space import common_unit, unit_name, valid_spacing, vector
from eaad_formats.core.volume import Geometry, Header

NOTES_KEY = "eaad"
COMPLETE_KEY = "eaad_stores_every_chunk"
_CACHE_BYTES = 1 << 25
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T", "c": "C", "channel": "C"}


@dataclass(frozen=True)
class ZarrNative:
    version: int
    is_ome: bool
    attributes: dict[str, Any]
    """A plain array's own attributes, or an OME image's channel names and colours."""
    shape: tuple[int, ...]


def open_node(path: Path, writable: bool = False) -> Any:
    with python_warnings.catch_warnings(action="ignore"):
        return zarr.open(LocalStore(path, read_only=not writable), mode="r+" if writable else "r")


@dataclass(frozen=True)
class ZarrPlanes:
    """Random access to planes. It holds only a path, so it can be sent to other processes."""

    path: Path
    axes: NamedAxes
    dtype: np.dtype

    def read(self, frame: int, z0: int, z1: int) -> np.ndarray:
        """Planes z0 to z1 - 1 of a frame, as a C array [z, y, x]."""
        with blame(str(self.path), "read"):
            return self.read_from(open_node(self.path), frame, z0, z1)

    def read_from(self, array: Any, frame: int, z0: int, z1: int) -> np.ndarray:
        x, y, z = self.axes.spatial
        index: list[Any] = [slice(at, at + 1) for at in self.axes.frame_position(frame)]
        for axis, extent in ((x, slice(None)), (y, slice(None)), (z, slice(z0, z1))):
            if axis >= 0:
                index[axis] = extent
        # zarr-python decodes ten chunks at once, which is too much if they are large.
        with zarr.config.set({"async.concurrency": min(max(_CACHE_BYTES // _chunk_bytes(array), 1), 10)}):
            block = array[tuple(index)].transpose(self.axes.order[::-1])
        shape = [self.axes.sizes[axis] if axis >= 0 else 1 for axis in (y, x)]
        return np.ascontiguousarray(block, self.dtype).reshape(-1, *shape)


def _chunk_bytes(array: Any) -> int:
    return math.prod(array.chunks) * array.dtype.itemsize


def _ome(node: Any) -> dict[str, Any]:
    attributes = dict(node.attrs)
    return attributes.get("ome", attributes)


def _images(node: Any, depth: int = 4) -> list[Any]:
    """The arrays and OME images in a group, as in a plate or in bioformats2raw's layout."""
    if isinstance(node, zarr.Array) or _ome(node).get("multiscales"):
        return [node]
    children = sorted(node.members(), key=lambda member: (len(member[0]), member[0])) if depth else []
    return [image for _, child in children for image in _images(child, depth - 1)]


def holds_several(path: Path) -> bool:
    """Whether a store has more than one array or image. A damaged one has not."""
    with suppress(Exception), python_warnings.catch_warnings(action="ignore"):
        return (path / "labels").is_dir() or len(_images(open_node(path))) > 1
    return False


def _letters(names: Any, types: Any = ()) -> str | None:
    letters = [_LETTERS.get(str(name).lower(), "Q") for name in names or ()]
    for axis, kind in enumerate(types):
        letters[axis] = _LETTERS.get(kind, letters[axis])
    return "".join(letters) if "X" in letters and "Y" in letters else None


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


def _ome_header(
    multiscale: dict[str, Any], array: Any, options: ReadOptions, warnings: list[str]
) -> tuple[Header, NamedAxes]:
    listed = multiscale.get("axes") or list("tczyx"[-array.ndim :])
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    if len(described) != array.ndim:
        raise damaged("its OME axes do not match its array")
    letters = _letters([axis["name"] for axis in described], [axis.get("type") for axis in described])
    axes = NamedAxes.of(array.shape, letters, options.axes)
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
    series = tuple(
        replace(each, step=float(scale[axis]), unit=unit_name(described[axis].get("unit")))
        if each.kind == "time"
        else each
        for each, axis in zip(header.series, axes.others, strict=True)
    )
    return replace(header, geometry=geometry, series=series), axes


def read(source: Input, options: ReadOptions) -> Contents:
    if not source.is_folder:
        raise Refusal("a Zarr store is a folder, and this is a file. Unpack it first.")
    root = source.path.resolve()
    with python_warnings.catch_warnings(action="ignore"):
        images = _images(open_node(root))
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
        dimensions = attributes.pop("_ARRAY_DIMENSIONS", getattr(node.metadata, "dimension_names", None))
        axes = NamedAxes.of(array.shape, _letters(dimensions), options.axes)
        header = axes.header(array.dtype)
        attributes.pop(COMPLETE_KEY, None)
    else:
        multiscale = _ome(node)["multiscales"][0]
        if (array := node.get(multiscale["datasets"][0]["path"])) is None:
            raise damaged("its full-resolution level is missing")
        header, axes = _ome_header(multiscale, array, options, warnings)
        attributes = {key: value for key, value in _ome(node).items() if key == "omero"}
    # Zarr reads a lost chunk as zeros. Only a store that is known to have had them all can be checked.
    if array.attrs.get(COMPLETE_KEY) == list(array.chunks) and array.nchunks_initialized < array.nchunks:
        raise Refusal(
            f"it has only {array.nchunks_initialized} of its {array.nchunks} chunks. Copy it again; "
            f"or, if they were emptied on purpose, remove its attribute {COMPLETE_KEY}."
        )
    header = with_notes(header, notes, warnings, own_geometry=node is array)
    native = ZarrNative(array.metadata.zarr_format, node is not array, attributes, header.shape)
    planes = ZarrPlanes(root / array.path, axes, header.dtype)
    check_memory(array.chunks[::-1], header.dtype)
    depth = header.shape[2]
    thickness = array.chunks[axes.spatial[2]] if axes.spatial[2] >= 0 else 1
    step = max(1, min(thickness, _CACHE_BYTES // (math.prod(header.shape[:2]) * header.dtype.itemsize)))
    slab = lru_cache(1)(lambda frame, start: planes.read_from(array, frame, start, start + step))

    def fill(first: int, out: np.ndarray) -> None:
        frame, z0 = divmod(first, depth)
        for start in range(z0 - z0 % step, z0 + len(out), step):
            low, high = max(start, z0), min(start + step, z0 + len(out))
            out[low - z0 : high - z0] = slab(frame, start)[low - start : high - start]

    # A chunk as stored and as decoded, with one on its way out; the cached planes, old and new.
    cached = step * math.prod(header.shape[:2]) * header.dtype.itemsize
    work_bytes = 3 * min(max(_chunk_bytes(array), _CACHE_BYTES), array.nbytes) + 2 * cached
    return Contents(replace(header, native=native), fill, warnings, True, planes, work_bytes)
