"""A `dask.distributed` cluster, and its workers as the workers of a stored scene."""

from __future__ import annotations

import importlib.util
import itertools
import logging
import os
import pickle
import queue
import shutil
import weakref
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.storage.stores import FolderStore, Store
from eaad.version import __version__
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Item, Result
from eaad_formats.core.resources import default_memory, show_bytes

_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 3600
_POLL_SECONDS = 2
_LEAST_WORKER_BYTES = 600 * 10**6  # Dask, the compiler and a thin slab
_USUAL_SLAB = 2**30
_log = logging.getLogger("eaad.cluster")


@contextmanager
def connect(scheduler: str, threads: int) -> Iterator[Any]:
    """A client for an address, a scheduler file, or "local": `threads` worker processes on loopback."""
    if not importlib.util.find_spec("distributed"):
        raise DataError('--scheduler needs an optional library. Run: pip install "dask[distributed]" zarr')
    from distributed import Client, LocalCluster
    from distributed.comm import CommClosedError

    for name in ("distributed", "asyncio", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # failures come back as exceptions
    with ExitStack() as stack:
        where: dict[str, Any] = {"address": scheduler}
        if scheduler == "local":
            loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
            count = max(min(threads, default_memory() // _LEAST_WORKER_BYTES), 1)
            cluster = LocalCluster(
                n_workers=count,
                memory_limit=default_memory() // count,
                threads_per_worker=1,
                host="127.0.0.1",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                **loopback,
            )
            where = {"address": stack.enter_context(cluster)}
        elif Path(scheduler).is_file():
            where = {"scheduler_file": scheduler}
        elif ":" not in scheduler:
            raise ParameterError(f"the scheduler {scheduler!r} is no file, no HOST:PORT and not `local`")
        try:
            client = stack.enter_context(Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError, KeyError) as error:
            raise DataError(f"cannot reach the scheduler {scheduler}: {error}") from error
        try:
            _await_a_worker(client)
            yield client
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
                raise DataError(
                    f"the connection to the scheduler {scheduler} was lost. Run it again."
                ) from error
            raise


def _await_a_worker(client: Any) -> None:
    if not client.nthreads():
        _log.info(f"{client.scheduler.address} has no worker; waiting up to an hour for one to join")
        try:
            client.wait_for_workers(1, _PATIENCE_SECONDS)
        except TimeoutError as error:
            raise DataError(f"no worker joined {client.scheduler.address} within an hour") from error


def as_they_end(client: Any, futures: Collection[Any]) -> Iterator[Any]:
    """Unlike Dask's `as_completed`, it says so when no worker is left to do them."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            _await_a_worker(client)
        else:
            left -= 1
            yield future


class Tasks:
    """Runs a function on whichever workers there are, even those that join later.

    Each must run this version, or bytes could differ, and must see the shared folder.
    """

    def __init__(self, client: Any, work: Callable[[Any], Any], shared: Path) -> None:
        import cloudpickle

        packed, version, folder = cloudpickle.dumps(work), __version__, str(shared)

        def run(item: bytes) -> tuple[str | None, Any]:  # local, so that it reaches a worker without eaad
            worker = f"the worker {importlib.import_module('distributed').get_worker().address}"
            found = importlib.import_module("eaad").__version__ if importlib.util.find_spec("eaad") else None
            if found != version:
                return f"{worker} has {f'eaad {found}' if found else 'no eaad'}; install {version}", None
            if not os.access(folder, os.W_OK):
                return f"{worker} cannot write to {folder}; use a folder that all machines share", None
            return None, pickle.loads(packed)(pickle.loads(item))

        self._client, self._run = client, run

    def submit(self, item: Any) -> Any:
        return self._client.submit(self._run, pickle.dumps(item), key=f"eaad-{os.urandom(12).hex()}")

    def result(self, future: Any) -> Any:
        (future,) = as_they_end(self._client, [future])
        complaint, result = future.result()
        if complaint:
            raise DataError(complaint)
        return result


def usable_memory(limit: int) -> int:
    """What a worker may use before Dask pauses it."""
    return limit * 3 // 4


def _thread_memory(client: Any, cap: int | None) -> int | None:
    """The least that a thread of any worker has; None if no worker has a limit."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    shares = [(cap or usable_memory(each["memory_limit"] or 0)) // each["nthreads"] for each in workers]
    return min(filter(None, shares), default=None)


class ClusterWorkers:
    """A task uses one thread, since Dask already runs one task for each of a worker's cores."""

    threads = 1

    def __init__(self, client: Any, folder: Path, cap: int | None) -> None:
        self._client, self._folder, self._numbers = client, folder, itertools.count()
        # Half of a thread's share; the rest is for Dask, the compiler and the allocator.
        self._budget = memory // 2 if (memory := _thread_memory(client, cap)) else _USUAL_SLAB

    @property
    def count(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def budget(self) -> int:
        return self._budget

    def too_small(self, needed: int) -> DataError:
        return DataError(
            f"a slab needs {show_bytes(needed)}, and a worker thread may use {show_bytes(self._budget)}. "
            "Give the workers more memory, or raise --max-memory."
        )

    def warm_up(self, work: Callable[[], object]) -> None:
        pass

    def store(self, grid: Grid, dtype: np.dtype, pieces: Sequence[range]) -> Store:
        store = FolderStore(self._folder / str(next(self._numbers)), grid, dtype, pieces).create()
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
        return store

    def map(self, work: Callable[[Item], Result], items: Iterable[Item], bytes_each: int) -> Iterator[Result]:
        from distributed import KilledWorker

        running: deque[Any] = deque()
        tasks = Tasks(self._client, work, self._folder)
        ahead = 4 * self.count
        try:
            for item in items:
                running.append(tasks.submit(item))
                if len(running) > ahead:
                    yield tasks.result(running.popleft())
            while running:
                yield tasks.result(running.popleft())
        except KilledWorker as error:
            raise DataError("one slab killed several workers in turn; lower --max-memory") from error
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))
