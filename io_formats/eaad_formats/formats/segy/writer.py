"""Writing SEG-Y: the source's traces, with their headers and in their order, or else a full rectangle."""

from __future__ import annotations

import functools
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eaad_formats.core.errors import Refusal
from eaad_formats.core.output import Output
from eaad_formats.core.spool import Spool
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.segy import header as spec
from eaad_formats.formats.segy.reader import SegyNative


def check(path: Path, header: Header | None) -> None:
    if header and not _is_inherited(header) and (header.frames > 1 or header.shape[0] > 32767):
        raise Refusal("SEG-Y holds one cube of at most 32767 samples along x. Use .nrrd.")


def _is_inherited(header: Header) -> bool:
    return isinstance(header.native, SegyNative) and header.native.shape == header.shape


def _new_headers(header: Header) -> SegyNative:
    samples, length, lines = header.shape[:3]
    stated = header.fields.get("segy_sample_interval", "")
    interval = int(stated) if stated.isdecimal() and int(stated) < 65536 else 0
    cards = ["WRITTEN BY EAAD", "INLINE NUMBER AT BYTE 189, CROSSLINE NUMBER AT BYTE 193", *[""] * 38]
    text = "".join(f"C{number:2} {card}".ljust(80) for number, card in enumerate(cards, 1))
    start = bytearray(text.encode("cp037").ljust(spec.START, b"\0"))
    for at, value in (
        (spec.INTERVAL, interval),
        (spec.SAMPLES, samples),
        (spec.REVISION, 0x100),
        (spec.REVISION + 2, 1),
    ):
        struct.pack_into(">H", start, at, value)
    fields: Any = {
        "names": list("abcd"),
        "formats": [">u2", ">u2", ">i4", ">i4"],
        "offsets": [114, 116, 188, 192],
    }
    line = np.zeros(length, np.dtype(fields | {"itemsize": spec.TRACE_HEADER}))
    line["a"], line["b"], line["d"] = samples, interval, np.arange(length) + 1
    headers = []
    for z in range(lines):
        line["c"] = z + 1
        headers.append(zlib.compress(line.view(np.uint8).data, 1))
    frame = spec.Frame(bytes(start), ">", 0, samples, spec.TRACE_HEADER, length * lines)
    return SegyNative(frame, headers, np.arange(length * lines), header.shape)


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if _is_inherited(header) else _new_headers(header)
    frame, (lines, along) = native.frame, np.divmod(native.places, header.shape[1])
    # Every line has a trace, so a sorted file asks for each plane in turn.
    spool = Spool(output, header, blocks) if (np.diff(lines) < 0).any() else None
    planes = (plane for block in blocks for plane in block)
    plane = functools.lru_cache(1)(lambda z: spool.plane(0, z) if spool else next(planes))

    def pieces() -> Iterator[bytes]:
        yield spec.start_for(
            frame, next(code for code, name in spec.TYPES.items() if name == header.dtype.name)
        )
        done = 0
        for packed in native.trace_headers:
            headers = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, frame.header_bytes)
            traces, run = (
                np.empty(len(headers), frame.trace_type(header.dtype)),
                slice(done, done + len(headers)),
            )
            traces["header"], done = headers, run.stop
            for z in np.unique(lines[run]).tolist():
                own = lines[run] == z
                traces["samples"][own] = plane(z)[along[run][own]]
            yield traces.tobytes()
        yield frame.trailer

    output.save(pieces())
    warnings = (
        []
        if _is_inherited(header)
        else ["there are no SEG-Y headers to inherit, so lines are numbered from 1."]
    )
    return warnings + ["SEG-Y does not keep the geometry."] * (header.geometry != Geometry())
