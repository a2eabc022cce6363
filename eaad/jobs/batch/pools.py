"""Runs tasks in worker processes or on a cluster. A task that kills its worker fails alone."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_CLEAN_UP = 20


def in_processes(
    work: Callable[[Task], Result], tasks: Sequence[Task], count: int, on_death: Callable[[Task, str], Result]
) -> Iterator[Result]:
    """Results as they come. The standard pools would lose every waiting task with one dead worker."""
    context, waiting = multiprocessing.get_context("spawn"), deque(tasks)
    busy: dict[Any, tuple[Any, Task]] = {}
    idle: list[tuple[Any, Any]] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                process, pipe = idle.pop() if idle else _start(context, work)
                busy[pipe] = process, waiting.popleft()
                with suppress(OSError):  # its death shows when the answer is read
                    pipe.send(busy[pipe][1])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                process, task = busy.pop(pipe)
                try:
                    result = pipe.recv()
                    idle.append((process, pipe))
                except (EOFError, OSError):
                    process.join()
                    result = on_death(task, f"its worker process died with status {process.exitcode}")
                yield result
    finally:
        processes = [process for process, _ in (*busy.values(), *idle)]
        for process in processes:
            process.terminate()
        for process in processes:
            process.join(_SECONDS_TO_CLEAN_UP)
            process.kill()


def _start(context: Any, work: Callable[[Any], Any]) -> tuple[Any, Any]:
    near, far = context.Pipe()
    process = context.Process(target=_serve, args=(work, far))
    # Ctrl-C is this process's to handle. The worker inherits that from its first instruction on.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    far.close()
    return process, near


def _serve(work: Callable[[Any], Any], pipe: Any) -> None:
    signal.signal(signal.SIGTERM, _leave)  # as an exception, so that temporary files go
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


def _leave(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a scheduler signals the whole group, and the parent follows
    sys.exit(128 + number)


def on_cluster(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    client: Any,
    on_death: Callable[[Task, str], Result],
) -> Iterator[Result]:
    from distributed import KilledWorker, as_completed

    futures = {client.submit(work, task, key=f"eaad-{os.urandom(12).hex()}"): task for task in tasks}
    for future in as_completed(futures, loop=client.loop):
        try:
            result = future.result()
        except KilledWorker:
            result = on_death(futures[future], "it killed several workers in turn; lower --max-memory")
        future.release()
        yield result
