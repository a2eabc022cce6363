"""The `diffuse` job: one method, exactly as parameterised."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values, no_effect
from eaad_filters.methods.registry import DEFAULT_METHOD, find_method
from eaad_filters.noise.denoiser import Denoiser, remove_noise
from eaad_filters.solver.loss import removed_over_noise
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import Run
from eaad_filters.solver.timeloop import evolve

_MEASURING_REVISION = 1


@dataclass(frozen=True)
class Diffusion:
    method: Method | Denoiser
    given: Values
    allow_unstable: bool = False
    judges_loss: bool = False
    """Whether the report compares the change with the noise. That needs the result, so it is not lazy."""
    command = "diffuse"
    spares_padding = True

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
    def revision(self) -> int:
        # A denoiser is told the noise that is measured here.
        return self.method.revision + _MEASURING_REVISION * isinstance(self.method, Denoiser)

    @property
    def bytes_per_voxel(self) -> int:
        return self.method.bytes_per_voxel

    def parameters(self, grid: Grid) -> dict[str, Any]:
        return {"method": self.method.name, **self.method.resolve(self.given, grid, self.allow_unstable)}

    def idle_options(self, grid: Grid) -> list[str]:
        values = self.parameters(grid)
        method = self.method
        matters = isinstance(method, Method) and (
            method.is_unstable(values, grid) or method.unguarded.keys() - self.given
        )
        needless = no_effect(allow_unstable=self.allow_unstable and not matters and "on a stable time step")
        return self.method.idle_parameters(self.given, values, grid) + needless

    def perform(self, run: Run) -> dict[str, Any]:
        values = self.method.resolve(self.given, run.scene.grid, self.allow_unstable)
        if isinstance(self.method, Denoiser):
            return describe_run(remove_noise(run, self.method, values), values)
        facts = describe_run(evolve(run, self.method, values), values)
        if self.judges_loss:
            facts["removed_over_noise"] = removed_over_noise(run.scene, run.scale)
        return facts


def describe_run(run: Run, resolved: Values) -> dict[str, Any]:
    found = {name: value for name, value in run.values.items() if resolved.get(name) is None}
    estimates = {
        name: value for name, value in found.items() if value is not None and not name.startswith("_")
    }
    return {"estimates": estimates, "iterations": run.step, "stopped": run.stopped}
