"""Where things are in a SEG-Y file of revision 0, 1 or 2. Positions count from 0."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from eaad_formats.core.errors import Refusal, damaged

TEXT, START, TRACE_HEADER = 3200, 3600, 240
INTERVAL, SAMPLES, FORMAT, BYTE_ORDER, REVISION, EXTRA_TEXTS = 3216, 3220, 3224, 3296, 3500, 3504
_MANY_SAMPLES, _EXTRA_HEADERS, _TRACE_COUNT, _FIRST_TRACE, _TRAILERS = 3268, 3506, 3512, 3520, 3528
TRACE_SAMPLES = 114
IBM_FLOAT = 1
TYPES = {
    **{2: "int32", 3: "int16", 5: "float32", 6: "float64", 8: "int8"},
    **{9: "int64", 10: "uint32", 11: "uint16", 12: "uint64", 16: "uint8"},
}
_MOST_TEXTS = 10_000


@dataclass(frozen=True)
class Frame:
    """All of a file but its traces, and how those are laid out."""

    start: bytes
    order: str
    code: int
    samples: int
    header_bytes: int
    """Of each trace."""
    traces: int
    trailer: bytes = b""

    def trace_type(self, dtype: np.dtype) -> np.dtype:
        stored = dtype.newbyteorder("<" if self.order == "<" else ">")
        return np.dtype([("header", np.uint8, (self.header_bytes,)), ("samples", stored, (self.samples,))])


def _texts(file: BinaryIO, count: int) -> bytes:
    """A count of -1 means that a stanza ends them."""
    if count >= 0:
        return file.read(count * TEXT)
    texts: list[bytes] = []
    while len(texts) < _MOST_TEXTS and (text := file.read(TEXT)):
        texts.append(text)
        if any(
            "((seg:endtext))" in text.decode(code).lower().replace(" ", "") for code in ("cp037", "latin-1")
        ):
            return b"".join(texts)
    raise damaged("its extended text headers do not end")


def read_frame(file: BinaryIO, size: int) -> Frame:
    start = file.read(START)
    if len(start) < START:
        raise damaged("its SEG-Y header is cut short")
    order = "<" if start[FORMAT] else ">"

    def field(at: int, kind: str) -> int:
        return struct.unpack_from(order + kind, start, at)[0]

    code = field(FORMAT, "h")
    if code != IBM_FLOAT and code not in TYPES:
        raise Refusal(f"its SEG-Y sample format {code} is not supported. Export it with 4-byte floats.")
    start += _texts(file, field(EXTRA_TEXTS, "h"))
    samples, extra, stated, trailer = field(SAMPLES, "H"), 0, 0, 0
    # Earlier revisions may have anything in these fields. Some writers swap the revision's two bytes.
    if start[REVISION : REVISION + 2] in (b"\2\0", b"\2\1") or (order == "<" and start[REVISION + 1] == 2):
        samples = field(_MANY_SAMPLES, "I") or samples
        # Revision 2.0 gave this count four bytes, and 2.1 the first two of them.
        extra = field(_EXTRA_HEADERS, "H") or (field(_EXTRA_HEADERS, "I") if start[REVISION + 1] != 1 else 0)
        stated, trailer = field(_TRACE_COUNT, "Q"), max(field(_TRAILERS, "i"), 0) * TEXT
        start += file.read(max(min(field(_FIRST_TRACE, "Q"), size) - len(start), 0))
    first = file.read(TRACE_HEADER)
    if len(first) < TRACE_HEADER:
        raise damaged("it has no traces")
    samples = samples or struct.unpack_from(f"{order}H", first, TRACE_SAMPLES)[0]
    header_bytes = TRACE_HEADER * (1 + extra)
    traces, rest = divmod(
        size - len(start) - trailer, header_bytes + samples * np.dtype(TYPES.get(code, "f4")).itemsize
    )
    if rest or traces < 1 or not samples:
        raise Refusal(
            "its size is not a whole number of equal traces. If it was cut short, copy it again; "
            "otherwise export it with traces of one length."
        )
    if traces < stated:
        raise damaged(f"it has {traces} of its {stated} traces")
    file.seek(size - trailer)
    return Frame(start, order, code, samples, header_bytes, traces, file.read(trailer))


def start_for(frame: Frame, code: int) -> bytes:
    """The file's headers for another sample format, under a revision that has it."""
    start = bytearray(frame.start)
    struct.pack_into(f"{frame.order}h", start, FORMAT, code)
    if code not in (2, 3, 5, 8) and 2 not in start[REVISION : REVISION + 2]:
        start[3260:3300], start[_EXTRA_HEADERS:3532] = bytes(40), bytes(3532 - _EXTRA_HEADERS)
        start[REVISION : REVISION + 2] = 2, 0
        struct.pack_into(f"{frame.order}I", start, BYTE_ORDER, 0x01020304)
    elif code in (5, 8) and not any(start[REVISION : REVISION + 2]):
        start[REVISION] = 1
    return bytes(start)
