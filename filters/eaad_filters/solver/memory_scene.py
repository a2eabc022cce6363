"""The scene whose fields are arrays in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from eaad_filters.compiler.sweep import aligned_empty
from eaad_filters.core.blocks import Block, Operator, Probe, T, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.solver.scene import Scene


class MemoryScene(Scene):
    def __init__(self, grid: Grid, threads: int = 1, **fields: np.ndarray) -> None:
        super().__init__(grid)
        self._threads = Threads(threads)
        # Arrays made here and seen by nobody else. Reusing them spares the page faults of fresh memory.
        self._own: list[np.ndarray] = []
        for name, array in fields.items():
            self.put(name, array)

    def apply(self, operator: Operator, times: int = 1) -> None:
        for _ in range(times):
            source = self._block(operator.reads)
            target = Block(self.grid, source.planes, self._allocate(operator))
            compute_in_parallel(operator, source, target, self._threads)
            self._fields.update(target.fields)
            self.worked(1)

    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        block = self._block(probe.reads)
        return self._threads.map(
            lambda planes: probe(block.cut(widened(planes, probe.reach, self.grid)), planes),
            self.spans() if spans is None else spans,
        )

    def drop(self, *names: str) -> None:
        super().drop(*names)
        self._own = [array for array in self._own if self._is_named(array)]

    def whole(self, name: str) -> np.ndarray:
        array = self._fields[name]
        self._own = [each for each in self._own if each is not array]
        return array

    def put(self, name: str, array: np.ndarray) -> None:
        if array.shape != self.grid.shape[::-1]:
            raise ValueError(f"field {name!r} has shape {array.shape}, not {self.grid.shape[::-1]}")
        self._fields[name] = np.require(array, array.dtype.newbyteorder("="), ("C", "A"))

    def _block(self, names: Sequence[str]) -> Block:
        return Block(self.grid, range(self.grid.shape[2]), {name: self._fields[name] for name in names})

    def _is_named(self, array: np.ndarray) -> bool:
        return any(array is each for each in self._fields.values())

    def _allocate(self, operator: Operator) -> dict[str, np.ndarray]:
        spare = [array for array in self._own if not self._is_named(array)]
        self.drop()
        arrays = {}
        for name, dtype in operator.writes.items():
            fitting = [place for place, array in enumerate(spare) if array.dtype == dtype]
            arrays[name] = spare.pop(fitting[0]) if fitting else self._fresh(dtype)
        self._own += arrays.values()
        return arrays

    def _fresh(self, dtype: str) -> np.ndarray:
        shape = self.grid.shape[::-1]
        return (
            aligned_empty(self.grid.voxels).reshape(shape) if dtype == "float32" else np.empty(shape, dtype)
        )


def compute_in_parallel(operator: Operator, source: Block, target: Block, threads: Threads) -> None:
    def compute(planes: range) -> None:
        operator.compute(source.cut(widened(planes, operator.reach, source.grid)), target.cut(planes))

    threads.share(compute, target.planes)
