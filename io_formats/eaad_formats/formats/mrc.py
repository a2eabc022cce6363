"""MRC and CCP4 maps. mrcfile defines the header; the voxels stream past it."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode, mode_from_dtype

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.binary import Packing, binary_contents, file_bytes
from eaad_formats.core.errors import Refusal, damaged, not_real
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import PREFIX, notes_of, placement_warning, with_notes
from eaad_formats.core.opened import Contents, ReadOptions
from eaad_formats.core.output import Output
from eaad_formats.core.registry import suffix_of
from eaad_formats.core.space import (
    IDENTITY,
    METRES,
    decimal,
    from_axes,
    in_unit,
    lps_affine,
    valid_spacing,
    vector,
)
from eaad_formats.core.streams import Stream
from eaad_formats.core.volume import Geometry, Header, Scaling, SeriesAxis

_RECORD = HEADER_DTYPE.newbyteorder("<")
_IMOD_STAMP = 1146047817
_IMOD_FIELDS = slice(40, 48)
"""Where `extra2` holds IMOD's stamp and flags."""
_SIGNED_BYTES, _STANDARD_ORIGIN, _HALF_BYTES = 1, 4, 16
_STANDARD_VERSIONS = (20140, 20141)
_TOP_ROW_FIRST = -2
_IMAGE_STACK, _VOLUME_STACK = 0, 401
_LABELS, _LABEL_LENGTH = 10, 80


@dataclass(frozen=True)
class MrcNative:
    record: Any
    """With its axes in the order x, y, z, and its origin's sign as in MRC2014."""
    extension: bytes
    labels: list[bytes]
    meaning: Header


def _byte_order(data: bytes) -> str:
    """Old programs leave the machine stamp empty or wrong, so the sizes decide."""
    for order in "><" if data[212] == 0x11 else "<>":
        *sizes, mode = struct.unpack_from(f"{order}4i", data)
        (mapc,) = struct.unpack_from(f"{order}i", data, 64)
        if all(0 < size < 1 << 24 for size in sizes) and 0 <= mode <= 101 and 0 <= mapc <= 3:
            return order
    raise damaged("it does not begin with an MRC header")


def _imod_flags(record: Any, order: str = "<") -> int | None:
    stamp, flags = struct.unpack(f"{order}2i", bytes(record["extra2"])[_IMOD_FIELDS])
    return flags if stamp == _IMOD_STAMP else None


def _set_imod_flags(record: Any, flags: int | None) -> None:
    """Without IMOD's stamp, only the version tells IMOD the origin's sign."""
    extra = bytearray(bytes(record["extra2"]))
    extra[_IMOD_FIELDS] = bytes(8) if flags is None else struct.pack("<2i", _IMOD_STAMP, flags)
    record["extra2"] = np.void(bytes(extra))
    if flags is None:
        record["nversion"] = _STANDARD_VERSIONS[-1]


def _stored_type(record: Any, flags: int | None, order: str) -> np.dtype:
    mode = int(record["mode"])
    if mode in (3, 4):
        raise not_real("a Fourier transform's complex voxels")
    if mode not in (0, 1, 2, 6, 12) or (mode == 0 and (flags or 0) & _HALF_BYTES):
        raise Refusal(
            f"its MRC mode {mode or '0 with 4 bits'} is not supported. Save it in mode 0, 1, 2, 6 or 12."
        )
    if mode == 0:  # Signed by the standard, but IMOD and older programs write unsigned bytes.
        unsigned = (
            record["dmin"] >= 0 and record["dmax"] > 127 if flags is None else not flags & _SIGNED_BYTES
        )
        return np.dtype("uint8" if unsigned else "int8")
    return dtype_from_mode(mode).newbyteorder(order)


def _standardise(record: Any, flags: int | None, order: str) -> None:
    """Older IMOD stored the origin with the opposite sign. A big-endian file's extras cannot be kept."""
    if flags is not None and not flags & _STANDARD_ORIGIN and record["nversion"] not in _STANDARD_VERSIONS:
        record["origin"] = tuple(0.0 - value for value in record["origin"].tolist())
    if order == ">":
        record["extra2"] = np.void(bytes(record["extra2"].nbytes))
    if flags is not None:
        _set_imod_flags(record, flags | _STANDARD_ORIGIN)


def _depth(record: Any, source: Input, options: ReadOptions) -> int:
    """How many sections make one volume. The mark of an image stack is on many tomograms too."""
    sections, depth = int(record["nz"]), int(record["mz"])
    if options.axes:
        letters = NamedAxes.of([record[name] for name in ("nz", "ny", "nx")], chosen=options.axes).letters
        if letters[1:] != "YX":
            raise Refusal(
                "MRC states the order of its axes. Give --axes ZYX for a volume, or TYX for 2D images."
            )
        return sections if letters[0] == "Z" else 1
    if _VOLUME_STACK <= record["ispg"] <= 630 and depth > 0 and sections % depth == 0:
        return depth
    named = suffix_of(source.path) == ".mrcs"
    return 1 if record["ispg"] == _IMAGE_STACK and (named or depth == 1) else sections


