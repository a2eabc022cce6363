"""One job on one input, frame by frame."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import no_effect
from eaad.running.job import REPEAT, Job, OutputContext, SideOutput, idle_options, same_channel
from eaad.running.padding import without_padding
from eaad.running.placement import Placement
from eaad.running.settings import Settings
from eaad.version import __version__
from eaad.volumes.casting import Caster, output_type
from eaad.volumes.files import retyped
from eaad.volumes.grids import grid_of, require_same_grid
from eaad.volumes.history import with_history
from eaad.volumes.sources import VolumeSource
from eaad_filters.core.blocks import Block, Operator, Probe, runs
from eaad_filters.solver.greyscale import INPUT, MASK, RESULT, GreyScale, enter_grey_levels
from eaad_filters.solver.run import Run, Watcher
from eaad_filters.solver.scene import Scene
from eaad_formats import Volume, gather_blocks, output_set, shared_output, split_suffix
from eaad_formats.core.resources import default_threads

REPORT_VERSION = 1


class Filtering:
    """The job and the mask are checked on construction; `to_file` or `to_volume` then does the work, once."""

    def __init__(
        self,
        job: Job,
        source: VolumeSource,
        settings: Settings,
        mask: VolumeSource | None = None,
        side_outputs: Sequence[SideOutput] = (),
        progress: Callable[[float], None] = lambda fraction: None,
        side_inputs: Mapping[str, VolumeSource] | None = None,
    ) -> None:
        """`side_inputs` are further volumes on the grid, which each scene holds under these names."""
        self.job, self.source, self.settings = job, source, settings
        self.side_outputs, self.progress = side_outputs, progress
        self.grid = grid_of(source.header, settings.ignore_spacing)
        self.threads = settings.threads or default_threads()
        self.parameters = job.parameters(self.grid)
        self.warnings = idle_options([job], source.header, settings)
        self._cast = Caster(output_type(settings.dtype, source.header.dtype))
        self._sources = {INPUT: source}
        self._placement = Placement(self.grid, self._sources, self.threads)
        self._checkpoint: Any = None
        self._all_inside = True
        self._frames: list[dict[str, Any]] = []
        self._seconds: dict[str, float] = defaultdict(float)
        if mask:
            self._attach(MASK, mask)
        for name, other in (side_inputs or {}).items():
            self._attach(name, other)
        self.recorded = {
            **self.parameters,
            "intensity_range": settings.intensity_range,
            "ignore_spacing": settings.ignore_spacing or None,
            "masked": bool(mask) or None,
        }
        self.header = with_history(retyped(source.header, self._cast.dtype), job.command, self.recorded)

    def to_file(self, path: str | os.PathLike[str]) -> None:
        with output_set():
            destination = self.settings.destination(path).check(self.header)
            with self._opened() as resources:
                self._plan(os.fspath(path), resources)
                if self.settings.scheduler and split_suffix(path)[1].lower().endswith(".zarr"):
                    self._write_from_workers(path)
                    return
                blocks = self._blocks()
                # The output is opened once there is something to write: a killed run then leaves nothing.
                blocks = itertools.chain([next(blocks)], blocks)
                self.warnings += destination.write(self.header, blocks)

    def to_volume(self) -> Volume:
        with self._opened():
            return Volume(gather_blocks(self.header, self._blocks()), self.header)

    def report(self) -> dict[str, Any]:
        """The top level describes the first volume of a series, and "volumes" each of them."""
        seconds = dict(self._seconds)
        seconds["write"] = seconds["total"] - seconds["read"] - seconds["filter"]
        return {
            "report_version": REPORT_VERSION,
            "version": __version__,
            "command": self.job.command,
            "input": self.source.name,
            "shape": list(self.header.shape),
            "relative_spacing": list(self.grid.spacing),
            "axes": ["xyz"[axis] for axis in self.grid.axes],
            "method": self.parameters["method"],
            "parameters": self.parameters,
            **self._frames[0],
            "volumes": self._frames,
            "clipped": self._cast.clipped,
            "threads": self.threads,
            "storage": self.storage,
            "timings": {name: round(value, 4) for name, value in seconds.items()},
        }

    @property
    def storage(self) -> str:
        return self._placement.name

    def filter_scene(self, index: int, scene: Scene) -> Operator:
        """Do the job on a scene that holds the sources, and give the operator that makes its `RESULT`."""
        watchers: list[Watcher] = [*self.side_outputs]
        bare = scene  # A checkpoint knows the passes by their numbers, so it is not shown those added since.
        if self._checkpoint:
            from eaad.storage.resuming import CheckpointedScene, Resumer
            from eaad.storage.saves import Saves

            scene = CheckpointedScene(scene, Saves(self._checkpoint, index, scene, list(self._sources)))
            watchers.append(Resumer(scene, keep_result=index + 1 < self.header.frames))
        if (padding := self.source.header.padding) and getattr(self.job, "spares_padding", False):
            bare.apply(without_padding(padding, MASK in scene))
        scale = enter_grey_levels(scene, self.settings.intensity_range)
        if not scene.voxels_inside:
            self.warnings.append(f"{self.source.name}: it has no finite voxel to filter, so nothing changed.")
        self._all_inside &= scene.voxels_inside == self.grid.voxels
        if MASK in self._sources and self._all_inside and index + 1 == self.header.frames:
            self.warnings.append(f"{self._sources[MASK].name}: it has no zero voxel, so it excludes nothing.")
        run = Run(
            scene, scale, index, watchers, lambda done: self.progress((index + done) / self.header.frames)
        )
        run.earlier = same_channel(self.header, self._frames)
        self._in_grey_levels(bare, scale)
        for watcher in watchers:
            watcher.begins(run)
        self._frames.append({"intensity_range": [scale.low, scale.high], **self.job.perform(run)})
        for watcher in watchers:
            watcher.ends(run)
        named = (f"{self.source.name}: {warning}" for warning in run.warnings)
        self.warnings += [warning for warning in named if warning not in self.warnings]
        return run.result(self._cast.dtype)

    def _in_grey_levels(self, scene: Scene, scale: GreyScale) -> None:
        """For a subclass: what it does to a frame once that is in grey levels."""

    def _plan(self, path: str, resources: ExitStack) -> None:
        settings = self.settings
        field_bytes = self.job.bytes_per_voxel + sum(each.bytes_per_voxel for each in self.side_outputs)
        drawing = max((each.drawing_bytes for each in self.side_outputs), default=0)
        whole_bytes = self.job.method.whole_volume_bytes
        self._placement.plan(settings, field_bytes, whole_bytes, path, resources, drawing)
        self.threads = self._placement.threads
        fits = self.storage == "memory"
        self.warnings += no_effect(scratch=settings.scratch and fits and "on a run that fits in memory")
        if settings.checkpoint:
            self._open_checkpoint(Path(settings.checkpoint))

    def _attach(self, name: str, other: VolumeSource) -> None:
        require_same_grid(
            self.source.name, self.source.header, other.name, other.header, series=name == REPEAT
        )
        self._sources[name] = other

    @contextmanager
    def _opened(self) -> Iterator[ExitStack]:
        with self._timed("total"), ExitStack() as resources:
            about = self.source.header, self.header, self.parameters, self.settings
            for each in self.side_outputs:
                each.open(OutputContext(*about, resources, self._attach, self.warnings))
            yield resources
            self.warnings += self._cast.warnings
            for each in self.side_outputs:
                each.close()

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[name] += time.perf_counter() - start

    def _each_frame(self, deliver: Callable[[int, Scene, Operator], Iterator[Any]]) -> Iterator[Any]:
        scenes = self._placement.scenes()
        for index in range(self.header.frames):
            with self._timed("read"):
                scene = next(scenes)
            with self._timed("filter"):
                result = self.filter_scene(index, scene)
            yield from deliver(index, scene, result)
            del scene

    def _blocks(self) -> Iterator[np.ndarray]:
        return map(self._cast, self._each_frame(lambda index, scene, result: scene.stream(result, RESULT)))

    def _write_from_workers(self, path: str | os.PathLike[str]) -> None:
        with shared_output(path, self.header, self.settings.force, self.settings.zarr_version) as store:

            def deliver(index: int, scene: Scene, result: Operator) -> Iterator[Caster]:
                write = functools.partial(_write_result, store, index, self._cast.dtype)
                return scene.scan(Probe([result], write), runs(range(self.grid.shape[2]), store.chunk_planes))

            for cast in self._each_frame(deliver):
                self._cast.clipped += cast.clipped
                self._cast.zeroed += cast.zeroed
        self.warnings += store.warnings

    def _open_checkpoint(self, folder: Path) -> None:
        from eaad.storage.checkpoint import Checkpoint

        run = {"command": self.job.command, **self.recorded, **dataclasses.asdict(self.grid)}
        run |= {"shape": self.header.shape, "input_type": self.source.header.dtype.name}
        run["observers"] = sorted(type(each).__name__ for each in self.side_outputs)
        with output_set() as outputs:  # It is emptied only once the result has its name.
            self._checkpoint = outputs.hold(Checkpoint(folder, run, self.job.revision).opened())


def _write_result(store: Any, frame: int, dtype: np.dtype, block: Block, planes: range) -> Caster:
    cast = Caster(dtype)
    store.write(frame, planes.start, cast(block[RESULT]))
    return cast
