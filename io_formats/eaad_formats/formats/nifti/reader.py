"""Reading NIfTI-1, NIfTI-2 and Analyze, as single files or .hdr/.img pairs."""

from __future__ import annotations

import itertools
import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Header, Nifti2Header

from eaad_formats.core.binary import Packing, binary_contents, real_type
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import PREFIX, with_notes
from eaad_formats.core.opened import Contents, ReadOptions
from eaad_formats.core.registry import sibling, suffix_of
from eaad_formats.core.space import from_affine, valid_spacing
from eaad_formats.core.streams import Stream
from eaad_formats.core.volume import Geometry, Header, Scaling
from eaad_formats.formats.nifti import header as spec

_TYPE_CODES = (2, 4, 8, 16, 32, 64, 256, 512, 768, 1024, 1280, 1792)
_MAX_EXTENSIONS = 1 << 28
_NOT_IN_ANALYZE = ("dim_info", "intent_", "slice_", "xyzt", "toffset", *spec.TRANSFORMS)


def _other_half(source: Input, suffix: str) -> Input:
    """The .img of a .hdr or the reverse; either may be gzipped."""
    gzipped = suffix_of(source.path).endswith(".gz")
    endings = (suffix + ".gz", suffix) if gzipped else (suffix, suffix + ".gz")
    paths: list[Path] = [sibling(source.path, ending) for ending in endings]
    found = next((path for path in paths if path.is_file()), paths[0])
    other = Input(str(source.data_file(found.name).absolute()))
    source.resources.push(other.resources)
    return other


def _read_record(stream: Stream) -> tuple[Any, str]:
    for kind, order in itertools.product((Nifti1Header, Nifti2Header), "<>"):
        if stream.peek(4) == struct.pack(f"{order}i", kind.sizeof_hdr):
            if len(data := stream.read(kind.sizeof_hdr)) < kind.sizeof_hdr:
                raise damaged("its NIfTI header is cut short")
            return kind(data, order, check=False), order
    raise damaged("it does not begin with a NIfTI header")


def _read_extensions(stream: Stream, order: str, end: int, warnings: list[str]) -> list[tuple[int, bytes]]:
    extensions: list[tuple[int, bytes]] = []
    if stream.position + 4 > end or stream.read(4)[:1] in (b"", b"\0"):
        return extensions
    while stream.position + 16 <= end and len(start := stream.read(8)) == 8:
        size, code = struct.unpack(f"{order}ii", start)
        if not 8 <= size <= min(end, _MAX_EXTENSIONS) - stream.position + 8:
            warnings.extend(["a damaged header extension is ignored."] if size else [])
            break
        extensions.append((code, stream.read(size - 8)))
    return extensions


def _geometry(record: Any, shape: tuple[int, ...], warnings: list[str]) -> Geometry:
    """The sform if there is one, then the qform, then spacing alone."""
    unit = spec.LENGTH_UNITS.get(int(record["xyzt_units"]) & 7)
    steps = np.abs(spec.decimals(record["pixdim"][1:4])).tolist()
    if record["sform_code"] > 0:
        if geometry := from_affine(spec.xyz(record, "srow"), unit, steps):
            rank = min(int(record["dim"][0]), 3)
            if not np.allclose(steps[:rank], (geometry.spacing or ())[:rank], rtol=1e-3, atol=0):
                warnings.append("its pixdim and its sform disagree on the spacing; the sform is used.")
            return geometry
        warnings.append("its sform describes no volume, and is ignored.")
    spacing = valid_spacing(steps, shape, warnings)
    if record["qform_code"] > 0:
        if spacing and (geometry := from_affine(spec.qform(record, spacing), unit, spacing)):
            return geometry
        warnings.append("its qform describes no volume, and is ignored.")
    return Geometry(spacing, unit=unit)


def _stored_type(record: Any) -> np.dtype:
    code = int(record["datatype"])
    if 3000 <= record["intent_code"] < 3100:
        raise Refusal(
            "it is CIFTI (a table of brain locations), not a volume. Use wb_command -cifti-separate."
        )
    if code not in _TYPE_CODES and code not in spec.COLOURS:
        raise Refusal(f"its NIfTI data type {code} is not supported. Save it as integers or floats.")
    return np.dtype("uint8" if code in spec.COLOURS else record.get_data_dtype().name)


def _scaling(record: Any, stored: np.dtype) -> Scaling | None:
    slope, intercept = float(record["scl_slope"]), float(record["scl_inter"])
    if slope == 0 or not math.isfinite(slope) or int(record["datatype"]) in spec.COLOURS:
        return None
    if not math.isfinite(intercept):
        raise damaged(f"it has a slope, but its intercept is {intercept}")
    return None if (slope, intercept) == (1, 0) else Scaling(stored, slope, intercept)


def read(source: Input, options: ReadOptions) -> Contents:
    suffix = suffix_of(source.path)
    named_image = suffix.startswith(".img") and source.stream().peek(348)[344:] != b"n+1\0"
    stream = (_other_half(source, ".hdr") if named_image else source).stream()
    record, order = _read_record(stream)
    magic = record["magic"].item()[:3]
    single = magic in (b"n+1", b"n+2")
    if not single and not suffix.startswith((".hdr", ".img")):
        raise Refusal("it is only the header of a pair, or is damaged. Open it as a .hdr beside its .img.")
    if not single and magic not in (b"ni1", b"ni2"):
        for name in filter(lambda name: name.startswith(_NOT_IN_ANALYZE), record):
            record[name] = np.zeros_like(record[name])
    if not 1 <= record["dim"][0] <= 7 or not 0 <= record["vox_offset"] < 2**62:
        raise damaged("its header gives an impossible number of axes or offset")
    while record["dim"][0] > 3 and record["dim"][record["dim"][0]] == 0:  # Some converters mean "none".
        record["dim"][record["dim"][0]] = 1
        record["dim"][0] -= 1
    offset = int(record["vox_offset"])
    if single and offset < record.sizeof_hdr:
        offset = record.single_vox_offset
    warnings: list[str] = []
    extensions = _read_extensions(stream, order, offset if single else _MAX_EXTENSIONS, warnings)

    stored = _stored_type(record)
    sizes = tuple(record["dim"][1 : record["dim"][0] + 1].tolist())
    series = spec.series_axes(record)
    packing = Packing(sizes, stored.newbyteorder(">" if order == ">" else "<"))
    if colours := spec.COLOURS.get(int(record["datatype"])):
        packing = Packing((colours, *sizes), stored, order=(*range(1, len(sizes) + 1), 0))
    shape = (*(*sizes, 1, 1)[:3], *(size for size, _ in series))
    scaling = _scaling(record, stored)
    with np.errstate(all="ignore"):
        geometry = _geometry(record, shape, warnings)
    dtype = real_type(scaling) if scaling else stored
    header = Header(shape, dtype, geometry, tuple(axis for _, axis in series), scaling=scaling)
    for extension in [each for each in extensions if each[1].startswith(PREFIX.encode())]:
        header = with_notes(header, extension[1].rstrip(b"\0").decode(errors="replace"), warnings)
        extensions.remove(extension)
    header = replace(header, native=spec.NiftiNative(record, tuple(extensions), header))
    image = source if single or named_image else _other_half(source, ".img")
    return binary_contents(header, packing, [lambda: image.stream(offset)], warnings)
