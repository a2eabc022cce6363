"""The scene whose fields are on disk, and are worked on slab by slab."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eaad.storage.cluster import ClusterWorkers
from eaad.storage.remote_scene import RemoteScene
from eaad.storage.slabs import SlabPlan, advance_slab
from eaad.storage.stores import Store
from eaad.storage.workers import LocalWorkers, probe_bytes
from eaad_filters.core.blocks import Block, Operator, Probe, T, split, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads


class StoredScene(RemoteScene):
    def __init__(self, grid: Grid, workers: LocalWorkers | ClusterWorkers) -> None:
        super().__init__(grid)
        self._workers = workers

    def spill(
        self, name: str, dtype: np.dtype, pieces: Sequence[range], blocks: Iterable[np.ndarray]
    ) -> None:
        """Add a field from its planes, cut as `pieces` says."""
        self._fields[name] = store = self._workers.store(self.grid, dtype, pieces)
        for planes, block in zip(pieces, blocks, strict=True):
            store.write(planes, block)

    def apply(self, operator: Operator, times: int = 1) -> None:
        sources = self._stores(operator.reads)
        if operator.reads:
            self._workers.warm_up(lambda: self._sample(operator))
        while times:
            plan = self._plan(operator)
            steps = min(times, plan.best_steps())
            pieces = split(range(self.grid.shape[2]), -(-self.grid.shape[2] // plan.thickness(steps)))
            targets = {
                name: self._workers.store(self.grid, np.dtype(dtype), pieces)
                for name, dtype in operator.writes.items()
            }
            work = functools.partial(_advance, self.grid, operator, steps, sources, targets, plan.threads)
            for _ in self._workers.map(work, pieces, plan.budget):
                self.worked(steps / len(pieces))
            self._fields.update(targets)
            sources, times = self._stores(operator.reads), times - steps

    def steps_per_pass(self, operator: Operator) -> int:
        return self._plan(operator).best_steps()

    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        spans = self.spans() if spans is None else spans
        sources, thickest = self._stores(probe.reads), max(map(len, spans), default=0)
        read = min(thickest + 2 * probe.reach, self.grid.shape[2]) * _bytes_per_voxel(sources)
        needed = self.grid.shape[0] * self.grid.shape[1] * read + probe_bytes(self.grid, probe, spans)
        return self._workers.map(functools.partial(_measure, self.grid, probe, sources), spans, needed)

    def whole(self, name: str) -> np.ndarray:
        return self._fields[name].read(range(self.grid.shape[2]))

    def put(self, name: str, array: np.ndarray) -> None:
        self.spill(name, array.dtype, [range(len(array))], [array])

    def _stores(self, names: Iterable[str]) -> dict[str, Store]:
        return {name: self._fields[name] for name in names}

    def _plan(self, operator: Operator) -> SlabPlan:
        workers, read_bytes = self._workers, _bytes_per_voxel(self._stores(operator.reads))
        budget = workers.budget()
        for threads in range(workers.threads, 0, -1):  # each thread's scratch memory counts
            plan = SlabPlan(self.grid, operator, read_bytes, budget, threads, workers.count)
            if plan.thickness(1) >= min(threads, self.grid.shape[2]):
                return plan
        raise workers.too_small(plan.least_budget)

    def _sample(self, operator: Operator) -> None:
        self._plan(operator)
        _advance(self.grid, operator, 1, self._stores(operator.reads), {}, 1, range(1))


def _bytes_per_voxel(stores: Mapping[str, Store]) -> int:
    return sum(store.dtype.itemsize for store in stores.values())


def _read(grid: Grid, sources: Mapping[str, Store], planes: range) -> Block:
    return Block(grid, planes, {name: store.read(planes) for name, store in sources.items()})


def _advance(
    grid: Grid,
    operator: Operator,
    times: int,
    sources: Mapping[str, Store],
    targets: Mapping[str, Store],
    threads: int,
    planes: range,
) -> None:
    source = _read(grid, sources, widened(planes, times * operator.reach, grid))
    result = advance_slab(operator, times, source, planes, Threads(threads))
    for name, store in targets.items():
        store.write(planes, result[name])


def _measure(grid: Grid, probe: Probe[Any], sources: Mapping[str, Store], planes: range) -> Any:
    return probe(_read(grid, sources, widened(planes, probe.reach, grid)), planes)
