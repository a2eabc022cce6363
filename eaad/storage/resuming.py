"""When a run is saved, and how it goes on.

A resumed run starts again from the input, and is spared what was saved: its slow set-up passes, and the
time loop up to the last saved step. Everything is deterministic, so the result has the same bytes.
"""

from __future__ import annotations

import dataclasses
import json
import logging
import time
from typing import Any

from eaad.storage.saves import Saves
from eaad.version import __version__
from eaad_filters.core.blocks import Operator
from eaad_filters.solver.journal import Journal
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.watching import Run

LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_FOR_EACH_SAVE = 20

_log = logging.getLogger("eaad.checkpoint")


class CheckpointJournal(Journal):
    def __init__(self, saves: Saves, keep_result: bool) -> None:
        self._saves, self._keep_result = saves, keep_result
        self._loops = self._saved_step = 0
        self._written: set[str] = set()
        """The fields that the present time loop has written."""
        self._enter("start")
        self._due = time.monotonic() + LEAST_SECONDS_BETWEEN_SAVES

    def _enter(self, phase: str | None) -> None:
        """Passes are counted within a phase. From the second step of a loop on, there is none."""
        self._phase, self._passes = phase, 0

    def apply(self, scene: Scene, operator: Operator, times: int) -> None:
        self._written.update(operator.writes)
        self._passes += 1
        # Another release may number its passes differently. It does them again, and still resumes the loop.
        key = f"{self._phase}, pass {self._passes} × {times}, eaad {__version__}"
        if self._phase and self._saves.restore(key, scene) is not None:
            _log.info("taking finished passes from the checkpoint")
            return
        started = time.monotonic()
        scene.compute(operator, times)
        if self._phase and operator.reach and time.monotonic() - started >= LEAST_SECONDS_BETWEEN_SAVES:
            self._saves.save(key, scene, operator.writes, {})

    def loop_begins(self, scene: Scene, run: Run) -> None:
        self._loops += 1
        self._written = set()
        self._enter(f"first step of loop {self._loops}")
        if state := self._saves.restore(f"loop {self._loops}", scene):
            run.step, run.stopped, run.measured = state["step"], state["stopped"], state["measured"]
            run.values |= state["values"]
            self._enter(None)
            _log.info(f"resuming from the checkpoint after step {run.step}")
        self._saved_step = run.step

    def stepped(self, scene: Scene, run: Run) -> None:
        self._enter(None)
        if time.monotonic() >= self._due:
            self._save(scene, run)

    def loop_ends(self, scene: Scene, run: Run) -> None:
        if self._keep_result and run.step > self._saved_step:
            self._save(scene, run)
        self._enter(f"after loop {self._loops}")

    def _save(self, scene: Scene, run: Run) -> None:
        started = time.monotonic()
        values = {name: value for name, value in run.values.items() if _is_plain(value)}
        names = sorted(name for name in self._written if name in scene)
        self._saves.save(
            f"loop {self._loops}", scene, names, dataclasses.asdict(dataclasses.replace(run, values=values))
        )
        self._saved_step = run.step
        now = time.monotonic()
        self._due = now + max(LEAST_SECONDS_BETWEEN_SAVES, _WORK_FOR_EACH_SAVE * (now - started))


def _is_plain(value: Any) -> bool:
    """What JSON would not give back as it is, `prepare` and `refresh` work out again."""
    try:
        return bool(json.loads(json.dumps(value)) == value)
    except (TypeError, ValueError):
        return False
