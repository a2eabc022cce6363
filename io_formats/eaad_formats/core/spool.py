"""Planes that wait on disk, for a writer that needs them twice or in another order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from eaad_formats.core.output import Output
from eaad_formats.core.volume import Header


class Spool:
    def __init__(self, output: Output, header: Header, blocks: Iterable[np.ndarray]) -> None:
        self._header, self._file = header, output.spool()
        self._file.writelines(np.ascontiguousarray(block, header.dtype).data for block in blocks)

    def plane(self, frame: int, z: int) -> np.ndarray:
        width, height, depth = self._header.shape[:3]
        size = width * height * self._header.dtype.itemsize
        self._file.seek((frame * depth + z) * size)
        return np.frombuffer(self._file.read(size), self._header.dtype).reshape(height, width)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Blocks of one plane, in the order that they came in."""
        places = np.ndindex(self._header.frames, self._header.shape[2])
        return (self.plane(*place)[np.newaxis] for place in places)

    def interleaved(self) -> Iterator[np.ndarray]:
        """Planes [y, x, component], whose components are the last series axis."""
        frames = self._header.frames
        step = frames // self._header.shape[-1]
        for first, z in np.ndindex(step, self._header.shape[2]):
            yield np.stack([self.plane(frame, z) for frame in range(first, frames, step)], axis=-1)
