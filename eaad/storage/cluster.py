"""A `dask.distributed` cluster, and its workers as the workers of a stored scene."""

from __future__ import annotations

import importlib.util
import itertools
import logging
import os
import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.storage.stores import FolderStore, Store, blaming
from eaad.version import __version__
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Item, Result
from eaad_formats.core.resources import show_bytes

_CONNECT_SECONDS = 15
_FIRST_WORKER_SECONDS = 3600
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
            cluster = LocalCluster(
                n_workers=threads,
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
        if not client.nthreads():
            _log.info(f"waiting for a worker to join {scheduler}")
            try:
                client.wait_for_workers(1, _FIRST_WORKER_SECONDS)
            except TimeoutError as error:
                raise DataError(f"no worker joined {scheduler} within an hour") from error
        try:
            yield client
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
                raise DataError(
                    f"the connection to the scheduler {scheduler} was lost. Run it again."
                ) from error
            raise


def check_workers(client: Any, shared: Path) -> None:
    """Every worker must run this version, or bytes could differ, and must see the same files."""

    def look(path: str) -> tuple[str | None, bool]:  # local, so that it travels to a worker that lacks eaad
        found = importlib.import_module("eaad").__version__ if importlib.util.find_spec("eaad") else None
        return found, os.access(path, os.W_OK)

    for worker, (version, sees) in client.run(look, str(shared)).items():
        if version != __version__:
            has = f"eaad {version}" if version else "no eaad"
            raise DataError(f"the worker {worker} has {has}; install {__version__}")
        if not sees:
            raise DataError(
                f"the worker {worker} cannot write to {shared}; use a folder that all machines share"
            )


def worker_memory(client: Any) -> int | None:
    """What the smallest worker may use before Dask pauses it; None if no worker has a limit."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
    return min(limits) * 3 // 4 if limits else None


class ClusterWorkers:
    """A task uses one thread, since Dask already runs one task for each of a worker's cores."""

    threads = 1

    def __init__(self, client: Any, scratch: Path, cap: int | None, resources: ExitStack) -> None:
        with blaming(scratch):
            self._folder = Path(tempfile.mkdtemp(prefix=".eaad-", dir=scratch)).resolve()
        resources.callback(shutil.rmtree, self._folder, ignore_errors=True)
        check_workers(client, self._folder)
        self._client, self._numbers = client, itertools.count()
        # Half of a thread's share; the rest is for Dask, the compiler and the allocator.
        memory, threads = cap or worker_memory(client), max(client.nthreads().values(), default=1)
        self._budget = memory // (2 * threads) if memory else _USUAL_SLAB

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
        ahead = 4 * self.count
        try:
            for item in items:
                running.append(self._client.submit(work, item, key=f"eaad-{os.urandom(12).hex()}"))
                if len(running) > ahead:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except KilledWorker as error:
            raise DataError("one slab killed several workers in turn; lower --max-memory") from error
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))
