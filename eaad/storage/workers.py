"""Who works on a stored scene's slabs: this process, within its memory cap."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from eaad.errors import DataError
from eaad.storage.stores import NamelessStore, Store
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Item, Result, Threads
from eaad_formats.core.resources import resident_bytes, show_bytes

# For what no plan counts: the allocator's slack, a reader's buffers, a few planes of a kernel's own.
_RESERVE = 24 * 2**20
_RESERVE_SHARE = 20


class LocalWorkers:
    """`ClusterWorkers` has the same methods."""

    count = 1
    """How many slabs are worked on at once, each by `threads` threads."""

    def __init__(self, name: str, cap: int, threads: int, scratch: Path) -> None:
        self.name, self.cap, self.threads, self.scratch = name, cap, threads, scratch

    def budget(self) -> int:
        """The bytes that one slab may take now."""
        return self.cap - self.cap // _RESERVE_SHARE - _RESERVE - resident_bytes()

    def too_small(self, needed: int) -> DataError:
        least = (needed + _RESERVE + resident_bytes()) * 9 // 8  # the reserve's share, and as much to spare
        return DataError(
            f"{self.name} needs at least {show_bytes(least)} of memory even in slabs, and "
            f"{show_bytes(self.cap)} is allowed. Raise --max-memory."
        )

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
