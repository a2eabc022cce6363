"""Recognising and opening a volume."""

from __future__ import annotations

import itertools
import os
from dataclasses import replace
from pathlib import Path

from eaad_formats.core import registry
from eaad_formats.core.companions import beside, read_companions
from eaad_formats.core.errors import Refusal, blame, damaged
from eaad_formats.core.inputs import Input, files_below, files_in, is_dicom_file, is_zarr_store
from eaad_formats.core.opened import Contents, OpenVolume, Origin, ReadOptions, check_planes, check_shape
from eaad_formats.core.output_set import real_path
from eaad_formats.core.registry import Format, PathLike
from eaad_formats.core.staging import is_moved_aside
from eaad_formats.core.text import as_utf8
from eaad_formats.core.volume import Volume

_DEFAULTS = ReadOptions()


def _name_describes_raw(path: Path) -> bool:
    return bool(registry.RAW.load("raw").described_by(path))


def _recognise_folder(folder: Path) -> Format:
    if is_zarr_store(folder):
        return registry.ZARR
    if registry.format_by_suffix(folder) is registry.ZARR:
        raise damaged("it has no zarr.json, .zarray or .zgroup")
    slices = [path for path in files_in(folder) if registry.format_by_suffix(path) is registry.TIFF]
    others = itertools.islice(files_below(folder, 0 if slices else 4), 200)
    if any(map(is_dicom_file, others)):
        return registry.DICOM
    if slices:
        return registry.TIFF_SLICES
    if any(path.suffix.lower() in registry.PICTURE_SUFFIXES for path in files_in(folder)):
        return registry.PICTURES
    raise Refusal(
        "it is a folder without DICOM files, slices (TIFF, PNG, BMP, JPEG) or a Zarr store. Name a file."
    )


def _recognise(source: Input, options: ReadOptions) -> Format:
    """The content decides. The suffix counts only for formats that have no signature."""
    if source.is_folder:
        return _recognise_folder(source.path)
    named = registry.format_by_suffix(source.path)
    # Raw voxels may begin like any signature by chance, so they are not looked at once they are described.
    if options.shape and (named is registry.RAW or options.offset is not None):
        return registry.RAW
    if named is registry.RAW and _name_describes_raw(source.path):
        return registry.RAW
    head = source.stream().peek(1024)
    if not head:
        raise Refusal("it is empty. Check the step that should have written it.")
    found = registry.format_by_content(head) or registry.format_by_content(as_utf8(head))
    if (
        found is registry.NIFTI
        and head[344:347] not in (b"n+1", b"ni1")
        and head[4:7] not in (b"n+2", b"ni2")
    ):
        found = named or found  # Analyze's four-byte signature is weak.
    if found is registry.HDF5 and named and named.reader == found.reader:
        return named
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")) and not options.shape:
        raise Refusal("it is classic NetCDF or MINC1. Convert it with `nccopy -4` or `mincconvert -2`.")
    if found is None and options.shape:
        return registry.RAW
    if format := found or named:
        return format
    if _name_describes_raw(source.path):
        return registry.RAW
    names = ", ".join(format.name for format in registry.FORMATS if format is not registry.RAW)
    raise Refusal(f"it is in no known format ({names}). For raw voxels, give --shape X Y Z and --raw-dtype.")


def _unused(options: ReadOptions, format: Format) -> list[str]:
    given = [name for name, value in vars(options).items() if value is not None]
    flags = [f"--{name.replace('_', '-')}" for name in given if name not in format.reading]
    return [f"it is {format.name}, which has no use for {', '.join(flags)}."] if flags else []


def _contents(format: Format, source: Input, options: ReadOptions) -> Contents:
    if not format.is_isolated:
        return format.load(format.reader).read(source, options)
    from eaad_formats.core.isolation import read_isolated

    format.require_library()
    return read_isolated(format, source, options)


def open_volume(path: PathLike, options: ReadOptions = _DEFAULTS) -> OpenVolume:
    """Read a volume's header and get ready to read its voxels. `-` is standard input."""
    path = os.fspath(path)
    name = "standard input" if path == "-" else path
    with blame(name or "''", "read"):
        if not path:
            raise Refusal("the name is empty. Name a file.")
        if path != "-" and not Path(path).exists() and is_moved_aside(real_path(path)):
            raise Refusal(
                "a run is replacing it, or was killed while it did. "
                "Run that command again; it first puts the old files back."
            )
        source = Input(path)
        with source.resources:
            format = _recognise(source, options)
            contents = _contents(format, source, options)
            check_shape(contents.header.shape)
            check_planes(contents.header.shape)
            header, warnings = contents.header, [*contents.warnings, *_unused(options, format)]
            sidecars = []
            if not source.is_pipe and format is not registry.DICOM:  # No identifier leaves DICOM unasked.
                header = replace(header, companions=read_companions(source.path, header.frames, warnings))
                sidecars = [beside(source.path, each.suffix) for each in header.companions]
            header = replace(header, read_from=(Path(path).name, format.name))
            contents = replace(contents, header=header, warnings=warnings)
            resources = source.resources.pop_all()
        resources.push(source.resources)  # Streams that are opened later land there.
        is_one_of_several = options.series is not None or contents.shares_file
        origin = Origin(source.path, source.data_files, is_one_of_several, sidecars)
        return OpenVolume(name, format.name, contents, origin, resources)


def read(path: PathLike, options: ReadOptions = _DEFAULTS) -> Volume:
    """A whole volume, with its data indexed [x, y, z, ...]."""
    with open_volume(path, options) as source:
        return source.volume()
