"""Text headers as editors save them, voxels written as text, and numbered file names."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.streams import Stream

MAX_HEADER = 1 << 24


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 8 and all(head[0:8:2]) != all(head[1:8:2]) and head[:8].count(0) == 4:
        return "utf-16-le" if head[0] else "utf-16-be"
    return None


def as_utf8(head: bytes) -> bytes:
    """The start of a text file without its byte-order mark, for recognising the format."""
    encoding = _wide_encoding(head)
    return (head.decode(encoding, "replace").encode() if encoding else head).removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


class TextHeader:
    """The lines at the start of a file, and the stream that follows them."""

    def __init__(self, source: Input) -> None:
        self._source = source
        self._stream = source.stream()
        self._recoded: bytes | None = None
        if _wide_encoding(self._stream.peek(8)):
            self._recoded = as_utf8(self._stream.read(MAX_HEADER))
            self._stream = Stream.of(self._recoded)
        if self._stream.peek(3) == codecs.BOM_UTF8:
            self._stream.skip(3)
        first_break = re.search(rb"\r*\n|\r", self._stream.peek(512))
        self._end = b"\r" if first_break and first_break[0] == b"\r" else b"\n"

    def __iter__(self) -> Iterator[str]:
        while line := self._stream.read_line(MAX_HEADER, self._end):
            if self._stream.position > MAX_HEADER:
                raise damaged("its header does not end within 16 MB")
            if line := line.rstrip(b"\x1a"):
                yield decode(line).rstrip("\r\n")

    @property
    def length(self) -> int:
        return self._stream.position

    def body(self, offset: int, binary: bool) -> Stream:
        if self._recoded is None:
            return self._source.stream(offset)
        if binary:
            raise damaged("an editor saved it as UTF-16 text, binary voxels included")
        return Stream.of(self._recoded[offset:])


def numbers(text: str, field: str, count: int | None = None) -> list[float]:
    try:
        values = [float(word) for word in text.replace("_", "?").split()]
    except ValueError:
        raise bad_field(field, text, "numbers such as 1.5") from None
    if count is not None and len(values) != count:
        raise bad_field(field, text, f"{count} number{'s' * (count != 1)}")
    return values


def number_or_nan(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan


def integers(text: str, field: str, count: int | None = None) -> list[int]:
    values = numbers(text, field, count)
    if not all(value.is_integer() and abs(value) < 2**53 for value in values):
        raise bad_field(field, text, "whole numbers")
    return [int(value) for value in values]


def bad_field(field: str, text: str, expected: str) -> Refusal:
    return Refusal(
        f"the header's '{field}' is '{one_line(text, 60)}'; expected {expected}. Correct that line."
    )


def show_number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def escape(text: str) -> str:
    return re.sub(r"\r\n?|\n", r"\\n", text.replace("\\", "\\\\")).replace("\0", " ")


def unescape(text: str) -> str:
    return re.sub(r"\\([n\\])", lambda match: "\n" if match[1] == "n" else "\\", text)


def numbered_names(pattern: str, limits: Sequence[int], most: int) -> list[str]:
    """Expand `slice%03d.raw` over first, last and step."""
    first, last, step = limits
    indices = range(first, last + (1 if step > 0 else -1), step or 1)
    if not step or not re.fullmatch(r"[^%]*%[0-9.]{0,3}[diu][^%]*", pattern.replace("%%", "")):
        raise bad_field("data file", pattern, "a name with one %d, then first, last and step")
    if not 0 < len(indices) <= min(most, 10**6):
        raise bad_field("data file", pattern, f"1 to {min(most, 10**6)} files, not {len(indices)}")
    return [pattern % index for index in indices]


def decode_numbers(stream: Stream, dtype: np.dtype, count: int) -> Stream:
    """Voxels written as decimal text, as a binary stream."""
    pieces, rest = [], b""
    for chunk in (*stream.chunks(), b" "):
        words = (rest + chunk).replace(b",", b" ").replace(b"\x1a", b" ").split()
        rest = words.pop() if words and not chunk[-1:].isspace() and chunk[-1:] != b"," else b""
        try:
            with np.errstate(over="raise"):
                pieces.append(
                    np.array(list(map(float if dtype.kind == "f" else int, words)), dtype).tobytes()
                )
        except (ValueError, ArithmeticError) as error:
            raise damaged(
                f"its text voxels are not all {dtype.name} numbers ({one_line(error, 80)})"
            ) from None
    data = b"".join(pieces)
    if len(data) != count * dtype.itemsize:
        raise damaged(f"it lists {len(data) // dtype.itemsize} values where its header promises {count}")
    return Stream.of(data)


def decode_hex(stream: Stream) -> Stream:
    try:
        return Stream.of(bytes.fromhex(b"".join(b"".join(stream.chunks()).split()).decode()))
    except ValueError:
        raise damaged("its voxels are not all hexadecimal") from None
