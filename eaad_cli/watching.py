"""The options for watching a run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from eaad_cli.options import together

if TYPE_CHECKING:
    from eaad.running.job import Job, Observer

watch_options = together()


def take_observers(job: Job, source: str, target: str, options: dict[str, Any]) -> list[Observer]:
    """The observers that `watch_options` ask for. It removes those options from `options`."""
    return []
