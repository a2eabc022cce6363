"""Writing NIfTI. A NIfTI source's codes, transforms and extensions are kept as long as they are true."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Header, Nifti2Header

from eaad_formats.core.binary import file_bytes, unpack
from eaad_formats.core.errors import Refusal
from eaad_formats.core.notes import notes_of
from eaad_formats.core.output import Output
from eaad_formats.core.quantising import fitting_scaling, quantised
from eaad_formats.core.registry import sibling, suffix_of
from eaad_formats.core.space import METRES, in_unit, is_placed, is_sheared, ras_affine
from eaad_formats.core.spool import Spool
from eaad_formats.core.streams import CHUNK
from eaad_formats.core.volume import Geometry, Header, Scaling
from eaad_formats.formats.nifti import header as spec

_SCANNER = 1
_NOT_INHERITED = "sizeof_hdr data_type db_name extents session_error glmax glmin eol_check unused_str"
_VECTOR_INTENT = 1007


def _code(table: dict[int, Any], value: Any) -> int:
    return next((code for code, meaning in table.items() if meaning == value), 0)


def data_files(path: Path, compress: bool) -> list[Path]:
    suffix = suffix_of(path)
    other = {".hdr": ".img", ".img": ".hdr"}.get(suffix[:4])
    return [sibling(path, other + suffix[4:])] if other else []


def check(path: Path, header: Header | None) -> None:
    if header and len(header.shape) > 7:
        raise Refusal("NIfTI holds at most 7 axes. Use .nrrd.")


def _colours(header: Header) -> int:
    is_colour = header.series and header.series[-1].kind == "rgb" and header.dtype == np.uint8
    return header.shape[-1] if is_colour and header.shape[-1] in (3, 4) else 0


def _set_axes(record: Any, header: Header) -> None:
    sizes = list(header.shape[:-1] if _colours(header) else header.shape)
    record["pixdim"][4:] = 1
    record["xyzt_units"] &= 7
    if 3 < len(sizes) < 7 and header.series[0].kind == "vector":
        sizes.insert(3, 1)
        record["intent_code"] = record["intent_code"] or _VECTOR_INTENT
    elif len(sizes) > 3:
        record["pixdim"][4] = header.series[0].step or 1
        record["xyzt_units"] |= _code(spec.TIME_UNITS, header.series[0].unit)
    record["dim"] = [len(sizes), *sizes, *[1] * (7 - len(sizes))]


def _set_geometry(record: Any, geometry: Geometry, warnings: list[str]) -> None:
    if geometry.unit and not _code(spec.LENGTH_UNITS, geometry.unit):
        if geometry.unit in METRES:
            geometry = in_unit(geometry, "mm" if METRES[geometry.unit] > 1e-3 else "um")
        else:
            warnings.append(f"NIfTI cannot record the unit {geometry.unit!r}.")
    record["xyzt_units"] = int(record["xyzt_units"]) & 56 | _code(spec.LENGTH_UNITS, geometry.unit)
    record["pixdim"][:4] = (1, *(geometry.spacing or (1, 1, 1)))
    code = max(int(record["sform_code"]), 0) or max(int(record["qform_code"]), 0) or _SCANNER
    for name in filter(lambda name: name.startswith(spec.TRANSFORMS), record):
        record[name] = 0
    if not is_placed(geometry):
        return
    if not geometry.space:
        warnings.append(
            "NIfTI's coordinates are anatomical and these are not; they are taken as LPS, as in ITK."
        )
    affine = ras_affine(geometry)
    record.set_sform(affine, _SCANNER)
    record["sform_code"] = code
    if not is_sheared(geometry):
        record.set_qform(affine, _SCANNER)
        record["qform_code"], record["pixdim"][1:4] = code, geometry.spacing or 1


def _record(header: Header, native: spec.NiftiNative | None, warnings: list[str]) -> Any:
    large = max(header.shape) > 32767 or (native and isinstance(native.record, Nifti2Header))
    record: Any = (Nifti2Header if large else Nifti1Header)(endianness="<")
    if native:
        for name in {*record} & {*native.record} - {*_NOT_INHERITED.split()}:
            record[name] = native.record[name]
    was = native.meaning if native else None
    if was is None or was.geometry != header.geometry:
        _set_geometry(record, header.geometry, warnings)
    axes = [each and (each.shape, each.series, _colours(each)) for each in (was, header)]
    if axes[0] != axes[1]:
        if was and was.shape[3:] != header.shape[3:]:
            record["intent_code"] = 0
        if was and was.shape[:3] != header.shape[:3]:
            record["slice_code"] = record["slice_start"] = record["slice_end"] = 0
        _set_axes(record, header)
    return record


def _pack(plane: np.ndarray, scaling: Scaling) -> np.ndarray | None:
    """The stored values that give exactly this plane, if there are any."""
    with np.errstate(all="ignore"):
        stored = (plane.astype(np.float64) - scaling.intercept) / scaling.slope
        stored = (stored if scaling.dtype.kind == "f" else np.rint(stored)).astype(scaling.dtype)
    return stored if np.array_equal(unpack(stored, scaling, plane.dtype), plane, equal_nan=True) else None


def _repacked(
    header: Header, scaling: Scaling, blocks: Iterator[np.ndarray], spool: Any
) -> tuple[Scaling | None, Iterable[np.ndarray]]:
    """Pack the values as the source did if that changes none of them.

    The header comes first in the file but depends on every voxel, so packed planes wait in `spool`.
    """

    def replay() -> Iterator[np.ndarray]:
        spool.seek(0)
        return (np.frombuffer(data, scaling.dtype) for data in iter(lambda: spool.read(CHUNK // 8), b""))

    for block in blocks:
        for z, plane in enumerate(block):
            if (stored := _pack(plane, scaling)) is None:
                earlier = (unpack(piece, scaling, header.dtype) for piece in replay())
                return None, itertools.chain(earlier, iter([block[z:]]), blocks)
            spool.write(stored.data)
    return scaling, replay()


def _extensions(record: Any, header: Header, native: spec.NiftiNative | None) -> bytes:
    extensions = list(native.extensions if native else ())
    stated = tuple(axis for _, axis in spec.series_axes(record))
    if notes := notes_of(header, series=stated != header.series):
        extensions.append((spec.COMMENT_EXTENSION, notes.encode()))
    pieces = [bytes([bool(extensions), 0, 0, 0])]
    for code, data in extensions:
        padded = data + bytes(-(len(data) + 8) % 16)
        pieces.append(struct.pack("<ii", len(padded) + 8, code) + padded)
    return b"".join(pieces)


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if isinstance(header.native, spec.NiftiNative) else None
    warnings: list[str] = []
    if output.options.pack and _colours(header):
        raise Refusal("colours have no slope. Leave out --pack.")
    record = _record(header, native, warnings)
    scaling = header.scaling if native and native.meaning.dtype == header.dtype else None
    if output.options.pack:
        spool = Spool(output, header, blocks)
        scaling = fitting_scaling(spool, np.dtype(output.options.pack))
        blocks = quantised(spool, scaling)
    elif scaling and header.dtype.kind != "c":
        scaling, blocks = _repacked(header, scaling, iter(blocks), output.spool())
    else:
        scaling = None
    stored = scaling.dtype if scaling else header.dtype
    record["scl_slope"], record["scl_inter"] = (scaling.slope, scaling.intercept) if scaling else (1, 0)
    record.set_data_dtype(stored)
    if colours := _colours(header):
        record["datatype"], record["bitpix"] = _code(spec.COLOURS, colours), 8 * colours
        blocks = Spool(output, header, blocks).interleaved()
    single = len(output.names) == 1
    extensions = _extensions(record, header, native)
    record["vox_offset"] = record.sizeof_hdr + len(extensions) if single else 0
    record["magic"] = record.single_magic if single else record.pair_magic
    start = record.binaryblock + extensions
    if single:
        output.save(itertools.chain([start], file_bytes(blocks)))
    else:
        header_index = int(output.suffix.startswith(".img"))
        output.save(file_bytes(blocks), 1 - header_index)
        output.save([start], header_index)
    return warnings
