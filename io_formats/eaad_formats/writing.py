"""Checking an output, and handing blocks to its format's writer."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from eaad_formats.core import registry
from eaad_formats.core.atomic import atomic_paths, check_path, is_special, retire
from eaad_formats.core.companions import check_companions, companions_of, write_companions
from eaad_formats.core.errors import Refusal, blame, one_line
from eaad_formats.core.imaging import Imaging
from eaad_formats.core.opened import MAX_AXES, show_shape
from eaad_formats.core.output import Output, WriteOptions, refers_to
from eaad_formats.core.output_set import output_set
from eaad_formats.core.registry import Format, PathLike
from eaad_formats.core.space import vector
from eaad_formats.core.volume import Geometry, Header, SeriesAxis, Volume

if TYPE_CHECKING:
    from eaad_formats.formats.zarr.writer import SharedPlanes


class _CallersError(BaseException):
    """Carries an error from the code that makes the blocks past `blame`: it is not the file's fault."""


def _shown(path: PathLike) -> str:
    return "standard output" if os.fspath(path) == "-" else os.fspath(path)


def _folder_format(path: PathLike, name: str) -> Format:
    if name not in registry.FOLDER_FORMATS:
        raise Refusal(
            f"--format takes {' or '.join(registry.FOLDER_FORMATS)}, not {name!r}. A suffix picks any other."
        )
    if os.fspath(path) == "-" or is_special(Path(path)) or registry.is_volume_path(path):
        raise Refusal(f"--format {name} writes a folder. Name one, without a volume's suffix.")
    return registry.FOLDER_FORMATS[name]


def _format_for(path: PathLike, options: WriteOptions) -> Format:
    if options.format:
        return _folder_format(path, options.format)
    if os.fspath(path) == "-":
        if sys.stdout is None or sys.stdout.isatty():
            raise Refusal("a terminal cannot show a volume. Pipe or redirect it, or name a file.")
        return registry.NRRD
    special = is_special(Path(path))
    format = registry.format_by_suffix(path) or (registry.NRRD if special else None)
    if format is None:
        suffixes = " ".join(format.suffixes[0] for format in registry.FORMATS if format.writer)
        raise Refusal(
            f"its suffix names no format. Use .nii.gz or one of {suffixes}, or --format for a folder."
        )
    if format is registry.DICOM:
        raise Refusal("DICOM is not written as one file. Name a folder, and give --format dicom.")
    if format.writer is None:
        raise Refusal(f"{format.name} can be read but not written. Use a format such as .nii.gz or .ome.tif.")
    if format.seeks and special:
        raise Refusal(f"{format.name} cannot be written to a pipe or a device. Name a file, or use NRRD.")
    return format


def _stored_type(format: Format, dtype: np.dtype, more: Sequence[str]) -> np.dtype:
    """The narrowest of the format's types that holds every value of `dtype`."""
    if dtype.name in (*format.dtypes, *more):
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


def _stored_header(format: Format, header: Header, more_types: Sequence[str]) -> Header:
    shape = tuple(map(int, header.shape))
    if not 3 <= len(shape) <= MAX_AXES or min(shape) < 1:
        raise Refusal(f"a volume cannot have the size {show_shape(shape)}. Give it x, y and z axes.")
    if header.lattice != "cc" and not format.keeps_notes:
        raise Refusal(f"{format.name} cannot record the BCC lattice. Use .nrrd, or convert --lattice cc.")
    extra = len(shape) - 3
    return replace(
        header,
        shape=shape,
        dtype=_stored_type(format, np.dtype(header.dtype), more_types),
        series=(*header.series, *[SeriesAxis()] * extra)[:extra],
        geometry=_plain_geometry(header.geometry),
    )


def _check_pack(format: Format, header: Header | None, pack: str) -> None:
    if "pack" not in format.writing:
        raise Refusal("--pack is for NIfTI, which has a slope and an intercept. Name it .nii or .nii.gz.")
    if pack not in registry.INTEGERS[:4] or (header and header.dtype.kind == "c"):
        raise Refusal(f"--pack stores real values as {', '.join(registry.INTEGERS[:4])}.")


