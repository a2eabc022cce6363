"""A thread pool for work that releases the GIL. Unlike Numba's own, it is safe under fork."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count)

    def each(self, work: Callable[[Item], None], items: Sequence[Item]) -> None:
        """Do all the items at once, the first on this thread."""
        others = [self._pool.submit(work, item) for item in items[1:]]
        try:
            work(items[0])
        finally:
            wait(others)
        for future in others:
            future.result()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in order, computed only a little ahead of their use."""
        if self.count == 1:
            yield from map(work, items)
            return
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(self._pool.submit(work, item))
                if len(running) > self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            wait(running)
