"""The state of a run, and those who look at it between steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from eaad_filters.compiler.fields import Stored, U
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import means

PREVIOUS = Stored("previous")
"""`U` before the last step. It is there for watchers that look after every step."""


@dataclass
class Run:
    """With the scene's fields, all that is needed to go on. It holds only what JSON can."""

    values: dict[str, Any]
    """Parameters and estimates."""
    step: int = 0
    measured: dict[str, list[float]] = field(default_factory=dict)
    """The watchers' own series. They keep no other state, so a resumed run stops where a whole one would."""
    stopped: str | None = None
    """Why the run ended. A watcher sets it to stop the run."""


@dataclass(frozen=True)
class Watcher:
    look: Callable[[Scene, Run], None]
    """Called before the first step, and after each step that is a multiple of `every`."""
    every: int = 1


def distance_from(scene: Scene, other: Stored) -> float:
    """The root mean square difference between `U` and another field, in grey levels."""
    return math.sqrt(means(scene, (U.here - other.here) ** 2)[0])


def speed(scene: Scene, run: Run) -> float:
    """Hossain and Möller's S(n) for the last step. Call it after every step."""
    speeds = run.measured.setdefault("speed", [])
    if len(speeds) < run.step:
        speeds.append(distance_from(scene, PREVIOUS) / run.values.get("dt", 1.0))
    return speeds[-1]