@dataclass(frozen=True)
class _Plan:
    format: Format
    writer: ModuleType
    names: list[Path]
    """Empty for standard output."""
    options: WriteOptions

    @classmethod
    def of(cls, path: PathLike, options: WriteOptions) -> _Plan:
        format = _format_for(path, options)
        writer = format.load(format.writer or "")
        more = writer.data_files(Path(path), options.compress) if hasattr(writer, "data_files") else []
        return cls(format, writer, [] if os.fspath(path) == "-" else [Path(path), *more], options)

    @property
    def has_sidecars(self) -> bool:
        """Whether there is a place for them beside it. DICOM holds all that they would say."""
        return bool(self.names) and not is_special(self.names[0]) and self.format is not registry.DICOM_SERIES

    def check(self, header: Header | None) -> Any:
        """Gives the header as it will be stored."""
        if header:
            more_types = self.writer.more_types(header) if hasattr(self.writer, "more_types") else ()
            header = _stored_header(self.format, header, more_types)
        if self.options.pack:
            _check_pack(self.format, header, self.options.pack)
        for name in self.names:  # First, as it puts back what a killed run has hidden.
            check_path(name, True, self.format.is_folder, self.names[0])
        if hasattr(self.writer, "check"):
            self.writer.check(self.names[0], header)
        for name in self.names:
            check_path(name, self.options.force, self.format.is_folder, self.names[0])
        if header and self.has_sidecars:
            check_companions(self.names, header, self.options.force)
        return header

    def open(self, header: Header, stack: ExitStack, warnings: list[str]) -> Output:
        """All that is written to it joins the output set when `stack` closes without an error."""
        places = stack.enter_context(atomic_paths(self.names, self.options.force, self.format.is_folder))
        if self.has_sidecars:
            warnings += write_companions(self.names, header, self.options.force)
        if len(self.names) > 1:
            self._retire_other_data_file()
        return Output(self.names or [Path("-")], places, stack, self.options)

    def _retire_other_data_file(self) -> None:
        """That of the old header has another name if only one of the two is compressed."""
        with suppress(Refusal):  # It is in other use.
            for path in self.writer.data_files(self.names[0], not self.options.compress):
                if path not in self.names and refers_to(self.names[0], path) and not path.is_symlink():
                    retire(path, self.names[0])

    def warnings(self, given: Header, stored: Header, own: Iterable[str]) -> tuple[str, ...]:
        found, path = list(own), self.names[0] if self.names else Path("-")
        if stored.dtype.name != (name := np.dtype(given.dtype).name):
            found.insert(0, f"{self.format.name} has no {name}, so the values are stored as {stored.dtype}.")
        if stale := [each.suffix for each in given.companions if each.frames not in (None, given.frames)]:
            found.append(
                f"the input's {' and '.join(stale)} describe another number of volumes, and are left out."
            )
        if self.format is not registry.ZARR and getattr(given.native, "labels_folder", None):
            found.append("the input's labels are kept only in OME-Zarr.")
        lost = [] if self.format.keeps_notes else Imaging.of(given).in_words
        if getattr(given.native, "format", None) != self.format.name:
            lost += getattr(given.native, "only_here", ())
        if lost:
            found.append(f"{self.format.name} has no room for the input's {one_line(', '.join(lost))}.")
        for option in ("compress", "zarr_version"):
            if getattr(self.options, option) and option not in self.format.writing:
                hint = " Name it .nii.gz." * (option == "compress" and registry.suffix_of(path) == ".nii")
                found.append(f"{option.replace('_', '-')} has no effect on {self.format.name}.{hint}")
        return tuple(f"{_shown(path)}: {warning}" for warning in found)


def check_output(path: PathLike, header: Header | None = None, force: bool = False, **options: Any) -> None:
    """Raise now whatever can be known to go wrong when writing this later. `options` are `WriteOptions`."""
    with blame(_shown(path), "write"), output_set():
        _Plan.of(path, WriteOptions(force, **options)).check(header)


def sidecars_of(path: PathLike, header: Header, **options: Any) -> dict[Path, bytes]:
    """What would be written beside this output."""
    with blame(_shown(path), "write"):
        plan = _Plan.of(path, WriteOptions(**options))
        return companions_of(plan.names[0], header) if plan.has_sidecars else {}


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


def write_blocks(
    path: PathLike, header: Header, blocks: Iterable[np.ndarray], **options: Any
) -> tuple[str, ...]:
    """Write blocks [z, y, x], frame after frame, and return warnings about what the format could not keep.

    `-` is NRRD on standard output. `options` are `WriteOptions`.
    """
    warnings: list[str] = []
    try:
        with output_set(), blame(_shown(path), "write"), ExitStack() as stack:
            plan = _Plan.of(path, WriteOptions(**options))
            stored = plan.check(header)
            checked = _checked(blocks, header, stored.dtype)
            warnings[:0] = plan.writer.write(plan.open(stored, stack, warnings), stored, checked)
            next(checked, None)  # The input's checksum may still fail after its last plane.
    except _CallersError as carrier:
        raise carrier.args[0] from carrier.args[0].__cause__
    return plan.warnings(header, stored, warnings)


@contextmanager
def shared_output(
    path: PathLike, header: Header, force: bool = False, zarr_version: int | None = None
) -> Iterator[SharedPlanes]:
    """A Zarr store that several processes fill. It gets its name once every chunk is there."""
    warnings: list[str] = []
    with output_set(), ExitStack() as stack:
        with blame(_shown(path), "write"):
            plan = _Plan.of(path, WriteOptions(force, zarr_version=zarr_version))
            if plan.format is not registry.ZARR:
                raise Refusal("only Zarr can be written by several processes. Name it .zarr or .ome.zarr.")
            stored = plan.check(header)
            store = plan.writer.create(plan.open(stored, stack, warnings), stored)
        yield replace(store, warnings=plan.warnings(header, stored, [*store.warnings, *warnings]))
        with blame(_shown(path), "write"):
            store.finish()


def write(path: PathLike, volume: Volume, **options: Any) -> tuple[str, ...]:
    """`write_blocks` for a volume in memory. Shape and type are the array's."""
    volume = volume.with_data(volume.data[:, :, np.newaxis] if volume.data.ndim == 2 else volume.data)
    return write_blocks(path, volume.header, volume.blocks(1), **options)
