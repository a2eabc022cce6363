"""The scene in memory that uses fewer threads where their scratch memory would not fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from eaad.storage.workers import probe_bytes
from eaad_filters.core.blocks import Operator, Probe, T
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.solver.memory_scene import MemoryScene


class CappedScene(MemoryScene):
    def __init__(self, grid: Grid, threads: int, spare: int, fields: dict[str, np.ndarray]) -> None:
        """`spare` is the memory for all threads but the first."""
        super().__init__(grid, threads, **fields)
        self._spare = spare

    def apply(self, operator: Operator, times: int = 1) -> None:
        with self._fitting(operator.work_bytes):
            super().apply(operator, times)

    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        with self._fitting(probe_bytes(self.grid, probe, self.spans() if spans is None else spans)):
            return super().scan(probe, spans)

    @contextmanager
    def _fitting(self, bytes_each: int) -> Iterator[None]:
        usual, fitting = self._threads, 1 + self._spare // max(bytes_each, 1)
        self._threads = usual if usual.count <= fitting else Threads(fitting)
        try:
            yield
        finally:
            self._threads = usual
