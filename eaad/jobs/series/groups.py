"""Reads a series group by group, has each denoised, and hands input and results on as sources."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eaad.jobs.series.executor import Executor
from eaad.jobs.series.frame_cache import FrameCache
from eaad.jobs.series.layout import Layout
from eaad.jobs.series.tasks import Planner
from eaad.volumes.files import retyped
from eaad.volumes.sources import VolumeSource, planes_per_block
from eaad_filters.core.blocks import runs
from eaad_filters.methods.series.chunk import CHANGE, TURN, Outcome
from eaad_filters.noise.checks.removed import residual_structure
from eaad_filters.solver.greyscale import INPUT


@dataclass
class Tally:
    """What a group's chunks found."""

    frames: range
    together: bool
    chunks_in_layer: int = 1
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """By chunk, without their fields."""
    shifts: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, number: int, outcome: Outcome) -> None:
        self.shifts[number] = outcome.fields[CHANGE].sum(axis=(1, 2, 3), dtype=float)
        outcome.fields.clear()
        self.outcomes[number] = outcome

    @property
    def movement(self) -> float:
        return max((each.movement for each in self.outcomes.values()), default=0.0)

    def facts(self, frame: int) -> dict[str, Any] | None:
        """None if no noise was found in it."""
        at, outcomes = frame - self.frames.start, [self.outcomes[each] for each in sorted(self.outcomes)]
        if not (outcomes := [each for each in outcomes if each.voxels[at]]):
            return None
        voxels = math.fsum(each.voxels[at] for each in outcomes)
        # SeriesChunks that lie above each other have the same pixels.
        layers = [number // self.chunks_in_layer for number in self.outcomes]
        hot_pixels = np.bincount(layers, [each.hot_pixels[at] for each in self.outcomes.values()])
        return {
            "stripes": max(float(each.stripes[at]) for each in outcomes),
            "hot_pixels": int(hot_pixels.max()),
            "structure": residual_structure(np.sum([each.removed for each in outcomes], axis=0)),
            "sigma": math.sqrt(math.fsum(each.variances[at] for each in outcomes) / voxels),
            "extent": [
                min(each.extents[at, 0] for each in outcomes),
                max(each.extents[at, 1] for each in outcomes),
            ],
            "correlation": max(outcomes, key=lambda each: each.voxels[at]).correlation,
            "components": max(each.components for each in outcomes),
            "stabilised": any(each.stabilised for each in outcomes),
            "mean": math.fsum(each.totals[at] for each in outcomes) / voxels,
            "shift": math.fsum(each[at] for each in self.shifts.values()) / voxels,
        }


class Groups:
    """Only one group is held at a time, so the sources must be gone through side by side."""

    def __init__(
        self,
        inputs: Mapping[str, VolumeSource],
        results: list[str],
        layout: Layout,
        planner: Planner,
        executor: Executor,
    ) -> None:
        self.inputs, self.layout, self.planner, self.executor = inputs, layout, planner, executor
        self.folder: Path | None = None
        """For the caches, if they do not fit in memory."""
        self.progress: Callable[[float], None] = lambda fraction: None
        self.tally = Tally(range(0), False)
        self.seconds = 0.0
        self.results, self._header = results, inputs[INPUT].header
        self._caches: dict[str, FrameCache] = {}
        self._feeds: dict[str, Iterator[np.ndarray]] = {}

    @property
    def cache_bytes(self) -> int:
        frames, voxels = max(map(len, self.layout.groups)), math.prod(self._header.shape[:3])
        each = sum(min(one.header.frames, frames) * one.header.dtype.itemsize for one in self.inputs.values())
        return (
            len(self.layout.chunks) * self.layout.chunk_voxels * each
            + 4 * len(self.results) * frames * voxels
        )

    def source(self, name: str, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> VolumeSource:
        """One of the inputs or results."""
        own = self.inputs.get(name, self.inputs[INPUT])
        dtype = convert(np.zeros(1, own.header.dtype)).dtype if name in self.inputs else np.dtype("float32")
        header = own.header if dtype == own.header.dtype else retyped(own.header, dtype)

        def blocks(planes: int) -> Iterator[np.ndarray]:
            for frame, part in itertools.product(range(header.frames), runs(range(header.shape[2]), planes)):
                if frame >= self.tally.frames.stop:
                    self._advance(self.layout.group_of(frame))
                if name in self._caches:
                    at = frame - self.tally.frames.start if header.frames > 1 else 0
                    yield convert(self._caches[name].planes(at, part))
                else:
                    yield np.zeros((len(part), *header.shape[1::-1]), dtype)

        return _View(own.name, header, blocks)

    def _advance(self, group: range) -> None:
        chunks = self.layout.chunks
        self._caches = {
            name: self._caches[name] for name in self._feeds if self.inputs[name].header.frames == 1
        }
        for name in self.inputs.keys() - self._caches.keys():
            self._caches[name] = self._cached(name, len(group))

        def read(number: int) -> dict[str, np.ndarray]:
            return {name: self._caches[name].chunk(number) for name in self.inputs}

        started, task = time.perf_counter(), self.planner.task(group, read)
        self.tally = Tally(group, task.together, len(chunks) // len(self.layout.grid[0]))
        if task.together or TURN in self.results:
            for name in self.results:
                self._caches[name] = FrameCache(
                    [each.core for each in chunks], len(group), "float32", self.folder
                )
            for done, (number, outcome) in enumerate(self.executor.outcomes(task, group, chunks, read), 1):
                for name in self.results:
                    self._caches[name].put_chunk(number, outcome.fields[name])
                self.tally.add(number, outcome)
                self.progress((group.start + len(group) * done / len(chunks)) / self._header.frames)
        self.seconds += time.perf_counter() - started

    def _cached(self, name: str, frames: int) -> FrameCache:
        header = self.inputs[name].header
        planes, frames = planes_per_block(header), min(frames, header.frames)
        if name not in self._feeds:
            self._feeds[name] = self.inputs[name].blocks(planes)
        cache = FrameCache([each.whole for each in self.layout.chunks], frames, header.dtype, self.folder)
        for frame, part in itertools.product(range(frames), runs(range(header.shape[2]), planes)):
            cache.put_planes(frame, part, next(self._feeds[name]))
        return cache


class _View:
    streams = True

    def __init__(self, name: str, header: Any, blocks: Any) -> None:
        self.name, self.header, self.blocks = name, header, blocks
