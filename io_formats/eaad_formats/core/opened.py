"""An opened volume: its header at once, its voxels on demand."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from eaad_formats.core.errors import Refusal, at_work, blame, damaged
from eaad_formats.core.resources import default_memory, show_bytes
from eaad_formats.core.volume import Header, Volume

MAX_AXES = 16
CACHE_BYTES = 1 << 25
_MOST_PLANES = 50_000_000
_LIKELY_RATIO = 1000  # Sections of tissue reach a few hundred.


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself."""

    shape: tuple[int, ...] | None = None
    """Raw input: the size along x, y and z."""
    raw_dtype: str | np.dtype | None = None
    endian: Literal["big", "little"] | None = None
    offset: int | None = None
    """Raw input: bytes to skip before the voxels."""
    series: str | None = None
    """Which of several volumes in a file or a folder: its number, UID or name."""
    axes: str | None = None
    """TIFF, npy, Zarr, HDF5 and MRC: what the array's axes are, slowest first, as in "ZYX" or "TZCYX"."""
    line_bytes: tuple[int, int] | None = None
    """SEG-Y: where a trace header holds the inline and the crossline number."""
    gaps: Literal["empty", "interpolate"] | None = None
    """DICOM: what to put where slices are missing."""


class PlaneReader(Protocol):
    """Random access that can be pickled and sent to other processes."""

    def read(self, frame: int, z0: int, z1: int) -> np.ndarray: ...


Fill = Callable[[int, np.ndarray], None]
"""fill(first, out) puts planes into out[z, y, x]. Planes are counted through all frames, come in order
from 0, and never cross a frame. The call that fills the last plane also verifies the file's end."""


@dataclass(frozen=True)
class Contents:
    """What a format's `read` returns."""

    header: Header
    fill: Fill
    warnings: Sequence[str] = ()
    streams: bool = True
    planes: PlaneReader | None = None
    work_bytes: int = 0
    """What reading takes beside the blocks, where that can be much."""
    shares_file: bool = False
    """Whether the file holds other data too, which writing over it would destroy."""

    def array(self) -> np.ndarray:
        """All voxels, indexed [x, y, z, ...]."""
        width, height, depth = self.header.shape[:3]
        data = allocate(self.header.shape, self.header.dtype)
        for frame, out in enumerate(data.reshape(-1, depth, height, width)):
            self.fill(frame * depth, out)
        return data.T


@dataclass(frozen=True)
class Origin:
    """The files that a volume is read from."""

    path: Path
    companions: Sequence[Path]
    """Data files, and others without which it cannot be read."""
    is_one_of_several: bool
    sidecars: Sequence[Path] = ()


def check_shape(shape: Sequence[int]) -> None:
    if not 0 < len(shape) <= MAX_AXES or min(shape) < 1 or math.prod(shape) >= 2**62:
        raise damaged(f"its header gives the impossible size {show_shape(shape[: MAX_AXES + 1])}")


def check_planes(shape: Sequence[int]) -> None:
    """Some formats can claim any size at no cost, and even to list so many planes would fill the memory."""
    if math.prod(shape[2:]) > _MOST_PLANES:
        raise damaged(f"its header claims {math.prod(shape[2:]):,} planes")


def check_chunks(written: int, expected: int, nbytes: int) -> None:
    """A chunk that is not there reads as empty, so a wrong size would show only after days of work."""
    if 100 * written < expected and nbytes > default_memory():
        raise Refusal(
            f"only {written:,} of its {expected:,} chunks were written. Check the step that made it."
        )


