"""Checking an output, and handing blocks to its format's writer."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eaad_formats.core import registry
from eaad_formats.core.atomic import atomic_paths, check_path, is_special
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.opened import MAX_AXES, OpenVolume, show_shape
from eaad_formats.core.output import Output
from eaad_formats.core.registry import Format, PathLike
from eaad_formats.core.space import vector
from eaad_formats.core.volume import Geometry, Header, SeriesAxis, Volume

if TYPE_CHECKING:
    from eaad_formats.formats.zarr.writer import SharedPlanes


class _CallersError(BaseException):
    """Carries an error from the code that makes the blocks past `blame`: it is not the file's fault."""


def _shown(path: PathLike) -> str:
    return "standard output" if os.fspath(path) == "-" else os.fspath(path)


def _format_for(path: PathLike) -> Format:
    if os.fspath(path) == "-":
        if sys.stdout is None or sys.stdout.isatty():
            raise Refusal("a terminal cannot show a volume. Pipe or redirect it, or name a file.")
        return registry.NRRD
    special = is_special(Path(path))
    format = registry.format_by_suffix(path) or (registry.NRRD if special else None)
    if format is None:
        suffixes = " ".join(format.suffixes[0] for format in registry.FORMATS if format.writer)
        raise Refusal(f"its suffix names no format. Use .nii.gz or one of {suffixes}.")
    if format.seeks and special:
        raise Refusal(f"{format.name} cannot be written to a pipe or a device. Name a file, or use NRRD.")
    return format


def _stored_type(format: Format, dtype: np.dtype) -> np.dtype:
    """The narrowest of the format's types that holds every value of `dtype`."""
    if dtype.name in format.dtypes:
        return np.dtype(dtype.name)
    if dtype.name in registry.COMPLEX_TYPES:
        raise Refusal(f"{format.name} cannot hold complex numbers. Use .nii.gz, .nrrd or .npy.")
    if dtype.kind not in "biuf":
        raise Refusal(f"only numbers can be written, not {dtype}. Convert the array first.")
    for name in format.dtypes if dtype.itemsize < 8 else ():
        if np.can_cast(dtype, name):
            return np.dtype(name)
    raise Refusal(f"{format.name} cannot hold {dtype.name}. Use --dtype float32, or a format such as .nrrd.")


def _plain_geometry(geometry: Geometry) -> Geometry:
    """Python floats throughout, and nothing that would make an unreadable file."""
    spacing, origin = (None if v is None else vector(v) for v in (geometry.spacing, geometry.origin))
    geometry = replace(geometry, spacing=spacing, origin=origin)
    if geometry.directions is not None:
        x, y, z = map(vector, geometry.directions)
        geometry = replace(geometry, directions=(x, y, z))
    if not np.isfinite(geometry.affine).all() or min(spacing or (1,)) <= 0:
        raise Refusal("its spacing must be positive and its geometry finite. Correct the header.")
    return geometry


def _stored_header(format: Format, header: Header) -> Header:
    shape = tuple(map(int, header.shape))
    if not 3 <= len(shape) <= MAX_AXES or min(shape) < 1:
        raise Refusal(f"a volume cannot have the size {show_shape(shape)}. Give it x, y and z axes.")
    if header.lattice != "cc" and not format.keeps_notes:
        raise Refusal(f"{format.name} cannot record the BCC lattice. Use .nrrd, or convert --lattice cc.")
    extra = len(shape) - 3
    return replace(
        header,
        shape=shape,
        dtype=_stored_type(format, np.dtype(header.dtype)),
        series=(*header.series, *[SeriesAxis()] * extra)[:extra],
        geometry=_plain_geometry(header.geometry),
    )


def _prepare(
    path: PathLike, header: Header | None, force: bool, compress: bool
) -> tuple[Format, list[Path], Header | None]:
    """The format, the files that it will write, and the header as it will store it."""
    format = _format_for(path)
    if format.writer is None:
        raise Refusal(f"{format.name} can be read but not written. Use a format such as .nii.gz or .nrrd.")
    writer = format.load(format.writer)
    names = [Path(path)]
    if hasattr(writer, "companions"):
        names += writer.companions(names[0], compress)
    header = header and _stored_header(format, header)
    if hasattr(writer, "check"):
        writer.check(names[0], header)
    for name in names if os.fspath(path) != "-" else ():
        check_path(name, force, folder=format is registry.ZARR)
    return format, names, header


