"""A thread pool for work that releases the GIL. Unlike Numba's own, it is safe under fork."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import accumulate
from typing import TypeVar

from eaad_filters.core.blocks import split

Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_TO_BALANCE = 8


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count)
        self._speeds = [1.0] * count

    def share(self, work: Callable[[range], None], planes: range) -> None:
        """Give each thread one run of planes, as long as its recent speed earns.

        Cores differ, on shared machines and hybrid processors, and a step takes as long as the slowest.
        """
        if len(planes) < _LEAST_TO_BALANCE * self.count:
            self.each(work, split(planes, self.count))
            return
        ends = [round(len(planes) * end / sum(self._speeds)) for end in accumulate(self._speeds, initial=0.0)]
        rates = [0.0] * self.count

        def timed(place: int) -> None:
            started = time.perf_counter()
            work(planes[ends[place] : ends[place + 1]])
            rates[place] = (ends[place + 1] - ends[place]) / (time.perf_counter() - started)

        self.each(timed, range(self.count))
        measured = (min(max(rate * self.count / sum(rates), 0.7), 1.3) for rate in rates)
        self._speeds = [(old + new) / 2 for old, new in zip(self._speeds, measured, strict=True)]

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
