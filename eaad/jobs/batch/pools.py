"""Runs tasks in worker processes or on a cluster. A task that kills its worker fails alone."""

from __future__ import annotations

import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, TypeVar

from eaad_formats.core.isolation import cause_of_death
from eaad_formats.core.resources import other_processes

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_CLEAN_UP = 20
_MOST_ON_WINDOWS = 60  # it cannot wait for more pipes at once
_turn = threading.Lock()


def in_processes(
    work: Callable[[Task], Result], tasks: Sequence[Task], count: int, on_death: Callable[[Task, str], Result]
) -> Iterator[Result]:
    """Results as they come. The standard pools would lose every waiting task with one dead worker."""
    context, waiting = multiprocessing.get_context("spawn"), deque(tasks)
    count = min(count, _MOST_ON_WINDOWS) if os.name == "nt" else count
    busy: dict[Any, tuple[Any, Task]] = {}
    idle: list[tuple[Any, Any]] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                process, pipe = idle.pop() if idle else _start(context, work, count)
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
                    result = on_death(task, _obituary(process.exitcode))
                yield result
    finally:
        processes = [process for process, _ in (*busy.values(), *idle)]
        for process in processes:
            process.terminate()
        for process in processes:
            process.join(_SECONDS_TO_CLEAN_UP)
            process.kill()


def _obituary(status: int | None) -> str:
    if (cause := cause_of_death(status)) in ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL"):
        return f"a native library crashed ({cause}). If the file is damaged, copy or export it again."
    return f"its worker process died with status {status}"


def _start(context: Any, work: Callable[[Any], Any], count: int) -> tuple[Any, Any]:
    near, far = context.Pipe()
    process = context.Process(target=_serve, args=(work, far, count))
    # Ctrl-C is this process's to handle. The worker inherits that from its first instruction on.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    far.close()
    return process, near


def _serve(work: Callable[[Any], Any], pipe: Any, count: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows does not pass it on
    signal.signal(signal.SIGTERM, _leave)  # as an exception, so that temporary files go
    other_processes[os.getppid()] = 1 / count
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


def _follow_parent() -> None:
    """A batch that is killed must not go on writing."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _leave(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a scheduler signals the whole group, and the parent follows
    sys.exit(128 + number)


def on_cluster(
    work: Callable[[Task, int, int | None], Result],
    tasks: Sequence[Task],
    client: Any,
    shared: Path,
    on_death: Callable[[Task, str], Result],
) -> Iterator[Result]:
    """`work` is also given its worker's threads and memory."""
    from distributed import KilledWorker

    from eaad.storage.cluster import Tasks, as_they_end

    workers = Tasks(client, functools.partial(_with_the_whole_worker, work), shared)
    futures = {workers.submit(task): task for task in tasks}
    for future in as_they_end(client, futures):
        try:
            result = workers.result(future)
        except KilledWorker:
            result = on_death(futures[future], "it killed several workers in turn; lower --max-memory")
        future.release()
        yield result


def _with_the_whole_worker(work: Callable[[Task, int, int | None], Result], task: Task) -> Result:
    """A cap on memory holds for a process, so a worker's threads share one file and not the memory."""
    from distributed import get_worker

    from eaad.storage.cluster import usable_memory

    worker = get_worker()
    with _turn:
        return work(
            task, worker.state.nthreads, usable_memory(worker.memory_manager.memory_limit or 0) or None
        )
