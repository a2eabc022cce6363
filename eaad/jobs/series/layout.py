"""How a series is cut into groups of frames and chunks of voxels. It depends on the header alone."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from eaad.running.job import channels_of
from eaad_filters.core.blocks import split
from eaad_formats import Header

Box = tuple[slice, ...]

MOST_FRAMES = 128
CHUNK_BYTES = 160 * 10**6
VOXEL_BYTES = 80
"""What the spatial denoiser and the maps take, beside the frames."""

_SAMPLE_BYTES = 14
_COMPLEX_SAMPLE_BYTES = 48


@dataclass(frozen=True)
class SeriesChunk:
    """Boxes are [z, y, x]."""

    core: Box
    """The voxels that it delivers."""
    whole: Box
    """With a margin, as far as the volume goes."""

    @property
    def core_within(self) -> Box:
        pairs = zip(self.core, self.whole, strict=True)
        return tuple(slice(core.start - whole.start, core.stop - whole.start) for core, whole in pairs)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


@dataclass(frozen=True)
class Layout:
    groups: list[range]
    grid: list[list[slice]]
    """The cores' ranges along z, y and x."""
    chunks: list[SeriesChunk]
    channels: list[int]
    """Of each frame."""
    most_voxels: int
    """Of a chunk that takes `CHUNK_BYTES`."""

    @classmethod
    def of(cls, header: Header, joint: bool, is_complex: bool) -> Layout:
        most = MOST_FRAMES // (1 + is_complex) if joint else 1
        groups = split(range(header.frames), -(-header.frames // most))
        each = _COMPLEX_SAMPLE_BYTES if is_complex else _SAMPLE_BYTES
        voxels = CHUNK_BYTES // (max(map(len, groups)) * each + VOXEL_BYTES)
        shape, counts = header.shape[2::-1], [1, 1, 1]
        margin = 3 if min(shape) > 2 else 8  # half a patch

        def sides() -> list[int]:
            return [-(-size // n) + min(n - 1, 2) * margin for size, n in zip(shape, counts, strict=True)]

        while math.prod(sides()) > voxels:
            counts[sides().index(max(sides()))] += 1
        grid = [
            [slice(r.start, r.stop) for r in split(range(size), n)]
            for size, n in zip(shape, counts, strict=True)
        ]

        def widened(core: Box) -> Box:
            pairs = zip(core, shape, strict=True)
            return tuple(
                slice(max(part.start - margin, 0), min(part.stop + margin, size)) for part, size in pairs
            )

        chunks = [SeriesChunk(core, widened(core)) for core in itertools.product(*grid)]
        return cls(groups, grid, chunks, channels_of(header), voxels)

    @property
    def chunk_voxels(self) -> int:
        return max(math.prod(shape_of(chunk.whole)) for chunk in self.chunks)

    def group_of(self, frame: int) -> range:
        return next(group for group in self.groups if frame in group)
