"""When a run ends."""

from __future__ import annotations

from typing import Any

from filters.core.parameters import Parameter, Values
from filters.core.scene import Scene
from filters.core.watching import Run, Watcher, speed


def stopping_parameters(iterations: int, stop: str) -> tuple[Parameter, ...]:
    return (
        Parameter("iters", iterations, "Number of steps; more smooths more.", kind=int, least=0, most=1e9),
        Parameter(
            "tolerance", 0.0, "Stop early when the speed S(n) falls below this.", "grey levels", least=0
        ),
    )


def with_implied_stop(given: dict[str, Any], default_stop: str) -> dict[str, Any]:
    return given


def stopping_rules(values: Values) -> list[Watcher]:
    return [Watcher(_stop_when_slow)] if values["tolerance"] else []


def _stop_when_slow(scene: Scene, run: Run) -> None:
    if run.step and speed(scene, run) < run.values["tolerance"]:
        run.stopped = "tolerance"
