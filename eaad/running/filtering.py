"""One job on one input, frame by frame."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from eaad.casting import Caster, output_type
from eaad.files import retyped
from eaad.grids import require_same_grid
from eaad.history import with_history
from eaad.resources import default_threads
from eaad.running.job import Frame, Job, Observer, Occasion
from eaad.running.settings import Settings, grid_of
from eaad.sources import Supply, frames_of
from eaad.version import __version__
from filters.core.greyscale import INPUT, MASK, RESULT, enter_grey_levels
from filters.core.memory_scene import MemoryScene
from filters.core.scene import Scene
from io_formats import Volume, check_output, write_blocks

REPORT_VERSION = 1


class Filtering:
    """Everything is checked on construction; `to_file` or `to_volume` then does the work, once."""

    def __init__(
        self,
        job: Job,
        supply: Supply,
        settings: Settings,
        mask: Supply | None = None,
        observers: Sequence[Observer] = (),
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.job, self.supply, self.settings = job, supply, settings
        self.observers, self.progress = observers, progress
        self.grid = grid_of(supply.header, settings.ignore_spacing)
        self.threads = settings.threads or default_threads()
        self.parameters = job.parameters(self.grid)
        self.warnings: list[str] = []
        self._cast = Caster(output_type(settings.dtype, supply.header.dtype))
        self._supplies = {INPUT: supply}
        self._frames: list[dict[str, Any]] = []
        self._seconds: Counter[str] = Counter()
        if mask:
            self._attach(MASK, mask)
        recorded = {
            **self.parameters,
            "intensity_range": settings.intensity_range,
            "ignore_spacing": settings.ignore_spacing or None,
            "masked": bool(mask) or None,
        }
        self.header = with_history(retyped(supply.header, self._cast.dtype), job.command, recorded)

    def to_file(self, path: str | os.PathLike[str]) -> None:
        force, compress = self.settings.force, self.settings.compress
        check_output(path, self.header, force, compress)
        with self._observed():
            self.warnings += write_blocks(path, self.header, self._blocks(), force, compress)

    def to_volume(self) -> Volume:
        data = np.empty(self.header.shape[::-1], self.header.dtype)
        planes, done = data.reshape(-1, *data.shape[-2:]), 0
        with self._observed():
            for block in self._blocks():
                planes[done : done + len(block)] = block
                done += len(block)
        return Volume(data.T, self.header)

    def report(self) -> dict[str, Any]:
        """The top level describes the first volume of a series, and "volumes" each of them."""
        seconds = dict(self._seconds)
        seconds["write"] = seconds["total"] - seconds["read"] - seconds["filter"]
        return {
            "report_version": REPORT_VERSION,
            "version": __version__,
            "command": self.job.command,
            "input": self.supply.name,
            "shape": list(self.header.shape),
            "relative_spacing": list(self.grid.spacing),
            "axes": ["xyz"[axis] for axis in self.grid.axes],
            "method": self.parameters["method"],
            "parameters": self.parameters,
            **self._frames[0],
            "volumes": self._frames,
            "clipped": self._cast.clipped,
            "threads": self.threads,
            "timings": {name: round(float(value), 4) for name, value in seconds.items()},
        }

    def _attach(self, name: str, other: Supply) -> None:
        require_same_grid(self.supply.name, self.supply.header, other.name, other.header, series=False)
        self._supplies[name] = other

    @contextmanager
    def _observed(self) -> Iterator[None]:
        with ExitStack() as resources, self._timed("total"):
            about = self.supply.name, self.supply.header, self.header, self.parameters, self.settings.force
            for observer in self.observers:
                observer.begin(Occasion(*about, resources, self._attach))
            yield
            self.warnings += self._cast.warnings
            for observer in self.observers:
                self.warnings += observer.finish()

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[name] += time.perf_counter() - start  # type: ignore[assignment]

    def _blocks(self) -> Iterator[np.ndarray]:
        count, planes = self.header.frames, self.grid.shape[2]
        feeds = {name: frames_of(supply, planes, count) for name, supply in self._supplies.items()}
        for index in range(count):
            with self._timed("read"):
                scene = MemoryScene(
                    self.grid, self.threads, **{name: next(next(feed)) for name, feed in feeds.items()}
                )
            with self._timed("filter"):
                frame = self._filter(index, scene)
            yield from map(
                self._cast, scene.stream(frame.scale.result(scene, self._precision(scene)), RESULT)
            )
            del scene, frame

    def _filter(self, index: int, scene: Scene) -> Frame:
        scale = enter_grey_levels(scene, self.settings.intensity_range)
        if not scene.voxels_inside:
            self.warnings.append(
                f"{self.supply.name}: no finite voxel lies within the mask, so nothing changed."
            )
        frame = Frame(index, scene, scale, lambda done: self.progress((index + done) / self.header.frames))
        for observer in self.observers:
            observer.frame_begins(frame)
        self._frames.append({"intensity_range": [scale.low, scale.high], **self.job.run(frame)})
        for observer in self.observers:
            observer.frame_ends(frame)
        return frame

    def _precision(self, scene: Scene) -> str:
        """Wide types go through float64, so that untouched voxels come back exactly."""
        wide = not np.can_cast(self._cast.dtype, np.float32) or scene.dtype(INPUT) == np.float64
        return "float64" if wide else "float32"
