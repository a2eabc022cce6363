"""The scene whose fields are Dask graphs. Statistics are computed when asked for; the rest waits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array
import numpy as np

from eaad.errors import ParameterError
from eaad.storage.slabs import SlabPlan, advance_slab
from eaad.storage.stores import overlap
from eaad_filters.core.blocks import Block, Operator, Probe, T, runs, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.solver.scene import Scene

_SLAB_VOXELS = 2**25
_LEAST_THICKNESS = 16
_UNLIMITED = 2**62


@dataclass
class _LazyField:
    dtype: np.dtype
    pieces: Sequence[Any]
    """One delayed array for each slab."""
    worth_keeping: bool
    """Whether it took stencil passes, which a scan must not cause to be done again and again."""


class LazyScene(Scene):
    def __init__(self, grid: Grid, **arrays: Any) -> None:
        """`arrays` are Dask arrays [z, y, x]. The first one's chunks suggest the slabs."""
        super().__init__(grid)
        nx, ny, nz = grid.shape
        span = len(self.spans()[0])
        chunk = max(next(iter(arrays.values())).chunks[0])
        thickness = max(min(chunk, _SLAB_VOXELS // (nx * ny)), _LEAST_THICKNESS)
        self._slabs = runs(range(nz), -(-thickness // span) * span)
        for name, array in arrays.items():
            native = array.astype(array.dtype.newbyteorder("="))
            pieces = native.rechunk((tuple(map(len, self._slabs)), -1, -1)).to_delayed().ravel()
            self._fields[name] = _LazyField(native.dtype, list(pieces), False)

    def apply(self, operator: Operator, times: int = 1) -> None:
        shared = dask.delayed(operator, traverse=False)
        while times:
            steps = min(times, self.steps_per_pass(operator))
            costly = operator.reach > 0 or any(self._fields[name].worth_keeping for name in operator.reads)
            results = [
                dask.delayed(_advance)(
                    self.grid, shared, steps, slab, self._inputs(operator.reads, slab, steps * operator.reach)
                )
                for slab in self._slabs
            ]
            for name, dtype in operator.writes.items():
                self._fields[name] = _LazyField(np.dtype(dtype), [result[name] for result in results], costly)
            times -= steps

    def steps_per_pass(self, operator: Operator) -> int:
        return SlabPlan(self.grid, operator, 1, _UNLIMITED, 1, len(self._slabs)).best_steps()

    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        if costly := [field for name in probe.reads if (field := self._fields[name]).worth_keeping]:
            for field, pieces in zip(costly, dask.persist(*(field.pieces for field in costly)), strict=True):
                field.pieces, field.worth_keeping = pieces, False
        shared = dask.delayed(probe, traverse=False)
        tasks = [
            dask.delayed(_measure)(self.grid, shared, span, self._inputs(probe.reads, span, probe.reach))
            for span in (self.spans() if spans is None else spans)
        ]
        return iter(dask.compute(*tasks))

    def whole(self, name: str) -> np.ndarray:
        raise ParameterError("this method needs the whole volume in memory; compute the Dask array first")

    def put(self, name: str, array: np.ndarray) -> None:
        self._fields[name] = _LazyField(
            array.dtype, [array[slab.start : slab.stop] for slab in self._slabs], False
        )

    def array(self, name: str) -> Any:
        """A field as a Dask array [z, y, x]."""
        field = self._fields[name]
        shapes = (self.grid.array_shape(len(slab)) for slab in self._slabs)
        return dask.array.concatenate(
            [dask.array.from_delayed(*pair, field.dtype) for pair in zip(field.pieces, shapes, strict=True)]
        )

    def _inputs(
        self, names: Sequence[str], planes: range, reach: int
    ) -> dict[str, list[tuple[Any, int, int]]]:
        """For each field, the slabs that the planes' halo touches, and the part of each."""
        wanted = widened(planes, reach, self.grid)
        parts = [(place, slab.start, overlap(slab, wanted)) for place, slab in enumerate(self._slabs)]
        return {
            name: [
                (self._fields[name].pieces[place], part.start - start, part.stop - start)
                for place, start, part in parts
                if part
            ]
            for name in names
        }


def _join(grid: Grid, planes: range, inputs: Mapping[str, Any]) -> Block:
    joined = {
        name: np.concatenate([piece[start:stop] for piece, start, stop in parts])
        for name, parts in inputs.items()
    }
    return Block(grid, planes, {name: np.ascontiguousarray(array) for name, array in joined.items()})


def _advance(
    grid: Grid, operator: Operator, times: int, planes: range, inputs: Mapping[str, Any]
) -> Mapping[str, np.ndarray]:
    source = _join(grid, widened(planes, times * operator.reach, grid), inputs)
    return advance_slab(operator, times, source, planes, Threads(1)).fields


def _measure(grid: Grid, probe: Probe[Any], planes: range, inputs: Mapping[str, Any]) -> Any:
    return probe(_join(grid, widened(planes, probe.reach, grid), inputs), planes)
