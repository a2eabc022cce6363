"""Keeps the volume after every so many steps."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from eaad.errors import ParameterError
from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.side_volume import SideVolume
from eaad.storage.checkpoint import is_begun
from eaad.volumes.casting import Caster
from eaad_filters.solver.greyscale import RESULT
from eaad_filters.solver.run import Run
from eaad_formats import check_output, output_set, split_suffix


class Snapshots(SideOutput):
    """For out.nrrd they are out_0005.nrrd and so on, each what a run of that many steps would write."""

    def __init__(self, every: int, named_after: str, require_free: Callable[[str], None]) -> None:
        """`require_free` raises for a path that the run uses for something else."""
        self.every: int = every
        self._require_free = require_free
        self._kept: set[Path] = set()
        """Snapshots from before a resumed run was interrupted."""
        self._stem, self._suffix = split_suffix(named_after)
        self._volumes: dict[int, SideVolume] = {}
        self._furthest = 0

    def path(self, step: int) -> str:
        return f"{self._stem}_{step:04d}{self._suffix}"

    def _is_one(self, path: str, last_step: float) -> bool:
        """Whether a snapshot could take this path."""
        number = re.search(r"_(\d+)$", split_suffix(path)[0])
        step = int(number[1]) if number else 0
        taken = 0 < step <= last_step and step % self.every == 0
        return taken and Path(path).resolve() == Path(self.path(step)).resolve()

    def open(self, context: OutputContext) -> None:
        self._context = context
        first, last_step = Path(self.path(self.every)), context.parameters["iters"]
        checkpoint = context.settings.checkpoint
        if checkpoint and context.header.frames > 1:
            raise ParameterError("snapshots of a series cannot be resumed; give --save-every or --checkpoint")
        resumed = bool(checkpoint and is_begun(Path(checkpoint)))
        if self.every <= last_step:
            header = replace(context.output, companions=())
            check_output(first, header, force=True)
            # The folder is searched, as a run that stops by itself may allow a billion steps.
            for path in sorted(map(str, first.parent.iterdir())):
                if self._is_one(path, last_step):
                    self._require_free(path)
                    check_output(path, header, context.settings.force or resumed)
                    self._kept |= {Path(path)} if resumed else set()

    def stepped(self, run: Run) -> None:
        self._furthest = max(self._furthest, run.step)
        kept = Path(self.path(run.step)) in self._kept and not self._context.settings.force
        if run.step and run.frame == 0 and not kept:
            self._volumes[run.step] = self._side_volume(run.step)
        if volume := self._volumes.get(run.step):
            result = run.scene.stream(run.result(volume.header.dtype), RESULT)
            with output_set(at_once=True):  # It is there to be looked at while the run goes on.
                volume.add_frame(map(Caster(volume.header.dtype), result))

    def _side_volume(self, step: int) -> SideVolume:
        context = self._context
        self._require_free(self.path(step))
        *earlier, line = context.output.history
        history = *earlier, re.sub(r" iters=\d+", f" iters={step}", line)
        header = replace(context.output, history=history)
        return SideVolume(self.path(step), header, context)

    def close(self) -> None:
        warn = self._context.warnings.append
        saved = [step for step, each in self._volumes.items() if each.frames_added == each.header.frames]
        if not (saved or self._kept):
            warn(f"no snapshot was saved, as the run ended before step {self.every}.")
        elif saved and saved[-1] < self._furthest and not self._kept:
            warn(f"the snapshots end at step {saved[-1]}, the last that every volume of the series reached.")
