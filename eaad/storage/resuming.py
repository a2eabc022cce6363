"""When a run is saved, and how it goes on.

A resumed run starts again from the input, and is spared what was saved: its slow set-up passes, and the
time loop up to the last saved step. Everything is deterministic, so the result has the same bytes.
"""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eaad.storage.remote_scene import RemoteScene
from eaad.storage.saves import Saves
from eaad.version import __version__
from eaad_filters.core.blocks import Operator, Probe, T
from eaad_filters.solver.run import Run, Watcher
from eaad_filters.solver.scene import Scene, ignore

LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_FOR_EACH_SAVE = 20
_LOOP = "loop 1"

_log = logging.getLogger("eaad.checkpoint")


class CheckpointedScene(RemoteScene):
    """Another scene, whose slow passes are saved, and taken from the saves when the run is resumed."""

    def __init__(self, inner: Scene, saves: Saves) -> None:
        super().__init__(inner.grid)
        self.inner, self.saves, self._fields = inner, saves, inner._fields
        self.written: set[str] = set()
        self.enter("start")

    def enter(self, phase: str | None) -> None:
        """Passes are counted within a phase. From the loop's second step on, there is none."""
        self._phase, self._passes = phase, 0

    def apply(self, operator: Operator, times: int = 1) -> None:
        self.written.update(operator.writes)
        self._passes += 1
        # Another release may number its passes differently. It does them again, and still resumes the loop.
        key = f"{self._phase}, pass {self._passes} × {times}, eaad {__version__}"
        self.inner.worked, started = self.worked, time.monotonic()
        if self._phase and self.saves.restore(key, self.inner) is not None:
            _log.info("taking finished passes from the checkpoint")
            return
        self.inner.apply(operator, times)
        if self._phase and operator.reach and time.monotonic() - started >= LEAST_SECONDS_BETWEEN_SAVES:
            self.saves.save(key, self.inner, operator.writes, {})

    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        return self.inner.scan(probe, spans)

    def drop(self, *names: str) -> None:
        self.inner.drop(*names)

    def whole(self, name: str) -> np.ndarray:
        return self.inner.whole(name)

    def put(self, name: str, array: np.ndarray) -> None:
        self.inner.put(name, array)

    def steps_per_pass(self, operator: Operator) -> int:
        return self.inner.steps_per_pass(operator)


class Resumer(Watcher):
    """Saves the time loop now and then, and moves a new run on to the saved step. It watches last."""

    def __init__(self, scene: CheckpointedScene, keep_result: bool) -> None:
        self._scene, self._keep_result = scene, keep_result
        self._due = time.monotonic() + LEAST_SECONDS_BETWEEN_SAVES

    def stepped(self, run: Run) -> None:
        if not run.step:
            self._resume(run)
        elif time.monotonic() >= self._due or (run.finished and self._keep_result):
            self._save(run)
        self._scene.enter(
            f"after {_LOOP}" if run.finished else None if run.step else f"first step of {_LOOP}"
        )

    def _resume(self, run: Run) -> None:
        self._scene.written.clear()
        self._scene.inner.worked = ignore
        if state := self._scene.saves.restore(_LOOP, self._scene.inner):
            run.step, run.stopped, run.measured = state["step"], state["stopped"], state["measured"]
            run.values |= state["values"]
            _log.info(f"resuming from the checkpoint after step {run.step}")

    def _save(self, run: Run) -> None:
        started, scene = time.monotonic(), self._scene
        values = {name: value for name, value in run.values.items() if _is_plain(value)}
        state = {"values": values, "step": run.step, "measured": run.measured, "stopped": run.stopped}
        scene.saves.save(_LOOP, scene, sorted(name for name in scene.written if name in scene), state)
        now = time.monotonic()
        self._due = now + max(LEAST_SECONDS_BETWEEN_SAVES, _WORK_FOR_EACH_SAVE * (now - started))


def _is_plain(value: Any) -> bool:
    """What JSON would not give back as it is, `prepare` and `refresh` work out again."""
    try:
        return bool(json.loads(json.dumps(value)) == value)
    except (TypeError, ValueError):
        return False
