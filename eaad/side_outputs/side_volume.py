"""A second output volume that is written as the frames go by."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from eaad.errors import ParameterError
from eaad.running.job import OutputContext
from eaad.volumes.sources import planes_per_block
from eaad_formats import Header


class SideVolume:
    """Earlier frames wait in a nameless temporary file; the last one completes the output."""

    def __init__(self, path: str, header: Header, context: OutputContext) -> None:
        if path == "-":
            raise ParameterError("only the main output can go to standard output; name a file")
        header = replace(header, companions=())  # They describe the scan, and go with the result alone.
        self._destination = context.settings.side_destination(path).check(header)
        self.path, self.header, self.frames_added = path, header, 0
        self._resources, self._warnings = context.resources, context.warnings
        self._is_narrower = header.dtype == np.float32 and context.header.dtype in (np.float64, np.complex128)
        self._waiting: IO[bytes] | None = None

    def add_frame(self, blocks: Iterable[np.ndarray]) -> None:
        """The next frame's planes, in the header's type."""
        self.frames_added += 1
        blocks = map(self._checked, blocks) if self._is_narrower else blocks
        if self.frames_added == self.header.frames:
            self._warnings += self._destination.write(self.header, self._after_waiting(blocks))
            return
        if self._waiting is None:
            self._waiting = self._resources.enter_context(tempfile.TemporaryFile(dir=Path(self.path).parent))  # noqa: SIM115
        self._waiting.writelines(np.ascontiguousarray(block).data for block in blocks)

    def _checked(self, block: np.ndarray) -> np.ndarray:
        warning = f"{self.path}: some of its values are too large for float32, and are infinite."
        if warning not in self._warnings and np.isinf(block).any():
            self._warnings.append(warning)
        return block

    def _after_waiting(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        if self._waiting:
            (nx, ny, nz), step = self.header.shape[:3], planes_per_block(self.header)
            self._waiting.seek(0)
            for z in [*range(0, nz, step)] * (self.header.frames - 1):
                content = self._waiting.read(min(step, nz - z) * ny * nx * self.header.dtype.itemsize)
                yield np.frombuffer(content, self.header.dtype).reshape(-1, ny, nx)
            self._waiting.close()
        yield from blocks