def _geometry(record: Any, shape: tuple[int, ...], warnings: list[str]) -> Geometry:
    cells = [int(record[name]) for name in ("mx", "my", "mz")]
    lengths = [decimal(record["cella"][axis]) for axis in "xyz"]
    steps = [float(f"{length / n:.7g}") if n > 0 else 0 for length, n in zip(lengths, cells, strict=True)]
    spacing = valid_spacing(steps, shape, warnings)
    if spacing is None:
        return Geometry()
    geometry = Geometry(spacing, unit="angstrom")
    angles = np.array(record["cellb"].tolist())
    if np.all((angles > 0) & (angles < 180)) and not np.allclose(angles, 90):
        alpha, beta, gamma = np.cos(np.radians(angles)).round(15)
        sine = math.sqrt(1 - gamma**2)
        rise = (alpha - beta * gamma) / sine
        cell = np.array([(1, 0, 0), (gamma, sine, 0), (beta, rise, np.sqrt(1 - beta**2 - rise**2))])
        geometry = from_axes(cell * np.array(spacing)[:, None], None, False, "angstrom", spacing) or geometry
    origin = np.array([decimal(record["origin"][axis]) for axis in "xyz"])
    if not origin.any() or not np.isfinite(origin).all():
        origin = geometry.affine[:3, :3] @ [int(record[f"n{axis}start"]) for axis in "xyz"]
    return replace(geometry, origin=vector(origin)) if origin.any() else geometry


def read(source: Input, options: ReadOptions) -> Contents:
    stream = source.stream()
    data = stream.read(_RECORD.itemsize)
    if len(data) < _RECORD.itemsize:
        raise damaged("its MRC header is cut short")
    order = _byte_order(data)
    record = np.frombuffer(data, _RECORD.newbyteorder(">" if order == ">" else "<")).astype(_RECORD)[0]
    flags = _imod_flags(record, order)
    stored = _stored_type(record, flags, order)
    _standardise(record, flags, order)
    warnings: list[str] = []
    mapping = [int(record[name]) for name in ("mapc", "mapr", "maps")]
    if mapping == [1, _TOP_ROW_FIRST, 3]:
        mapping = [1, 2, 3]
        warnings.append(
            "its rows are stored top first. They are used in that order, which IMOD shows flipped."
        )
    if any(mapping) and sorted(mapping) != [1, 2, 3]:
        raise damaged(f"its axis order {mapping} is impossible")
    if not 0 <= record["nsymbt"] < 1 << 30:
        raise damaged("its extended header has an impossible size")
    extension = stream.read(int(record["nsymbt"]))
    sizes = [int(record[name]) for name in ("nx", "ny", "nz")]
    if (depth := _depth(record, source, options)) < sizes[2]:
        sizes[2:] = depth, sizes[2] // depth
    axes = (*np.argsort(mapping, kind="stable").tolist(), *range(3, len(sizes)))
    starts = [int(record[f"n{axis}start"]) for axis in "xyz"]
    record["nxstart"], record["nystart"], record["nzstart"] = (starts[axis] for axis in axes[:3])
    shape = tuple(sizes[axis] for axis in axes)
    with np.errstate(all="ignore"):
        geometry = _geometry(record, shape, warnings)
    header = Header(shape, np.dtype(stored.name), geometry, (SeriesAxis(),) * (len(shape) - 3))
    if stored == np.int8 and flags is not None:  # IMOD's bytes mean 0 to 255, however they are stored.
        header = replace(header, dtype=np.dtype("uint8"), scaling=Scaling(stored, 1, 128))
    labels = [bytes(label) for label in record["label"][: max(record["nlabl"], 0)] if label.strip()]
    first = next((i for i, label in enumerate(labels) if label.startswith(PREFIX.encode())), len(labels))
    header = with_notes(header, b"".join(labels[first:]).decode("latin-1"), warnings)
    header = replace(
        header, native=MrcNative(record, extension if order == "<" else b"", labels[:first], header)
    )
    offset = _RECORD.itemsize + int(record["nsymbt"])
    return binary_contents(
        header, Packing(tuple(sizes), stored, axes), [lambda: source.stream(offset)], warnings
    )


def _new_record(header: Header, warnings: list[str]) -> Any:
    record = np.zeros(1, _RECORD)[0]
    geometry = in_unit(header.geometry, "angstrom")
    record["mx"], record["my"], record["mz"] = header.shape[:3]
    record["cella"] = tuple(np.multiply(geometry.spacing or 0, header.shape[:3]))
    record["cellb"] = (90, 90, 90)
    record["origin"], record["ispg"] = tuple(lps_affine(geometry)[:3, 3]), 1
    record["nversion"] = _STANDARD_VERSIONS[-1]
    if geometry.spacing and geometry.unit not in METRES:
        warnings.append("the spacing's unit is unknown; other programs will take it for ångströms.")
    if geometry.space or geometry.directions not in (None, IDENTITY):
        warnings += placement_warning(geometry, "MRC")
    return record


