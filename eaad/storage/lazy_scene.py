"""The scene whose fields are Dask graphs. Statistics are computed when asked for; the rest waits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array
import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.storage.remote_scene import RemoteScene
from eaad.storage.slabs import SlabPlan, advance_slab
from eaad.storage.stores import overlap
from eaad.version import __version__
from eaad_filters.core.blocks import Block, Operator, Probe, T, runs, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads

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


class LazyScene(RemoteScene):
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
                self._task(
                    _advance,
                    operator.reads,
                    widened(slab, steps * operator.reach, self.grid),
                    shared,
                    steps,
                    slab,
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
            self._task(_measure, probe.reads, widened(span, probe.reach, self.grid), shared, span)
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

    def _task(self, work: Callable[..., Any], names: Sequence[str], planes: range, *arguments: Any) -> Any:
        """`work` on a block of these fields and planes, and on the further arguments."""
        places = [place for place, slab in enumerate(self._slabs) if overlap(slab, planes)]
        joining = _Joining(self.grid, planes, names, [self._slabs[place] for place in places], work)
        # Each piece is an argument of its own. Within a list, Dask would not keep a persisted one alive.
        pieces = (self._fields[name].pieces[place] for name in names for place in places)
        return dask.delayed(joining, name=f"eaad-{os.urandom(12).hex()}", traverse=False)(*arguments, *pieces)


class _Joining:
    """Calls `work` with the block that its last arguments make: each field's slabs in turn."""

    def __init__(
        self,
        grid: Grid,
        planes: range,
        names: Sequence[str],
        slabs: Sequence[range],
        work: Callable[..., Any],
    ) -> None:
        self._grid, self._planes, self._names, self._work = grid, planes, names, work
        self._cuts = [slice(max(planes.start - slab.start, 0), planes.stop - slab.start) for slab in slabs]
        self._version = __version__

    def __call__(self, *arguments: Any) -> Any:
        if self._version != __version__:
            raise DataError(f"a Dask worker has eaad {__version__}; install {self._version}")
        others = len(arguments) - len(self._names) * len(self._cuts)
        pieces = iter(arguments[others:])
        fields = {
            name: np.ascontiguousarray(np.concatenate([next(pieces)[cut] for cut in self._cuts]))
            for name in self._names
        }
        return self._work(Block(self._grid, self._planes, fields), *arguments[:others])


def _advance(source: Block, operator: Operator, times: int, planes: range) -> Mapping[str, np.ndarray]:
    return advance_slab(operator, times, source, planes, Threads(1)).fields


def _measure(source: Block, probe: Probe[Any], planes: range) -> Any:
    return probe(source, planes)
