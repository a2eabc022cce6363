"""The `diffuse` job: one method, exactly as parameterised."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.methods.registry import DEFAULT_METHOD, find_method
from eaad_filters.solver.method import Method
from eaad_filters.solver.timeloop import evolve
from eaad_filters.solver.watching import Run

if TYPE_CHECKING:
    from eaad.running.job import Frame


@dataclass(frozen=True)
class Diffusion:
    method: Method
    given: Values
    allow_unstable: bool = False
    command = "diffuse"

    @classmethod
    def choose(
        cls,
        method: str | None,
        preset: str | os.PathLike[str] | None,
        given: Values,
        allow_unstable: bool = False,
    ) -> Diffusion:
        """A given value beats the preset, which beats the default. None counts as not given."""
        given = {name: value for name, value in given.items() if value is not None}
        if preset is None:
            chosen, values = find_method(method or DEFAULT_METHOD), {}
        else:
            from eaad.jobs.presets import load_preset

            loaded = load_preset(preset, method)
            chosen, values = loaded.method, loaded.values
        return cls(chosen, values | chosen.check(given), allow_unstable)

    @property
    def bytes_per_voxel(self) -> int:
        return self.method.bytes_per_voxel

    @property
    def whole_volume_bytes(self) -> int:
        return self.method.whole_volume_bytes

    def parameters(self, grid: Grid) -> dict[str, Any]:
        return {"method": self.method.name, **self.method.resolve(self.given, grid, self.allow_unstable)}

    def run(self, frame: Frame) -> dict[str, Any]:
        values = self.method.resolve(self.given, frame.scene.grid, self.allow_unstable)
        return describe_run(evolve(frame.scene, self.method, values, frame.watchers, frame.progress), values)


def describe_run(run: Run, resolved: Values) -> dict[str, Any]:
    found = {name: value for name, value in run.values.items() if resolved.get(name) is None}
    estimates = {
        name: value for name, value in found.items() if value is not None and not name.startswith("_")
    }
    return {"estimates": estimates, "iterations": run.step, "stopped": run.stopped}
