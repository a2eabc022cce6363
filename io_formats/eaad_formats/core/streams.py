"""Byte streams that behave alike over files, pipes and compressed data."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from eaad_formats.core.errors import damaged, one_line

Codec = Literal["gzip", "zlib", "bzip2"]
CHUNK = 1 << 20
_MAGIC: dict[Codec, bytes] = {"gzip": b"\x1f\x8b\x08", "bzip2": b"BZh"}
_BEST_DEFLATE_RATIO = 1032


def codec_of(head: bytes) -> Codec | None:
    return next((codec for codec, magic in _MAGIC.items() if head.startswith(magic)), None)


class Stream:
    """Forward reading with look-ahead. Reads come up short only at the end of the data."""

    def __init__(self, raw: Any, size: int | None = None, bound: int | None = None) -> None:
        self._raw = raw
        self._ahead = bytearray()
        self.position = 0
        self.size = size
        """The length in bytes; known only when `raw` can seek."""
        self.bound = bound if size is None else size
        """A length that the data cannot exceed."""

    @classmethod
    def of(cls, data: bytes) -> Stream:
        return cls(io.BytesIO(data), len(data))

    def close(self) -> None:
        self._raw.close()

    def _look_ahead(self, count: int) -> None:
        while len(self._ahead) < count and (more := self._raw.read(min(count - len(self._ahead), CHUNK))):
            self._ahead += more

    def peek(self, count: int) -> bytes:
        self._look_ahead(count)
        return bytes(self._ahead[:count])

    def read(self, count: int) -> bytes:
        data = self.peek(count)
        del self._ahead[: len(data)]
        self.position += len(data)
        return data

    def unread(self, data: bytes) -> None:
        self._ahead[:0] = data
        self.position -= len(data)

    def read_line(self, limit: int, end: bytes = b"\n") -> bytes:
        window = 256
        while (found := self.peek(window).find(end)) < 0 and window <= min(limit, len(self._ahead)):
            window *= 4
        return self.read(found + 1 if found >= 0 else window)

    def read_into(self, target: memoryview) -> int:
        done = min(len(self._ahead), len(target))
        target[:done] = self._ahead[:done]
        del self._ahead[:done]
        while done < len(target) and (count := self._raw.readinto(target[done:])):
            done += count
        self.position += done
        return done

    def skip(self, count: int) -> None:
        goal = self.position + count
        if self.size is not None and goal <= self.size:
            self._ahead.clear()
            self.position = self._raw.seek(goal)
        while self.position < goal:
            if self.size is not None or not self.read(min(goal - self.position, CHUNK)):
                raise damaged("it ends before its voxels begin")

    def drain(self) -> int:
        """Go to the end, which verifies any checksum, and return how many bytes were left."""
        if self.size is not None:
            return self.size - self.position
        return sum(map(len, self.chunks()))

    def chunks(self) -> Iterator[bytes]:
        return iter(lambda: self.read(CHUNK), b"")

    def decompressed(self, codec: Codec | None) -> Stream:
        """The rest of this stream, decoded."""
        if codec is None:
            return self
        if self.bound is None or codec == "bzip2":
            return Stream(_Decoder(self, codec))
        return Stream(_Decoder(self, codec), bound=(self.bound - self.position) * _BEST_DEFLATE_RATIO)


class _Decoder(io.RawIOBase):
    """Decodes members one after the other, and insists on each one's trailer."""

    def __init__(self, source: Stream, codec: Codec) -> None:
        self._source = source
        self._codec = codec
        self._member = self._start_member()

    def _start_member(self) -> Any:
        if self._codec == "bzip2":
            import bz2

            return bz2.BZ2Decompressor()
        from isal import igzip_lib

        is_gzip = codec_of(self._source.peek(3)) == "gzip"
        return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP if is_gzip else igzip_lib.DECOMP_ZLIB)

    def close(self) -> None:
        self._source.close()

    def readinto(self, target: Any) -> int:
        while self._member is not None:
            if self._member.eof:
                self._source.unread(self._member.unused_data)
                self._member = self._start_member() if codec_of(self._source.peek(3)) else None
                continue
            hungry = self._member.needs_input
            packed = self._source.read(CHUNK // 8) if hungry else b""
            try:
                data = self._member.decompress(packed, min(len(target), CHUNK // 4))
            except Exception as error:
                raise damaged(f"its {self._codec} data fails to decode ({one_line(error)})") from error
            if data:
                target[: len(data)] = data
                return len(data)
            if hungry and not packed and not self._member.eof:
                raise damaged(f"its {self._codec} data is cut short")
        return 0


def deflated(pieces: Iterable[Any], codec: Literal["gzip", "zlib"] = "gzip") -> Iterator[bytes]:
    """Compress byte strings. ISA-L's output depends on how it is fed, so it always gets equal portions."""
    from isal import isal_zlib

    # At levels 1 and 2 it also depends on a memory address: about one run in 4000 gives other bytes.
    packer = isal_zlib.compressobj(3, isal_zlib.DEFLATED, 31 if codec == "gzip" else 15)
    portion = bytearray()
    for piece in pieces:
        rest = memoryview(piece)
        while rest:
            room = CHUNK - len(portion)
            portion += rest[:room]
            rest = rest[room:]
            if len(portion) == CHUNK:
                yield packer.compress(portion)
                portion.clear()
    yield packer.compress(portion) + packer.flush()
