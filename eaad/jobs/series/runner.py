"""Runs a joint or complex denoising.

Each frame still passes through `Filtering`, beside the change that its group's chunks found. So masks, types,
side outputs and reports work as they do for any job.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.jobs.denoising.filtering import DenoisingFiltering
from eaad.jobs.denoising.job import Denoising
from eaad.jobs.series.executor import Executor
from eaad.jobs.series.groups import Groups
from eaad.jobs.series.job import JointDenoising
from eaad.jobs.series.layout import CHUNK_BYTES, VOXEL_BYTES, Layout
from eaad.jobs.series.modes import has_phase, is_joint
from eaad.jobs.series.phase import PhaseUnits
from eaad.jobs.series.tasks import Planner
from eaad.running.job import PHASE, Job, SideOutput
from eaad.running.placement import THREAD_BYTES, cluster_scratch, local_scratch
from eaad.running.settings import Settings
from eaad.side_outputs.phase import SavedPhase
from eaad.storage.workers import too_little_memory
from eaad.volumes.casting import Caster, filtered_type
from eaad.volumes.files import retyped
from eaad.volumes.grids import grid_of, require_same_grid
from eaad.volumes.sources import VolumeSource
from eaad_filters.compiler.fields import GREY_LIMIT
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.methods.series.chunk import CHANGE, DEVIATION, TURN
from eaad_filters.solver.greyscale import INPUT, MASK, RESULT, GreyScale
from eaad_filters.solver.scene import Scene
from eaad_formats.core.resources import default_memory, default_threads, resident_bytes, show_bytes

COMPLEX = "complex"
"""The field of a complex input's own values. `INPUT` is their magnitude."""

_OVERHEAD = 150 * 10**6
"""The compiler, should it be needed, and the blocks on their way to and from the files."""

_FLOAT32_HOLDS = 1e-38, 3e36
"""The sizes of a grey level at which a change in the data's units has its digits."""

_log = logging.getLogger("eaad.placement")


