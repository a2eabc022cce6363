"""Writing Zarr: a plain array for .zarr, an OME image for .ome.zarr or when the source was one."""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from eaad_formats.core.axes import NamedAxes, folded, time_and_channel
from eaad_formats.core.binary import slabs
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.imaging import Channel, channels_in
from eaad_formats.core.notes import notes_of, placement_warning
from eaad_formats.core.output import Output
from eaad_formats.core.registry import suffix_of
from eaad_formats.core.space import METRES
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.zarr.arrays import new_array, open_node
from eaad_formats.formats.zarr.labels import copy_labels
from eaad_formats.formats.zarr.ome import (
    as_attributes,
    fits_ome,
    has_ome_order,
    multiscale_of,
    ome_of,
    omero_of,
)
from eaad_formats.formats.zarr.pyramid import Level, fill_level, levels_for, levels_like, ranges_of_channels
from eaad_formats.formats.zarr.reader import COMPLETE_KEY, DIMENSIONS_KEY, NOTES_KEY, ZarrNative
from eaad_formats.formats.zarr.replacing import check_store

_SLAB_BYTES = 1 << 23
_MOST_PLANES = 32
_CHUNK_WIDTH = 256


@dataclass(frozen=True)
class SharedPlanes:
    """Writes into a store that is being made. It can be sent to other processes."""

    name: str
    paths: tuple[Path, ...]
    """The array, and then its coarser levels."""
    shape: tuple[int, ...]
    axes: NamedAxes
    swapped: bool
    """Whether the array has its two series axes the other way round."""
    levels: tuple[Level, ...]
    chunk_planes: int
    warnings: tuple[str, ...]
    channels: Sequence[Channel] = ()
    """Those that are still to be described, which takes their values."""

    def write(self, frame: int, z0: int, block: np.ndarray) -> None:
        """Store planes [z, y, x]. They must start and end on multiples of `chunk_planes`, or at the top."""
        z1 = z0 + len(block)
        aligned = z0 % self.chunk_planes == 0 and (z1 % self.chunk_planes == 0 or z1 == self.shape[2])
        if not aligned or not 0 <= z0 <= z1 <= self.shape[2] or block.shape[1:] != self.shape[1::-1]:
            raise ValueError(f"a block of shape {block.shape} at plane {z0} does not fill whole chunks")
        if self.swapped:
            frame = frame % self.shape[3] * self.shape[4] + frame // self.shape[3]
        with blame(self.name, "write"):
            array = open_node(self.paths[0], writable=True)
            planes = block.astype(array.dtype, casting="safe", copy=False)
            array[self.axes.index(frame, z0, z1)] = self.axes.from_planes(planes)

    def finish(self) -> None:
        """Make sure that every chunk was written, and work out the coarser levels."""
        for leftover in self.paths[0].rglob("*.partial"):  # From a worker that was killed.
            leftover.unlink()
        arrays = [open_node(path, writable=True) for path in self.paths]
        if (written := arrays[0].nchunks_initialized) < arrays[0].nchunks:
            raise Refusal(
                f"only {written} of its {arrays[0].nchunks} chunks were written. Run the job again."
            )
        for fine, coarse, level in zip(arrays, arrays[1:], self.levels[1:], strict=False):
            fill_level(fine, coarse, level.ratios)
        if self.channels:
            group = open_node(self.paths[0].parent, writable=True)
            omero = omero_of(self.channels, ranges_of_channels(arrays[-1], self.axes))
            group.attrs.update(as_attributes(ome_of(group) | {"omero": omero}, group.metadata.zarr_format))


def _native(header: Header | None) -> ZarrNative | None:
    """What the source had, if this is still its grid."""
    native = header and header.native
    return (
        native if header and isinstance(native, ZarrNative) and native.meaning.shape == header.shape else None
    )


def _is_ome(path: Path, header: Header) -> bool:
    return suffix_of(path) == ".ome.zarr" or (isinstance(header.native, ZarrNative) and header.native.is_ome)


def check(path: Path, header: Header | None) -> None:
    if path.is_dir() and any(path.iterdir()):
        native = _native(header)
        check_store(path, header is not None, native.labels_folder if native else None)
    if header and _is_ome(path, header):
        time_and_channel(header, "OME-Zarr")


def _new_axes(header: Header, is_ome: bool) -> tuple[NamedAxes, list[str]]:
    if not is_ome:
        return NamedAxes.usual(header), [
            *(f"axis{a}" for a in range(len(header.shape) - 1, 2, -1)),
            "z",
            "y",
            "x",
        ]
    sizes = dict(zip("XYZ" + time_and_channel(header, "OME-Zarr"), folded(header).shape, strict=True))
    letters = "".join(letter for letter in "TCZYX" if letter in sizes)
    return NamedAxes(letters, tuple(sizes[letter] for letter in letters)), list(letters.lower())