def show_shape(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "()"


def check_memory(shape: Sequence[int], dtype: np.dtype) -> None:
    needed = math.prod(shape) * dtype.itemsize
    if needed > 1 << 26 and needed > default_memory():
        raise Refusal(
            f"{show_shape(shape)} {dtype.name} voxels need {show_bytes(needed)} of memory, and there is "
            f"{show_bytes(default_memory())}. If that size is right, use a larger machine or --max-memory."
        )


def allocate(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """An empty C array for voxels whose `shape` is given x first."""
    check_memory(shape, dtype)
    return np.empty(tuple(shape)[::-1], dtype)


def fill_from_whole(header: Header, load: Callable[[], np.ndarray]) -> Fill:
    """For layouts that cannot stream: `load` gives all voxels, indexed [x, y, z, ...]."""
    cached = functools.cache(load)
    depth = header.shape[2]

    def fill(first: int, out: np.ndarray) -> None:
        check_memory(header.shape, header.dtype)
        frame, z = divmod(first, depth)
        out[...] = cached().T[header.frame_index(frame)][z : z + len(out)]
        if first + len(out) == depth * header.frames:
            cached.cache_clear()

    return fill


def fill_by_plane(plane: Callable[[int], np.ndarray]) -> Fill:
    def fill(first: int, out: np.ndarray) -> None:
        for index in range(len(out)):
            out[index] = plane(first + index).reshape(out.shape[1:])

    return fill


def fill_by_slab(
    header: Header, read: Callable[[int, int, int], np.ndarray], thickness: int
) -> tuple[Fill, int]:
    """For chunked arrays: `read(frame, z0, z1)` is asked for whole chunks where they fit the cache.

    Also gives the bytes that the cache may take, with its old planes and its new ones.
    """
    plane_bytes = math.prod(header.shape[:2]) * header.dtype.itemsize
    step = max(1, min(thickness, CACHE_BYTES // plane_bytes))
    slab = functools.lru_cache(1)(lambda frame, start: read(frame, start, start + step))

    def fill(first: int, out: np.ndarray) -> None:
        frame, z0 = divmod(first, header.shape[2])
        for start in range(z0 - z0 % step, z0 + len(out), step):
            low, high = max(start, z0), min(start + step, z0 + len(out))
            out[low - z0 : high - z0] = slab(frame, start)[low - start : high - start]

    return fill, 2 * step * plane_bytes


def _spacing_warnings(header: Header) -> list[str]:
    steps = [
        step for step, size in zip(header.geometry.spacing or (), header.shape, strict=False) if size > 1
    ]
    if not steps or max(steps) <= _LIKELY_RATIO * min(steps):
        return []
    return [
        f"its voxels are {max(steps) / min(steps):,.0f} times as long along one axis as along another, "
        "which suggests a mix of units. If so, give --spacing X Y Z."
    ]


class OpenVolume:
    """An open volume. Use it as a context manager."""

    def __init__(
        self, name: str, format: str, contents: Contents, origin: Origin, resources: ExitStack
    ) -> None:
        self.name = name
        self.format = format
        self.header = contents.header
        self.streams = contents.streams
        """Whether `blocks` needs no more memory than a block."""
        self.planes = contents.planes
        self.work_bytes = contents.work_bytes
        self.origin = origin
        self._contents = contents
        self._resources = resources
        _open_volumes.add(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A spacing that was put in the header since it was opened is the one that is judged."""
        found = (*self._contents.warnings, *_spacing_warnings(self.header))
        return tuple(f"{self.name}: {warning}" for warning in dict.fromkeys(found))

    def __enter__(self) -> OpenVolume:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        _open_volumes.discard(self)
        self._resources.close()

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        """New arrays [z, y, x] of at most `planes` planes, frame after frame.

        A file can be gone through any number of times, one pass after the other; a pipe only once.
        """
        if planes < 1:
            raise ValueError("a block needs at least one plane")
        width, height, depth = self.header.shape[:3]
        for frame in range(self.header.frames):
            for z in range(0, depth, planes):
                with blame(self.name, "read"):
                    block = allocate((width, height, min(planes, depth - z)), self.header.dtype)
                    self._contents.fill(frame * depth + z, block)
                yield block
                del block

    def volume(self) -> Volume:
        with blame(self.name, "read"):
            return Volume(self._contents.array(), self.header)


_open_volumes: weakref.WeakSet[OpenVolume] = weakref.WeakSet()


def files_in_use() -> list[str]:
    """The file that is being read or written, or else the volumes that are open."""
    return at_work[-1:] or sorted({volume.name for volume in _open_volumes})


def close_readers_of(paths: Sequence[Path]) -> None:
    """Close the volumes that this process reads from these files or folders."""
    for volume in list(_open_volumes):
        sources = [each.resolve() for each in (volume.origin.path, *volume.origin.companions)]
        if any(source.is_relative_to(path) for source in sources for path in paths):
            volume.close()