class JointFiltering(DenoisingFiltering):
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
        assert isinstance(job, Denoising)
        header, inputs = (
            source.header,
            {INPUT: source, **({MASK: mask} if mask else {}), **(side_inputs or {})},
        )
        self.gives_complex, is_complex = header.dtype.kind == "c", has_phase(header, inputs)
        if self.gives_complex and PHASE in inputs:
            raise ParameterError(f"{source.name} is complex, and so has a phase of its own; give no other")
        for name, other in inputs.items():
            require_same_grid(source.name, header, other.name, other.header, series=name == PHASE)
        layout = Layout.of(header, is_joint(job), is_complex)
        self.joint_job = JointDenoising(job, is_complex, layout.channels)
        recipe = self.joint_job.recipe(grid_of(header, settings.ignore_spacing))
        planner = Planner(layout, recipe, job.assumption, {name: each.name for name, each in inputs.items()})
        results = [CHANGE, *[TURN] * is_complex, *[DEVIATION] * job.keeps_deviation]
        self.groups = Groups(
            inputs, results, layout, planner, Executor(settings.threads or default_threads())
        )
        self.joint_job.tally_of = lambda frame: self.groups.tally
        self._asked, self._storage, self._told, self._done = settings, "memory", progress, 0.0
        self.groups.progress = self._advance
        views = {name: self.groups.source(name) for name in (*inputs, *results)}
        if self.gives_complex:
            views |= {INPUT: self.groups.source(INPUT, np.abs), COMPLEX: views[INPUT]}
        for each in side_outputs:
            if isinstance(each, SavedPhase):
                each.planes = self._phase_planes
        # A frame's own work is light, so it stays in this process.
        local = replace(settings, scheduler=None, dtype="float32" if self.gives_complex else settings.dtype)
        super().__init__(
            self.joint_job, views.pop(INPUT), local, views.pop(MASK, None), side_outputs, self._advance, views
        )
        if self.gives_complex:
            self._cast = Caster(filtered_type(settings.dtype, header.dtype))
            self.header = retyped(self.header, self._cast.dtype)

    def filter_scene(self, index: int, scene: Scene) -> Operator:
        magnitude = super().filter_scene(index, scene)
        if (
            self._has_groups
            and (group := self.joint_job.tally_of(index)).frames.start == index
            and not group.together
        ):
            whole = len(group.frames) == self.header.frames
            which = "its volumes" if whole else f"volumes {index} to {group.frames[-1]}"
            self.warnings.append(
                f"{self.source.name}: {which} share nothing, so they were denoised one at a time."
            )
        if not self.gives_complex:
            return magnitude
        compute = functools.partial(_complex_result, magnitude)
        return Operator((*magnitude.reads, COMPLEX, TURN), {RESULT: "complex128"}, 0, compute)

    def _in_grey_levels(self, scene: Scene, scale: GreyScale) -> None:
        if not _FLOAT32_HOLDS[0] < scale.step < _FLOAT32_HOLDS[1]:
            raise DataError(
                f"{self.source.name}: its values, from {scale.low:.3g} to {scale.high:.3g}, are too large "
                "or too small for joint or complex denoising, which is done in float32. Scale them first."
            )
        compute = functools.partial(_within_grey_levels, GREY_LIMIT * scale.step)
        scene.apply(Operator((CHANGE,), {CHANGE: "float32"}, 0, compute))

    @property
    def _has_groups(self) -> bool:
        return len(self.groups.layout.groups[0]) > 1

    def report(self) -> dict[str, Any]:
        report = super().report()
        seconds = report["timings"]
        seconds["read"] = round(max(seconds["read"] - self.groups.seconds, 0), 4)
        seconds["filter"] = round(seconds["filter"] + self.groups.seconds, 4)
        units = {"phase_turn": self.groups.planner.units.turn} if PHASE in self.groups.inputs else {}
        return report | units

    @property
    def storage(self) -> str:
        return super().storage if self._storage == "memory" else self._storage

    def _plan(self, path: str, resources: ExitStack) -> None:
        settings, groups = self._asked, self.groups
        allowed, resident = settings.max_memory or default_memory(), resident_bytes() + _OVERHEAD
        why = "even in chunks"
        for source in groups.inputs.values():
            whole = 0 if source.streams else np.prod(source.header.shape) * source.header.dtype.itemsize
            resident += int(whole) + getattr(source, "work_bytes", 0)
            if whole > CHUNK_BYTES:
                why = f"because {source.name} cannot be read volume by volume"
        share = groups.layout.chunk_voxels / groups.layout.most_voxels
        chunk = int(share * CHUNK_BYTES)
        each_thread = groups.layout.chunk_voxels * VOXEL_BYTES // 2 + THREAD_BYTES
        if settings.scheduler:
            self._use_cluster(path, resources)
            chunk = 0
        elif resident + chunk > allowed:
            raise too_little_memory(self.source.name, resident + chunk, allowed, why)
        frame = self.grid.voxels * (self.job.bytes_per_voxel + 24) + _OVERHEAD // 2
        spare = allowed - resident - max(chunk, frame)
        if settings.scheduler or groups.cache_bytes + each_thread * groups.executor.threads > spare:
            groups.folder = local_scratch(settings, path)
            groups.executor.threads = min(
                groups.executor.threads, 1 + (allowed - resident - chunk) // each_thread
            )
            if not settings.scheduler:
                self._storage = "slabs"
                _log.info(
                    f"working in chunks to stay within {show_bytes(allowed)}, "
                    f"with working files in {groups.folder}"
                )
        super()._plan(path, resources)
        groups.executor.checkpoint = self._checkpoint

    def _use_cluster(self, path: str, resources: ExitStack) -> None:
        from eaad.storage.cluster import ClusterWorkers, connect
        from eaad.storage.scratch import shared_scratch

        settings, executor = self._asked, self.groups.executor
        client = resources.enter_context(connect(str(settings.scheduler), self.threads))
        executor.shared = resources.enter_context(shared_scratch(cluster_scratch(settings, path), path))
        executor.cluster, self._storage = (
            ClusterWorkers(client, executor.shared, settings.max_memory),
            "cluster",
        )

    def _advance(self, fraction: float) -> None:
        """A group's frames pass once its chunks are done, which must not turn the progress back."""
        self._done = max(self._done, fraction)
        self._told(self._done)

    def _phase_planes(self, scene: Scene) -> Iterator[np.ndarray]:
        source = COMPLEX if self.gives_complex else PHASE
        units = PhaseUnits(low=-np.pi) if self.gives_complex else self.groups.planner.units

        def turned(block: Block, planes: range) -> np.ndarray:
            return units.turned(np.angle(block[source]) if self.gives_complex else block[source], block[TURN])

        return scene.scan(Probe([source, TURN], turned))


def _within_grey_levels(limit: float, source: Block, target: Block) -> None:
    """A voxel too far out for grey levels keeps its value, as it does when a volume is denoised alone."""
    for change, kept in zip(source[CHANGE], target[CHANGE], strict=True):
        kept[:] = np.where(np.abs(change) < np.float64(limit), change, 0)


def _complex_result(magnitude: Operator, source: Block, target: Block) -> None:
    sizes = magnitude.evaluate(source, target.planes)[RESULT]
    planes = zip(source[COMPLEX], source[INPUT], sizes, source[TURN], target[RESULT], strict=True)
    for values, before, after, turn, result in planes:
        changed = np.isfinite(before) & ((after != before) | (turn != 0))
        result[:] = values
        result[changed] = after[changed] * np.exp(1j * (np.angle(result[changed]) + turn[changed]))
