"""Voxels stored back to back: the body of NRRD, NIfTI, MetaImage, MRC, npy and raw files."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eaad_formats.core.errors import FETCH_AGAIN, Refusal, damaged
from eaad_formats.core.opened import Contents, allocate, check_shape, fill_from_whole, show_shape
from eaad_formats.core.resources import show_bytes
from eaad_formats.core.streams import CHUNK, Stream
from eaad_formats.core.volume import Header, Scaling


@dataclass(frozen=True)
class Packing:
    """How the voxels lie in the file."""

    sizes: tuple[int, ...]
    """The file's axes, fastest first."""
    dtype: np.dtype
    order: tuple[int, ...] | None = None
    """The file's axes in the order x, y, z, series, if they are stored in another."""
    exact: bool = False
    """Whether data left over in a compressed stream or a pipe shows that the sizes are wrong."""

    def __post_init__(self) -> None:
        check_shape(self.sizes)

    @property
    def nbytes(self) -> int:
        return math.prod(self.sizes) * self.dtype.itemsize

    def __str__(self) -> str:
        return f"{show_shape(self.sizes)} {self.dtype.name} voxels ({show_bytes(self.nbytes)})"


def unpack(stored: np.ndarray, scaling: Scaling, dtype: np.dtype) -> np.ndarray:
    """Real values from stored ones, rounded once."""
    with np.errstate(all="ignore"):
        if stored.dtype.kind == "c":  # NIfTI scales both parts alike.
            return (stored.astype(np.complex128) * scaling.slope + scaling.intercept * (1 + 1j)).astype(dtype)
        return (stored.astype(np.float64) * scaling.slope + scaling.intercept).astype(dtype)


def real_type(scaling: Scaling) -> np.dtype:
    """float32 if it keeps all stored values apart, otherwise float64."""
    if scaling.dtype.itemsize > 2:
        return np.promote_types(scaling.dtype, np.float64)
    largest = abs(scaling.slope) * 256**scaling.dtype.itemsize + abs(scaling.intercept)
    fits = largest < min(abs(scaling.slope) * 2**22, 1e38) and abs(scaling.slope) > 1e-30
    return np.dtype(np.float32 if fits else np.float64)


class _Body:
    """Reads through the parts (usually one) that share the voxels equally."""

    def __init__(self, packing: Packing, parts: Sequence[Callable[[], Stream]]) -> None:
        self._packing = packing
        self._parts = parts
        self._share = packing.nbytes // len(parts)
        self._done = 0
        self._untouched = False
        self._stream = Stream.of(b"")

    def check(self) -> list[str]:
        """Compare the header's claim with what is there, before any memory is spent on it."""
        warnings = []
        for part in self._parts:
            self._advance(part)
            self._untouched = len(self._parts) == 1
            stream = self._stream
            if stream.bound is not None and stream.bound - stream.position < self._share:
                room = show_bytes(max(stream.bound - stream.position, 0))
                raise damaged(f"its header promises {self._packing}, but there is room for only {room}")
            if stream.size is not None and (surplus := stream.drain() - self._share) > 0:
                warnings.append(f"{show_bytes(surplus)} after the voxels are ignored.")
        return warnings

    def _advance(self, part: Callable[[], Stream]) -> None:
        if len(self._parts) > 1:
            self._stream.close()
        self._stream = part()

    def seek(self, offset: int) -> None:
        if offset not in (0, self._done):
            raise Refusal("it is being read twice at once. Open it a second time instead.")
        self._done = offset

    def read_into(self, out: np.ndarray) -> None:
        target = out.reshape(-1).view(np.uint8).data
        while target:
            part, used = divmod(self._done, self._share)
            if used == 0 and not self._untouched:
                self._advance(self._parts[part])
            self._untouched = False
            wanted = min(len(target), self._share - used)
            count = self._stream.read_into(target[:wanted])
            self._done += count
            if count < wanted:
                raise damaged(f"it should hold {self._packing}, but ends after {show_bytes(self._done)}")
            target = target[count:]
            if used + count == self._share:
                self._finish_part()
        if not self._packing.dtype.isnative:
            out.byteswap(inplace=True)

    def _finish_part(self) -> None:
        surplus = self._stream.drain()
        if surplus and self._packing.exact and self._stream.size is None:
            raise Refusal(
                f"it holds {show_bytes(surplus)} more than {self._packing}. "
                f"Correct the sizes, the type or the offset. {FETCH_AGAIN}"
            )


def binary_contents(
    header: Header, packing: Packing, parts: Sequence[Callable[[], Stream]], warnings: Iterable[str] = ()
) -> Contents:
    """Each of `parts` opens a stream at its first voxel."""
    body = _Body(packing, parts)
    warnings = [*warnings, *body.check()]
    stored = packing.dtype.newbyteorder("=")
    plane = header.shape[0] * header.shape[1]

    def fill(first: int, out: np.ndarray) -> None:
        body.seek(first * plane * stored.itemsize)
        if header.scaling is None and stored == out.dtype:
            body.read_into(out)
            return
        values = out.reshape(-1)
        step = CHUNK // 16
        for start in range(0, len(values), step):
            piece = np.empty(min(step, len(values) - start), stored)
            body.read_into(piece)
            values[start : start + step] = (
                unpack(piece, header.scaling, out.dtype) if header.scaling else piece
            )

    order = packing.order or ()
    long_axes = [axis for axis in order if packing.sizes[axis] > 1]
    if long_axes == sorted(long_axes):
        return Contents(header, fill, warnings)

    def load() -> np.ndarray:
        data = allocate(packing.sizes, header.dtype)
        fill(0, data)
        return data.T.transpose(order).reshape(header.shape)

    return Contents(header, fill_from_whole(header, load), warnings, streams=False)


def skip_to_last(stream: Stream, count: int, reopen: Callable[[], Stream]) -> Stream:
    """A stream at the last `count` bytes, for headers that say the voxels end the file."""
    length = stream.drain()
    if stream.size is None:
        stream = reopen()
    stream.skip(max(length - count, 0))
    return stream


def file_bytes(blocks: Iterable[np.ndarray], byte_order: Literal["<", ">"] = "<") -> Iterator[memoryview]:
    """The bytes of blocks, without a copy where the byte order is the machine's."""
    for block in blocks:
        ordered = np.ascontiguousarray(block, block.dtype.newbyteorder(byte_order))
        yield ordered.reshape(-1).view(np.uint8).data
        del block, ordered


def gather_blocks(header: Header, blocks: Iterable[np.ndarray]) -> np.ndarray:
    """All blocks as one array [x, y, z, ...]."""
    data = allocate(header.shape, header.dtype)
    planes = data.reshape(-1, header.shape[1], header.shape[0])
    done = 0
    for block in blocks:
        planes[done : done + len(block)] = block
        done += len(block)
    return data.T


def slabs(
    header: Header, blocks: Iterable[np.ndarray], thickness: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Frame, first z and planes, cut at multiples of `thickness`. Each slab is overwritten by the next."""
    depth = header.shape[2]
    slab = np.empty((min(thickness, depth), *header.shape[1::-1]), header.dtype)
    for index, plane in enumerate(plane for block in blocks for plane in block):
        frame, z = divmod(index, depth)
        slab[row := z % len(slab)] = plane
        if row == len(slab) - 1 or z == depth - 1:
            yield frame, z - row, slab[: row + 1]