def check_output(
    path: PathLike, header: Header | None = None, force: bool = False, compress: bool = False
) -> None:
    """Raise now whatever can be known to go wrong when writing this later."""
    with blame(_shown(path), "write"):
        _prepare(path, header, force, compress)


def check_input_survives(path: PathLike, source: OpenVolume, compress: bool = False) -> None:
    """An output may replace its whole input, but no part of it, and nothing that was not read."""
    if "-" in (os.fspath(path), str(source.origin.path)):
        return
    with blame(_shown(path), "write"):
        written = {name.resolve() for name in _prepare(path, None, True, compress)[1]}
        read = source.origin.path.resolve()
        if read in written:
            harmed = source.origin.is_one_of_several
        else:
            parts = {*(each.resolve() for each in source.origin.companions), *read.parents}
            harmed = bool(parts & written)
        if harmed:
            raise Refusal(f"writing it would destroy data in {source.name}. Choose another name.")


def _checked(blocks: Iterable[np.ndarray], header: Header, stored: np.dtype) -> Iterator[np.ndarray]:
    """The caller's blocks in the stored type, with proof that they add up to the header's volume."""
    width, height, depth = header.shape[:3]
    done, total = 0, depth * header.frames
    try:
        for block in blocks:
            fits = block.shape[1:] == (height, width) and done % depth + len(block) <= depth
            if not fits or block.dtype.name != np.dtype(header.dtype).name or done + len(block) > total:
                raise ValueError(f"a {block.dtype} block of shape {block.shape} does not fit at plane {done}")
            done += len(block)
            if len(block):
                yield np.ascontiguousarray(block, stored)
            del block
        if done != total:
            raise ValueError(f"the blocks hold {done} of {total} planes")
    except Exception as error:
        raise _CallersError(error) from None


def _named(
    warnings: Iterable[str], path: PathLike, format: Format, given: Header, stored: Header
) -> tuple[str, ...]:
    if stored.dtype.name != (name := np.dtype(given.dtype).name):
        warnings = [f"{format.name} has no {name}, so the values are stored as {stored.dtype}.", *warnings]
    return tuple(f"{_shown(path)}: {warning}" for warning in warnings)


def write_blocks(
    path: PathLike,
    header: Header,
    blocks: Iterable[np.ndarray],
    force: bool = False,
    compress: bool = False,
    zarr_version: int | None = None,
) -> tuple[str, ...]:
    """Write blocks [z, y, x], frame after frame, and return warnings about what the format could not keep.

    `-` is NRRD on standard output. `compress` applies to NRRD, MetaImage and TIFF. `zarr_version` is 2 or 3;
    by default that of a Zarr source, or else 3.
    """
    try:
        with blame(_shown(path), "write"), ExitStack() as stack:
            format, names, stored = _prepare(path, header, force, compress)
            assert stored and format.writer
            places = []
            if os.fspath(path) != "-":
                places = stack.enter_context(atomic_paths(names, force, folder=format is registry.ZARR))
            output = Output(names, places, stack, compress, zarr_version)
            checked = _checked(blocks, header, stored.dtype)
            warnings = format.load(format.writer).write(output, stored, checked)
            next(checked, None)  # The input's checksum may still fail after its last plane.
    except _CallersError as carrier:
        raise carrier.args[0] from carrier.args[0].__cause__
    return _named(warnings, path, format, header, stored)


@contextmanager
def shared_output(
    path: PathLike, header: Header, force: bool = False, zarr_version: int | None = None
) -> Iterator[SharedPlanes]:
    """A Zarr store that several processes fill. It gets its name once every chunk is there."""
    with ExitStack() as stack:
        with blame(_shown(path), "write"):
            format, names, stored = _prepare(path, header, force, False)
            if format is not registry.ZARR:
                raise Refusal("only Zarr can be written by several processes. Name it .zarr or .ome.zarr.")
            assert stored and format.writer
            places = stack.enter_context(atomic_paths(names, force, folder=True))
            store = format.load(format.writer).create(
                Output(names, places, stack, False, zarr_version), stored
            )
        yield replace(store, warnings=_named(store.warnings, path, format, header, stored))
        with blame(_shown(path), "write"):
            store.finish()


def write(
    path: PathLike,
    volume: Volume,
    force: bool = False,
    compress: bool = False,
    zarr_version: int | None = None,
) -> tuple[str, ...]:
    """`write_blocks` for a volume in memory. Shape and type are the array's."""
    volume = volume.with_data(volume.data[:, :, np.newaxis] if volume.data.ndim == 2 else volume.data)
    return write_blocks(path, volume.header, volume.blocks(1), force, compress, zarr_version)
