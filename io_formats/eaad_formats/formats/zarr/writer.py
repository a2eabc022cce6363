"""Writing Zarr: a plain array for .zarr, an OME image for .ome.zarr or when the source was one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from eaad_formats.core.axes import time_and_channel
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.inputs import is_zarr_store
from eaad_formats.core.notes import notes_of, placement_warning
from eaad_formats.core.output import Output
from eaad_formats.core.registry import suffix_of
from eaad_formats.core.space import IDENTITY, LONG_UNITS, METRES
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.zarr.reader import COMPLETE_KEY, NOTES_KEY, ZarrNative, holds_several, open_node

_SLAB_BYTES = 1 << 23
_MOST_PLANES = 32
_CHUNK_WIDTH = 256


@dataclass(frozen=True)
class SharedPlanes:
    """Writes into a store that is being made. It can be sent to other processes."""

    name: str
    path: Path
    shape: tuple[int, ...]
    series_order: tuple[int, ...]
    """The series axis behind each of the array's leading axes."""
    chunk_planes: int
    warnings: tuple[str, ...]

    def write(self, frame: int, z0: int, block: np.ndarray) -> None:
        """Store planes [z, y, x]. They must start and end on multiples of `chunk_planes`, or at the top."""
        z1 = z0 + len(block)
        aligned = z0 % self.chunk_planes == 0 and (z1 % self.chunk_planes == 0 or z1 == self.shape[2])
        if not aligned or not 0 <= z0 <= z1 <= self.shape[2] or block.shape[1:] != self.shape[1::-1]:
            raise ValueError(f"a block of shape {block.shape} at plane {z0} does not fill whole chunks")
        position = np.unravel_index(frame, self.shape[3:], order="F")
        with blame(self.name, "write"):
            array = open_node(self.path, writable=True).with_config({"write_empty_chunks": True})
            leading = (int(position[axis]) for axis in self.series_order)
            array[*leading, z0:z1] = block.astype(array.dtype, casting="safe", copy=False)

    def finish(self) -> None:
        """Make sure that every chunk was written."""
        for leftover in self.path.rglob("*.partial"):  # From a worker that was killed.
            leftover.unlink()
        array = open_node(self.path)
        if (written := array.nchunks_initialized) < array.nchunks:
            raise Refusal(f"only {written} of its {array.nchunks} chunks were written. Run the job again.")


def _is_ome(path: Path, header: Header) -> bool:
    return suffix_of(path) == ".ome.zarr" or (isinstance(header.native, ZarrNative) and header.native.is_ome)


def check(path: Path, header: Header | None) -> None:
    if path.is_dir() and any(path.iterdir()) and not is_zarr_store(path):
        raise Refusal(
            "it is a folder that is not a Zarr store, and will not be replaced. Choose another name."
        )
    if path.is_dir() and is_zarr_store(path) and holds_several(path):
        raise Refusal("it holds several arrays, or labels, and will not be replaced. Choose another name.")
    if header and _is_ome(path, header):
        time_and_channel(header, "OME-Zarr")


def _multiscale(header: Header, letters: str, order: tuple[int, ...]) -> dict[str, Any]:
    geometry = header.geometry
    axes, scale = [], []
    for index in order:
        series, is_time = header.series[index], letters[index] == "T"
        axes.append({"name": letters[index].lower(), "type": "time" if is_time else "channel"})
        axes[-1] |= {"unit": LONG_UNITS[series.unit]} if is_time and series.unit in LONG_UNITS else {}
        scale.append((is_time and series.step) or 1.0)
    unit = {"unit": LONG_UNITS.get(geometry.unit, geometry.unit)} if geometry.unit in METRES else {}
    axes += [{"name": name, "type": "space", **unit} for name in "zyx"]
    steps = [{"type": "scale", "scale": [*scale, *(geometry.spacing or (1.0, 1.0, 1.0))[::-1]]}]
    if geometry.origin and _fits_ome(geometry):
        steps.append({"type": "translation", "translation": [*[0.0] * len(order), *geometry.origin[::-1]]})
    return {"name": "", "axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}


def _fits_ome(geometry: Geometry) -> bool:
    return not geometry.space and geometry.directions in (None, IDENTITY)


def create(output: Output, header: Header) -> SharedPlanes:
    """An empty store with all of its metadata."""
    native = header.native if isinstance(header.native, ZarrNative) else None
    version: Any = output.zarr_version or (native.version if native else 3)
    if version not in (2, 3):
        raise Refusal(f"there is no Zarr version {version}. Choose 2 or 3.")
    geometry, place = header.geometry, output.places[0].absolute()
    is_ome = _is_ome(output.names[0], header)
    inherited = native and (native.shape, native.is_ome) == (header.shape, is_ome)
    kept = native.attributes if native and inherited else {}
    order = tuple(range(len(header.series)))[::-1]
    warnings: list[str] = []
    if is_ome:
        letters = time_and_channel(header, "OME-Zarr")
        if letters == "TC":
            order = order[::-1]
            warnings.append("OME-Zarr fixes the order of axes: channels will be read back before time.")
        multiscale = _multiscale(header, letters, order)
        names = [axis["name"] for axis in multiscale["axes"]]
        stated = _fits_ome(geometry) and geometry.spacing and geometry.unit in (None, *METRES)
        notes = notes_of(header, series=letters != "TC", geometry=not stated)
        ome = {"multiscales": [multiscale | ({"version": "0.4"} if version == 2 else {})], **kept}
        attributes = ome if version == 2 else {"ome": {"version": "0.5", **ome}}
        attributes |= {NOTES_KEY: notes} if notes else {}
        zarr.create_group(LocalStore(place), zarr_format=version, attributes=attributes)
        place, attributes = place / "0", {}
        warnings += [] if _fits_ome(geometry) else placement_warning(geometry, "OME-Zarr")
    else:
        names = [*(f"axis{index + 3}" for index in order), "z", "y", "x"]
        notes = notes_of(header, series=True, geometry=geometry != Geometry())
        attributes = kept | ({NOTES_KEY: notes} if notes else {})
        if geometry != Geometry():
            warnings.append(
                "only eaad reads the geometry of a plain Zarr array; .ome.zarr has a standard scale."
            )
    width, height, depth = header.shape[:3]
    planes = max(1, min(_SLAB_BYTES // (width * height * header.dtype.itemsize), _MOST_PLANES, depth))
    chunks = (*[1] * len(order), planes, min(height, _CHUNK_WIDTH), min(width, _CHUNK_WIDTH))
    options: dict[str, Any] = {
        "compressors": ZstdCodec(level=1, checksum=True),
        "dimension_names": names,
    }
    if version == 2:
        options = {
            "compressors": {"id": "zlib", "level": 1},
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        }
    zarr.create_array(
        LocalStore(place),
        shape=(*(header.shape[3 + index] for index in order), depth, height, width),
        dtype=header.dtype,
        chunks=chunks,
        fill_value=0,
        zarr_format=version,
        attributes=attributes | {COMPLETE_KEY: list(chunks)},
        **options,
    )
    name = str(output.names[0])
    return SharedPlanes(name, place, header.shape, order, planes, tuple(warnings))


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    store = create(output, header)
    depth = header.shape[2]
    slab = np.empty((store.chunk_planes, *header.shape[1::-1]), header.dtype)
    for index, plane in enumerate(plane for block in blocks for plane in block):
        frame, z = divmod(index, depth)
        row = z % len(slab)
        slab[row] = plane
        if row == len(slab) - 1 or z == depth - 1:
            store.write(frame, z - row, slab[: row + 1])
    return list(store.warnings)