def _labels(header: Header, kept: list[bytes], warnings: list[str]) -> list[bytes]:
    """Notes go in the ten labels. If they do not fit, the fields go first and then the oldest history."""
    geometry = header.geometry
    plain = geometry in (Geometry(), Geometry(geometry.spacing, geometry.origin, unit="angstrom"))
    shorter = header
    while len(notes := notes_of(shorter, True, not plain)) > _LABELS * _LABEL_LENGTH:
        if not shorter.fields and not shorter.history:
            raise Refusal("MRC has too little room to describe these axes. Use .nrrd.")
        shorter = replace(shorter, fields={}, history=shorter.history[0 if shorter.fields else 1 :])
    ours = [notes[start : start + _LABEL_LENGTH].encode() for start in range(0, len(notes), _LABEL_LENGTH)]
    if shorter != header or len(kept) + len(ours) > _LABELS:
        warnings.append("MRC's ten labels cannot hold all of the fields, history and earlier labels.")
    return kept[: _LABELS - len(ours)] + ours


def _write_file(file: BinaryIO, record: Any, extension: bytes, blocks: Iterable[np.ndarray]) -> None:
    """Statistics are summed plane by plane, so that they do not depend on the blocks."""
    file.write(record.tobytes() + extension)
    rows = []
    for block in blocks:
        file.writelines(file_bytes([block]))
        with np.errstate(all="ignore"):
            rows += [(p.min(), p.max(), p.mean(dtype=np.float64), p.var(dtype=np.float64)) for p in block]
    low, high, mean, variance = np.array(rows, np.float64).T
    with np.errstate(all="ignore"):
        figures = np.array([low.min(), high.max(), mean.mean(), np.sqrt(variance.mean() + mean.var())], "f4")
    undetermined = (0, -1, -2, -1)
    record["dmin"], record["dmax"], record["dmean"], record["rms"] = (
        figures if np.isfinite(figures).all() else undetermined
    )
    file.seek(0)
    file.write(record.tobytes())


def more_types(header: Header) -> tuple[str, ...]:
    """IMOD's signed bytes go back as they came."""
    native = header.native
    return ("uint8",) if isinstance(native, MrcNative) and native.meaning.scaling else ()


def _set_stacking(record: Any, header: Header) -> None:
    """Say whether the sections are one volume, several, or 2D images."""
    depth, is_stack = header.shape[2], _VOLUME_STACK <= record["ispg"] <= 630
    if header.frames > 1:
        record["ispg"] = _IMAGE_STACK if depth == 1 else record["ispg"] if is_stack else _VOLUME_STACK
        record["cella"]["z"] *= depth / max(record["mz"], 1)
        record["mz"] = depth
    elif is_stack or (record["ispg"] == _IMAGE_STACK and record["mz"] == 1 < depth):
        record["ispg"] = 1


def _set_dialect(record: Any, dtype: np.dtype, has_extension: bool) -> None:
    """IMOD reads the origin, the rows and the extended header by the version, so it may have to stay."""
    flags = _imod_flags(record)
    if dtype == np.uint8:
        _set_imod_flags(record, (flags or 0) | _SIGNED_BYTES | _STANDARD_ORIGIN)
    elif dtype == np.int8 and flags is not None:
        _set_imod_flags(record, None)
    if not has_extension and (flags is not None or not any(record["origin"].tolist())):
        record["nversion"] = _STANDARD_VERSIONS[-1]


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if isinstance(header.native, MrcNative) else None
    warnings: list[str] = []
    if native and (native.meaning.shape, native.meaning.geometry) == (header.shape, header.geometry):
        record, extension = native.record.copy(), native.extension
    else:
        record, extension = _new_record(header, warnings), b""
    record["nx"], record["ny"], record["nz"] = *header.shape[:2], header.shape[2] * header.frames
    record["mapc"], record["mapr"], record["maps"] = 1, record["mapr"] if record["mapr"] < 0 else 2, 3
    _set_stacking(record, header)
    if output.suffix == ".mrcs" and header.shape[2] > 1 and record["ispg"] == _IMAGE_STACK:
        record["ispg"] = 1
    _set_dialect(record, header.dtype, bool(extension))
    if header.dtype == np.uint8:
        blocks = ((block ^ 128).view(np.int8) for block in blocks)
    record["mode"] = 0 if header.dtype.itemsize == 1 else mode_from_dtype(header.dtype)
    record["nsymbt"] = len(extension)
    record["map"], record["machst"] = b"MAP ", (0x44, 0x44, 0, 0)
    labels = _labels(header, native.labels if native else [], warnings)
    record["nlabl"], record["label"] = len(labels), labels + [b""] * (_LABELS - len(labels))
    if output.scratch and not output.suffix.endswith(".gz"):
        with output.places[0].open("wb") as file:
            _write_file(file, record, extension, blocks)
    else:
        spool = output.spool()
        _write_file(spool, record, extension, blocks)
        spool.seek(0)
        output.save(Stream(spool).chunks())
    return warnings