def _carry_labels(place: Path, header: Header, version: int) -> list[str]:
    source = header.native if isinstance(header.native, ZarrNative) else None
    if not source or not source.is_ome:
        return []
    warnings = [f"the input's {', '.join(source.others[:3])} are not carried along."] if source.others else []
    if source.labels_folder and source.meaning.shape != header.shape:
        return [*warnings, "the input's labels are on another grid, and are left out."]
    if source.labels_folder:
        with python_warnings.catch_warnings(action="ignore"):
            copy_labels(source.labels_folder, place / "labels", version)
        warnings += ["its labels keep the input's scale."] * (source.meaning.geometry != header.geometry)
    return warnings


def create(output: Output, header: Header) -> SharedPlanes:
    """An empty store with all of its metadata and labels. A source's order of axes is kept."""
    version: Any = output.options.zarr_version or (
        header.native.version if isinstance(header.native, ZarrNative) else 3
    )
    if version not in (2, 3):
        raise Refusal(f"there is no Zarr version {version}. Choose 2 or 3.")
    geometry, place = header.geometry, output.places[0].absolute()
    is_ome, native = _is_ome(output.names[0], header), _native(header)
    native = native if native and native.is_ome == is_ome else None
    inherits = native and (has_ome_order(native.axes) or not is_ome)
    axes, names = (native.axes, native.names) if native and inherits else _new_axes(header, is_ome)
    swapped = is_ome and not inherits and time_and_channel(header, "OME-Zarr") == "TC"
    kept, warnings = header.native.attributes if isinstance(header.native, ZarrNative) else {}, []
    channels: Sequence[Channel] = ()
    if is_ome:
        levels = (
            levels_like(axes, native.levels)
            if native and inherits and native.levels
            else levels_for(axes, header)
        )
        multiscale = multiscale_of(
            header, axes, names, np.cumprod([each.ratios for each in levels], axis=0).tolist()
        )
        stated = fits_ome(geometry) and geometry.spacing and geometry.unit in (None, *METRES)
        notes = notes_of(header, series=not swapped, geometry=not stated or geometry.origin == (0, 0, 0))
        ome = {
            "multiscales": [(native.multiscale if native else {}) | multiscale],
            **(native.ome if native else {}),
        }
        attributes = kept | as_attributes(ome, version) | ({NOTES_KEY: notes} if notes else {})
        channels = channels_in(header)
        fits = len(channels) == dict(zip(axes.letters, axes.sizes, strict=True)).get("C", 1)
        channels = channels if fits and "omero" not in ome and set(channels) != {Channel()} else ()
        zarr.create_group(LocalStore(place), zarr_format=version, attributes=attributes)
        paths, attributes = (
            [place / str(level) for level in range(len(levels))],
            native.level_attributes if native else {},
        )
        warnings += ["OME-Zarr fixes the order of axes: channels will be read back before time."] * swapped
        warnings += [] if fits_ome(geometry) else placement_warning(geometry, "OME-Zarr")
        warnings += _carry_labels(place, header, version)
    else:
        paths, levels = [place], levels_like(axes, ())
        notes = notes_of(header, series=True, geometry=geometry != Geometry())
        attributes = (
            kept | ({NOTES_KEY: notes} if notes else {}) | ({DIMENSIONS_KEY: names} if version == 2 else {})
        )
        if geometry != Geometry():
            warnings.append(
                "only eaad reads the geometry of a plain Zarr array; .ome.zarr has a standard scale."
            )
    width, height, depth = header.shape[:3]
    planes = max(1, min(_SLAB_BYTES // (width * height * header.dtype.itemsize), _MOST_PLANES, depth))
    extents = dict(zip(axes.spatial, (_CHUNK_WIDTH, _CHUNK_WIDTH, planes), strict=True))
    for path, level in zip(paths, levels, strict=True):
        chunks = [min(size, extents.get(axis, 1)) for axis, size in enumerate(level.sizes)]
        new_array(
            path, level.sizes, header.dtype, chunks, version, names, attributes | {COMPLETE_KEY: chunks}
        )
    name = str(output.names[0])
    return SharedPlanes(
        name,
        tuple(paths),
        folded(header).shape,
        axes,
        swapped,
        tuple(levels),
        planes,
        tuple(warnings),
        channels,
    )


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    store = create(output, header)
    for frame, z, slab in slabs(header, blocks, store.chunk_planes):
        store.write(frame, z, slab)
    store.finish()
    return list(store.warnings)
