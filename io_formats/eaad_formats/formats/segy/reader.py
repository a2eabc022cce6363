"""Reading SEG-Y. The holes in a survey are NaN, which every filter leaves alone.

segyio decodes IBM floats and knows the trace header's fields. It cannot open revision 2's longer headers.
"""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import segyio
import segyio._segyio  # `tools.native` needs it, and only `segyio.open` imports it.

from eaad_formats.core.errors import Refusal
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane
from eaad_formats.core.streams import CHUNK
from eaad_formats.core.volume import Header
from eaad_formats.formats.segy.header import IBM_FLOAT, INTERVAL, TRACE_HEADER, TYPES, Frame, read_frame

_LINE_BYTES = (189, 193)
_LEAST_FILL = 0.02


@dataclass(frozen=True)
class SegyNative:
    frame: Frame
    trace_headers: list[bytes]
    """Compressed, in runs, in the file's order."""
    places: np.ndarray
    """For each trace, z times the length of a line, plus y."""
    shape: tuple[int, ...]


def _scan(
    file: BinaryIO, frame: Frame, trace: np.dtype, line_bytes: tuple[int, int]
) -> tuple[list[bytes], np.ndarray]:
    """The trace headers, and the inline and the crossline numbers."""
    starts = sorted(map(int, segyio.TraceField.enums()))
    widths = dict(zip(starts, np.diff([*starts, TRACE_HEADER + 1]).tolist(), strict=True))
    if not all(widths.get(byte) in (2, 4) for byte in line_bytes):
        raise Refusal("--line-bytes must give the first bytes of two trace header fields, such as 189 193.")
    packed, numbers, step = [], [], max(4 * CHUNK // trace.itemsize, 1)
    file.seek(len(frame.start))
    for done in range(0, frame.traces, step):
        headers = np.fromfile(file, trace, min(step, frame.traces - done))["header"]
        packed.append(zlib.compress(headers.tobytes(), 1))
        fields = ((headers[:, byte - 1 :][:, : widths[byte]].copy(), widths[byte]) for byte in line_bytes)
        numbers.append([field.view(f"{frame.order}i{width}")[:, 0] for field, width in fields])
    return packed, np.concatenate(numbers, axis=1, dtype=np.int64)


def _ranks(numbers: np.ndarray, steps: np.ndarray, warnings: list[str]) -> tuple[np.ndarray, int]:
    """Each number's place among the distinct ones, in the direction that most `steps` go, and their count."""
    distinct, ranks = np.unique(numbers, return_inverse=True)
    if len(set(np.diff(distinct).tolist())) > 1:
        warnings.append("its line numbers have gaps; the lines are taken as evenly spaced.")
    return len(distinct) - 1 - ranks if np.sign(steps).sum() < 0 else ranks, len(distinct)


def _arrange(numbers: np.ndarray, warnings: list[str]) -> tuple[np.ndarray, int, int, bool]:
    """Each trace's place, the length and the number of the lines, and whether a line is an inline."""
    changes = np.count_nonzero(np.diff(numbers), axis=1)
    by_inline = bool(changes[0] <= changes[1] or not changes[1])
    slow, fast = numbers if by_inline else numbers[::-1]
    z, lines = _ranks(slow, np.diff(slow), warnings)
    y, length = _ranks(fast, np.diff(fast)[np.diff(slow) == 0], warnings)
    places = z * length + y
    if lines * length == 1 < len(places):
        raise Refusal(
            "it is not a cube: all traces have the same inline and crossline number. "
            "If these are not at bytes 189 and 193, give --line-bytes INLINE CROSSLINE."
        )
    if len(np.unique(places)) < len(places):
        raise Refusal("it is pre-stack: several traces share an inline and a crossline. Stack it first.")
    if len(places) < _LEAST_FILL * lines * length or lines == length == len(places) > 2:
        raise Refusal(
            f"it is a line, not a cube: its {len(places)} traces lie on {lines} by {length} lines. "
            "If that is wrong, give --line-bytes INLINE CROSSLINE."
        )
    if holes := lines * length - len(places):
        warnings.append(
            f"{holes} of its {lines}×{length} traces are missing. They are NaN, which is never filtered."
        )
    return places, length, lines, by_inline


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    file = source.resources.enter_context(path.open("rb"))
    frame = read_frame(file, path.stat().st_size)
    stored = np.dtype(TYPES.get(frame.code, "uint32"))
    trace = frame.trace_type(stored)
    warnings: list[str] = []
    trace_headers, numbers = _scan(file, frame, trace, options.line_bytes or _LINE_BYTES)
    places, length, lines, by_inline = _arrange(numbers, warnings)
    dtype = np.dtype("float32") if frame.code == IBM_FLOAT else stored
    dtype = np.promote_types(dtype, np.float32) if len(places) < length * lines else dtype
    trace_at = np.full((lines, length), -1)
    trace_at.flat[places] = np.arange(len(places))

    def plane(z: int) -> np.ndarray:
        line = np.full((length, frame.samples), np.nan if dtype.kind == "f" else 0, dtype)
        present = np.flatnonzero(trace_at[z] >= 0)
        for run in np.split(present, np.flatnonzero(np.diff(trace_at[z, present]) != 1) + 1):
            file.seek(len(frame.start) + int(trace_at[z, run[0]]) * trace.itemsize)
            samples = np.fromfile(file, trace, len(run))["samples"]
            line[run] = (
                segyio.tools.native(samples.astype(">u4").view(np.uint32))
                if frame.code == IBM_FLOAT
                else samples
            )
        return line

    fields = {
        "segy_axes": "sample crossline inline" if by_inline else "sample inline crossline",
        "segy_sample_interval": str(struct.unpack_from(f"{frame.order}H", frame.start, INTERVAL)[0]),
    }
    # Time along a trace and distance across traces have no common unit, so there is no spacing.
    shape = (frame.samples, length, lines)
    header = Header(shape, dtype, fields=fields, native=SegyNative(frame, trace_headers, places, shape))
    return Contents(header, fill_by_plane(plane), warnings)
