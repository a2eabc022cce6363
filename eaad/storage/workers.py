"""Who works on a stored scene's slabs: this process, within its memory cap."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError
from eaad.storage.stores import NamelessStore, Store
from eaad_filters.core.blocks import Probe
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Item, Result, Threads
from eaad_formats.core.resources import resident_bytes, show_bytes

# For what no plan counts: the allocator's slack, a reader's buffers, a few planes of a kernel's own.
_RESERVE = 24 * 2**20
_RESERVE_SHARE = 20
_PROBE_BYTES = 64
"""For each voxel that it measures: its own arrays, and as much that its thread's allocator keeps."""


def probe_bytes(grid: Grid, probe: Probe[Any], spans: Sequence[range]) -> int:
    """What one thread may take to measure a span, beside the planes that it reads."""
    planes = min(max(map(len, spans), default=0) + 2 * probe.margin, grid.shape[2])
    scratch = max((each.work_bytes for each in probe.fields if not isinstance(each, str)), default=0)
    return grid.shape[0] * grid.shape[1] * planes * _PROBE_BYTES + scratch


def too_little_memory(name: str, enough: int, allowed: int, why: str) -> DataError:
    spare = max(enough // 50, 10**7)  # the next process will not be of quite this size
    return DataError(
        f"{name}: allow it at least {show_bytes(enough + spare)} of memory, with --max-memory. "
        f"It does not fit in {show_bytes(allowed)}, {why}."
    )


class LocalWorkers:
    """`ClusterWorkers` has the same methods."""

    count = 1
    """How many slabs are worked on at once, each by `threads` threads."""

    def __init__(self, name: str, cap: int, enough: int, threads: int, scratch: Path) -> None:
        """`enough` is a cap that should do for the whole run."""
        self._enough = enough
        self.name, self.cap, self.threads, self.scratch = name, cap, threads, scratch

    def budget(self) -> int:
        """The bytes that one slab may take now."""
        return self.cap - self.cap // _RESERVE_SHARE - _RESERVE - resident_bytes()

    def too_small(self, needed: int) -> DataError:
        least = (needed + _RESERVE + resident_bytes()) * 9 // 8  # the reserve's share, and as much to spare
        return too_little_memory(self.name, max(least, self._enough), self.cap, "even in slabs")

    def warm_up(self, work: Callable[[], object]) -> None:
        """Do a sample of the work, as whatever it compiles or imports shrinks the budget."""
        work()

    def store(self, grid: Grid, dtype: np.dtype, pieces: Sequence[range]) -> Store:
        """Room for a field, given back when nothing refers to it any more."""
        return NamelessStore(self.scratch, grid, dtype)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item], bytes_each: int) -> Iterator[Result]:
        # One more result than there are threads is alive while the caller uses it.
        at_once = max(min(self.threads, self.budget() // max(bytes_each, 1) - 1), 1)
        return Threads(at_once).map(work, items)
