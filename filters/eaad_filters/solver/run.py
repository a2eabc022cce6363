"""A run, which is one method's work on one 3D volume, and those who watch it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import DTypeLike

from eaad_filters.compiler.fields import Stored, U
from eaad_filters.core.blocks import Operator
from eaad_filters.solver.greyscale import GreyScale
from eaad_filters.solver.scene import Scene, ignore
from eaad_filters.solver.statistics import means

PREVIOUS = Stored("previous")
"""`U` before the last step. It is there for watchers that look after every step."""


@dataclass
class Run:
    scene: Scene
    """It holds `U` and perhaps `INSIDE`; and `INPUT`, if a result is wanted."""
    scale: GreyScale = field(default=GreyScale(0, 255))
    frame: int = 0
    """The volume's number within its series."""
    watchers: list[Watcher] = field(default_factory=list)
    progress: Callable[[float], None] = ignore
    """Told the fraction done."""
    earlier: Sequence[Mapping[str, Any]] = ()
    """What the report says of the earlier frames of the same channel."""
    warnings: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)
    """Parameters and estimates."""
    step: int = 0
    measured: dict[str, list[float]] = field(default_factory=dict)
    """The watchers' own series. They keep no other state, so a resumed run stops where a whole one would."""
    stopped: str | None = None
    """Why the steps ended. A watcher sets it to stop them."""

    @property
    def finished(self) -> bool:
        return bool(self.stopped) or self.step >= self.values["iters"]

    def result(self, output_type: DTypeLike = "float32") -> Operator:
        """The output as it would be now, before it is cast to its own type."""
        return self.scale.result(self.scene, output_type)


class Watcher:
    """The one way to follow a run: stopping rules, side outputs and checkpoints all do it."""

    every: int | None = None
    """It must see each step that is a multiple of this. With None it sees those that suit the scene."""

    def begins(self, run: Run) -> None:
        """`U` is the input."""

    def stepped(self, run: Run) -> None:
        """Called at step 0, once the method is prepared, and after later steps."""

    def ends(self, run: Run) -> None:
        """`U` is the result."""


class EveryStep(Watcher):
    every = 1

    def __init__(self, look: Callable[[Run], None]) -> None:
        self._look = look

    def stepped(self, run: Run) -> None:
        self._look(run)


def distance_from(scene: Scene, other: Stored) -> float:
    """The root mean square difference between `U` and another field, in grey levels."""
    return math.sqrt(means(scene, (U.here - other.here) ** 2)[0])


def speed(run: Run) -> float:
    """Hossain and Möller's S(n) for the last step. Call it after every step."""
    speeds = run.measured.setdefault("speed", [])
    if len(speeds) < run.step:
        speeds.append(distance_from(run.scene, PREVIOUS) / run.values.get("dt", 1.0))
    return speeds[-1]
