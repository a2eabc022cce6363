"""SEG-Y post-stack cubes: x runs along a trace, y across the traces of a line, z across lines."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import segyio

from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane
from eaad_formats.core.output import Output
from eaad_formats.core.volume import Geometry, Header

_TEXT, _START, _TRACE_HEADER = 3200, 3600, 240
_INTERVAL, _SAMPLES, _FORMAT, _REVISION, _EXTRA_TEXTS = 3216, 3220, 3224, 3500, 3504
_LINE_BYTES = (189, 193)
_IBM_FLOAT = 1
_TYPES = {
    **{2: "int32", 3: "int16", 5: "float32", 6: "float64", 8: "int8"},
    **{9: "int64", 10: "uint32", 11: "uint16", 12: "uint64", 16: "uint8"},
}


@dataclass(frozen=True)
class SegyNative:
    start: bytes
    """The textual and binary file headers."""
    trace_headers: list[bytes]
    """Compressed, line by line."""
    order: str
    shape: tuple[int, ...]


def _trace_type(samples: int, dtype: np.dtype) -> np.dtype:
    return np.dtype([("header", np.uint8, (_TRACE_HEADER,)), ("samples", dtype, (samples,))])


def _file_headers(path: Path) -> tuple[bytes, str, int]:
    """All that comes before the traces, the byte order, and the sample format."""
    with path.open("rb") as file:
        start = file.read(_START)
        if len(start) < _START:
            raise damaged("its SEG-Y header is cut short")
        order = "<" if start[_FORMAT] else ">"
        code, texts = (struct.unpack_from(f"{order}h", start, at)[0] for at in (_FORMAT, _EXTRA_TEXTS))
        if code != _IBM_FLOAT and code not in _TYPES:
            raise Refusal(f"its SEG-Y sample format {code} is not supported. Export it with 4-byte floats.")
        if texts < 0:
            raise Refusal(
                "it has an unstated number of extended text headers. Export it with a fixed number."
            )
        return start + file.read(texts * _TEXT), order, code


def _traces_per_line(inlines: np.ndarray, crosslines: np.ndarray, warnings: list[str]) -> tuple[int, bool]:
    """How many traces a line has, and whether a line is an inline."""
    for slow, fast in ((inlines, crosslines), (crosslines, inlines)):
        length = int(np.argmax(slow != slow[0])) or len(slow)
        if len(slow) % length:
            continue
        lines, traces = slow.reshape(-1, length), fast.reshape(-1, length)
        steps = [np.diff(numbers.astype(np.int64)) for numbers in (lines[:, 0], traces[0])]
        ordered = all((step > 0).all() or (step < 0).all() for step in steps)
        if ordered and (lines == lines[:, :1]).all() and (traces == traces[0]).all():
            if any(len(set(step.tolist())) > 1 for step in steps):
                warnings.append("its line numbers have gaps; the lines are taken as evenly spaced.")
            return length, slow is inlines
    places = len(set(zip(inlines.tolist(), crosslines.tolist(), strict=True)))
    if places == 1:
        raise Refusal(
            "it is not a cube: all traces have the same inline and crossline number. "
            "If these are not at bytes 189 and 193, give --line-bytes INLINE CROSSLINE."
        )
    if places < len(inlines):
        raise Refusal("it is pre-stack: several traces share an inline and a crossline. Stack it first.")
    raise Refusal(
        "its traces do not fill a sorted rectangle of lines. Export it sorted, padded with dead traces."
    )


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    start, order, code = _file_headers(path)
    if path.stat().st_size <= len(start):
        raise damaged("it has no traces")
    try:
        opened = segyio.open(str(path), ignore_geometry=True, endian="big" if order == ">" else "little")
    except RuntimeError:
        raise damaged("its size is not a whole number of equal traces") from None
    file = source.resources.enter_context(opened)
    line_bytes = options.line_bytes or _LINE_BYTES
    if not set(line_bytes) <= set(map(int, segyio.TraceField.enums())):
        raise Refusal("--line-bytes must give the first bytes of two trace header fields, such as 189 193.")
    warnings: list[str] = []
    inlines, crosslines = (file.attributes(byte)[:] for byte in line_bytes)
    length, by_inline = _traces_per_line(inlines, crosslines, warnings)
    shape = (len(file.samples), length, file.tracecount // length)
    dtype = np.dtype(_TYPES.get(code, "float32"))
    with path.open("rb") as raw:
        raw.seek(len(start))
        lines = (np.fromfile(raw, _trace_type(shape[0], dtype), length) for _ in range(shape[2]))
        headers = [zlib.compress(line["header"].tobytes(), 1) for line in lines]
    fields = {
        "segy_axes": "sample crossline inline" if by_inline else "sample inline crossline",
        "segy_sample_interval": str(struct.unpack_from(f"{order}H", start, _INTERVAL)[0]),
    }
    # Time along a trace and distance across traces have no common unit, so there is no spacing.
    header = Header(shape, dtype, fields=fields, native=SegyNative(start, headers, order, shape))
    return Contents(header, fill_by_plane(lambda z: file.trace.raw[z * length : (z + 1) * length]), warnings)


def check(path: Path, header: Header | None) -> None:
    if header and (header.frames > 1 or header.shape[0] > 32767):
        raise Refusal("SEG-Y holds one cube of at most 32767 samples along x. Use .nrrd.")


def _new_headers(header: Header) -> SegyNative:
    samples, length, lines = header.shape[:3]
    stated = header.fields.get("segy_sample_interval", "")
    interval = int(stated) if stated.isdecimal() and int(stated) < 65536 else 0
    cards = ["WRITTEN BY EAAD", "INLINE NUMBER AT BYTE 189, CROSSLINE NUMBER AT BYTE 193", *[""] * 38]
    text = "".join(f"C{number:2} {card}".ljust(80) for number, card in enumerate(cards, 1))
    start = bytearray(text.encode("cp037").ljust(_START, b"\0"))
    for at, value in ((_INTERVAL, interval), (_SAMPLES, samples), (_REVISION, 0x100), (_REVISION + 2, 1)):
        struct.pack_into(">H", start, at, value)
    fields: Any = {
        "names": list("abcd"),
        "formats": [">u2", ">u2", ">i4", ">i4"],
        "offsets": [114, 116, 188, 192],
    }
    line = np.zeros(length, np.dtype(fields | {"itemsize": _TRACE_HEADER}))
    line["a"], line["b"], line["d"] = samples, interval, np.arange(length) + 1
    headers = []
    for z in range(lines):
        line["c"] = z + 1
        headers.append(zlib.compress(line.view(np.uint8).data, 1))
    return SegyNative(bytes(start), headers, ">", header.shape)


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    inherited = isinstance(header.native, SegyNative) and header.native.shape == header.shape
    native = header.native if inherited else _new_headers(header)
    start = bytearray(native.start)
    code = next(code for code, name in _TYPES.items() if name == header.dtype.name)
    struct.pack_into(f"{native.order}h", start, _FORMAT, code)
    trace = _trace_type(header.shape[0], header.dtype.newbyteorder("<" if native.order == "<" else ">"))

    def pieces() -> Iterator[bytes]:
        yield bytes(start)
        planes = (plane for block in blocks for plane in block)
        for plane, headers in zip(planes, native.trace_headers, strict=True):
            line = np.empty(len(plane), trace)
            line["header"] = np.frombuffer(zlib.decompress(headers), np.uint8).reshape(-1, _TRACE_HEADER)
            line["samples"] = plane
            yield line.tobytes()

    output.save(pieces())
    warnings = [] if inherited else ["there are no SEG-Y headers to inherit, so lines are numbered from 1."]
    return warnings + ["SEG-Y does not keep the geometry."] * (header.geometry != Geometry())
