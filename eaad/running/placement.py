"""Decides where a run's fields are kept, and fills each frame's scene."""

from __future__ import annotations

import functools
import logging
import math
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError
from eaad.running.settings import Settings
from eaad.storage.capped_scene import CappedScene
from eaad.storage.workers import LocalWorkers, too_little_memory
from eaad.volumes.sources import VolumeSource, frames_of, planes_per_block
from eaad_filters.core.blocks import Block, Operator, runs
from eaad_filters.core.grid import Grid
from eaad_filters.solver.greyscale import INPUT
from eaad_filters.solver.scene import Scene
from eaad_formats.core.resources import (
    default_memory,
    default_threads,
    resident_bound,
    resident_bytes,
    show_bytes,
)

# The compiler, should it be needed, and the blocks on their way to and from the files.
_OVERHEAD = 200 * 10**6
_THREAD_PLANES = 16
THREAD_BYTES = 40 * 10**6
"""The most that a thread takes for a tile or a run of small planes, with what its allocator keeps."""
_SLAB_PLANES = 32  # one plane and its halo, for any method at its defaults
_FIXED_ALLOWANCE = 250 * 10**6

_log = logging.getLogger("eaad.placement")


class Placement:
    def __init__(self, grid: Grid, sources: Mapping[str, VolumeSource], threads: int | None) -> None:
        """In memory, until `plan` finds otherwise. The first source says how many frames there are."""
        self._grid, self._sources, self.threads = grid, sources, threads or default_threads()
        self._workers: Any = None
        self._spare = sys.maxsize
        self.name = "memory"

    def plan(
        self,
        settings: Settings,
        field_bytes: int,
        whole_bytes: int,
        output: str,
        resources: ExitStack,
        drawing_bytes: int = 0,
    ) -> None:
        """`field_bytes` and `whole_bytes` are for each voxel, beside the sources. A picture comes last."""
        main, voxels = self._sources[INPUT], self._grid.voxels
        if settings.scheduler:
            if whole_bytes:
                raise DataError(
                    f"this method needs all of {main.name} in one process, with "
                    f"{show_bytes(whole_bytes * voxels)} of memory. Run it without --scheduler."
                )
            self._use_cluster(settings, output, resources)
            return
        allowed = settings.max_memory or default_memory()
        reading = max(getattr(source, "work_bytes", 0) for source in self._sources.values())
        in_memory, in_slabs = (_OVERHEAD + reading + each for each in self._needs(field_bytes))
        # Wide voxels wait on disk, so that memory does not depend on the storage type.
        is_wide = main.header.dtype.itemsize > 4 and 4 * voxels > _FIXED_ALLOWANCE / 2 and not whole_bytes
        spare = allowed - resident_bound() - in_memory - drawing_bytes
        if not is_wide and spare >= (self.threads - 1) * THREAD_BYTES:
            self._spare = spare
            return
        resident, whole = resident_bytes(), whole_bytes * voxels + self._unstreamed_bytes()
        in_memory, in_slabs = resident + in_memory, (resident + in_slabs + whole_bytes * voxels) * 9 // 8
        # One figure covers every need, so that a user who gives it is not refused again.
        enough = max(min(in_memory, in_slabs), resident + _OVERHEAD + drawing_bytes)
        why_whole = "this method needs all of it at once" if whole_bytes else "it cannot be read in parts"
        causes = {"of the picture": drawing_bytes, "of the size of its chunks": reading}
        for cause, more in (causes | {why_whole: whole and _OVERHEAD + whole}).items():
            if more and resident + more > allowed < enough:
                raise too_little_memory(main.name, enough, allowed, f"because {cause}")
        cap = (
            min(allowed, max(_FIXED_ALLOWANCE + voxels * (4 + field_bytes), in_slabs)) if is_wide else allowed
        )
        # Slabs grow thinner to make room for threads, which may have half of what is free.
        self._limit_threads(allowed - in_memory if in_memory <= cap else (allowed - resident - whole) // 2)
        if in_memory <= cap:
            return
        scratch = local_scratch(settings, output)
        self._workers, self.name = LocalWorkers(main.name, cap, enough, self.threads, scratch), "slabs"
        _log.info(f"working in slabs to stay within {show_bytes(cap)}, with working files in {scratch}")

    def _limit_threads(self, spare: int) -> None:
        """The first thread's memory is in every estimate. The others must fit in what is left."""
        self._spare = max(spare, 0)
        if (fitting := 1 + self._spare // THREAD_BYTES) < self.threads:
            _log.info(f"using {fitting} of {self.threads} threads, as more would not fit in the memory")
            self.threads = fitting

    def scenes(self) -> Iterator[Scene]:
        """Each frame's scene, holding the sources."""
        header, depth = next(iter(self._sources.values())).header, self._grid.shape[2]
        planes = planes_per_block(header) if self._workers else depth
        feeds = {name: frames_of(source, planes, header.frames) for name, source in self._sources.items()}
        for index in range(header.frames):
            if self._workers:
                yield self._stored_scene(index, feeds, runs(range(depth), planes))
            else:
                yield CappedScene(
                    self._grid, self.threads, self._spare, {n: next(next(f)) for n, f in feeds.items()}
                )

    def _stored_scene(
        self, index: int, feeds: Mapping[str, Iterator[Iterator[np.ndarray]]], pieces: list[range]
    ) -> Scene:
        from eaad.storage.stored_scene import StoredScene

        scene = StoredScene(self._grid, self._workers)
        for name, source in self._sources.items():
            if self.name == "cluster" and (reader := getattr(source, "planes", None)):
                fetch = functools.partial(_fetch, reader, index % source.header.frames, name)
                # The scratch memory is for a run of planes as it is read and decoded.
                scene.apply(Operator((), {name: source.header.dtype.name}, 0, fetch, 2**26))
            else:
                scene.spill(name, source.header.dtype, pieces, next(feeds[name]))
        return scene

    def _use_cluster(self, settings: Settings, output: str, resources: ExitStack) -> None:
        from eaad.storage.cluster import ClusterWorkers, connect
        from eaad.storage.scratch import shared_scratch

        client = resources.enter_context(connect(str(settings.scheduler), self.threads))
        folder = resources.enter_context(shared_scratch(cluster_scratch(settings, output), output))
        self._workers, self.name = ClusterWorkers(client, folder, settings.max_memory), "cluster"
        if not getattr(self._sources[INPUT], "planes", None):
            _log.info(
                f"{self._sources[INPUT].name} is not Zarr, so this process has to read it for the workers"
            )

    def _needs(self, field_bytes: int) -> tuple[int, int]:
        """What the voxels take when all are in memory, and at most in slabs."""
        voxels, depth = self._grid.voxels, self._grid.shape[2]
        supplied = sum(source.header.dtype.itemsize for source in self._sources.values())
        inside = len(self._sources) > 1 or self._sources[INPUT].header.dtype.kind == "f"
        fields, each_thread = voxels * (supplied + inside + field_bytes), 4 * _THREAD_PLANES * voxels // depth
        return (
            self._unstreamed_bytes() + fields + min(each_thread * self.threads, 32 * voxels),
            self._unstreamed_bytes() + fields * min(_SLAB_PLANES, depth) // depth + each_thread,
        )

    def _unstreamed_bytes(self) -> int:
        whole = (source.header for source in self._sources.values() if not source.streams)
        return sum(math.prod(header.shape) * header.dtype.itemsize for header in whole)


def local_scratch(settings: Settings, output: str) -> Path:
    return _scratch(settings.scratch or os.environ.get("TMPDIR") or _beside(output))


def cluster_scratch(settings: Settings, output: str) -> Path:
    """Not TMPDIR, which other machines seldom see."""
    return _scratch(settings.scratch or _beside(output))


def _beside(output: str) -> str:
    return tempfile.gettempdir() if output == "-" or output.startswith("/dev/") else str(Path(output).parent)


def _scratch(name: str) -> Path:
    from eaad.storage.stores import blaming

    with blaming(Path(name)):
        Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name)


def _fetch(reader: Any, frame: int, name: str, source: Block, target: Block) -> None:
    for planes in runs(target.planes, max(2**25 // target[name][0].nbytes, 1)):
        target.cut(planes)[name][:] = reader.read(frame, planes.start, planes.stop)
