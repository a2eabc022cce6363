"""One group's frames, in memory or on disk, to be reached both by planes and by chunks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from eaad.jobs.series.layout import Box, shape_of
from eaad.storage.stores import NamelessStore
from eaad_filters.core.grid import Grid


class FrameCache:
    """It holds each box as one run [frame, z, y, x]. Boxes may overlap, and together cover the volume."""

    def __init__(self, boxes: Sequence[Box], frames: int, dtype: DTypeLike, folder: Path | None) -> None:
        self.frames, self.dtype, self._boxes = frames, np.dtype(dtype), boxes
        self._starts = [0, *itertools.accumulate(frames * math.prod(shape_of(box)) for box in boxes)]
        self._plane = boxes[-1][1].stop, boxes[-1][2].stop
        self._file = folder and NamelessStore(folder, Grid((1, 1, self._starts[-1])), self.dtype)
        self._memory = np.empty(0 if folder else self._starts[-1], self.dtype)

    def chunk(self, number: int) -> np.ndarray:
        values = self._read(range(*self._starts[number : number + 2]))
        return values.reshape(self.frames, *shape_of(self._boxes[number]))

    def put_chunk(self, number: int, values: np.ndarray) -> None:
        self._write(range(*self._starts[number : number + 2]), values)

    def planes(self, frame: int, planes: range) -> np.ndarray:
        block = np.empty((len(planes), *self._plane), self.dtype)
        for run, part in self._parts(frame, planes):
            block[part] = self._read(run).reshape(shape_of(part))
        return block

    def put_planes(self, frame: int, planes: range, block: np.ndarray) -> None:
        for run, part in self._parts(frame, planes):
            self._write(run, block[part])

    def _parts(self, frame: int, planes: range) -> list[tuple[range, Box]]:
        """For each box that the planes cross: where that part is stored, and where it lies in the planes."""
        parts = []
        for (deep, *flat), start in zip(self._boxes, self._starts, strict=False):
            first, stop = max(deep.start, planes.start), min(deep.stop, planes.stop)
            if first < stop:
                area = math.prod(shape_of(tuple(flat)))
                at = start + (frame * (deep.stop - deep.start) + first - deep.start) * area
                part = slice(first - planes.start, stop - planes.start), *flat
                parts.append((range(at, at + (stop - first) * area), part))
        return parts

    def _read(self, run: range) -> np.ndarray:
        return self._file.read(run) if self._file else self._memory[run.start : run.stop]

    def _write(self, run: range, values: np.ndarray) -> None:
        if self._file:
            self._file.write(run, values)
        else:
            self._memory[run.start : run.stop].reshape(values.shape)[:] = values
