"""Removes impulses, stabilises the variance, filters, and goes back without bias."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad.errors import ParameterError
from eaad.jobs.denoising.findings import Assumption, examine
from eaad.jobs.denoising.older_plugins import as_declared
from eaad.jobs.diffusion import describe_run
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.registry import find_method
from eaad_filters.noise.denoiser import Denoiser, remove_noise
from eaad_filters.noise.gaussian import GaussianNoise
from eaad_filters.noise.measuring import Noise
from eaad_filters.noise.models import GAUSSIAN, RICIAN, Model
from eaad_filters.noise.padding import remember_padding, restore_padding
from eaad_filters.noise.stabilising import stabiliser
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.timeloop import evolve

DEFAULT_DENOISER = "dct-nlm"

_STRENGTH = Parameter("strength", 1.0, "Scales the smoothing.", above=0, most=100)
_OWN_OPTIONS = {"noise_level": "--noise-level", "strength": "--strength"}
_STOPPING = {"iters", "stop", "tolerance"}
_PADDING_BYTES = 4
_IMPULSE_BYTES = 12


@dataclass(frozen=True)
class Denoising:
    method: Method | Denoiser
    given: Values
    assumption: Assumption
    strength: float
    command = "denoise"

    @classmethod
    def choose(
        cls,
        method: str | None,
        noise: str | None,
        noise_level: float | str | None,
        strength: float,
        given: Values,
    ) -> Denoising:
        chosen = as_declared(find_method(method or DEFAULT_DENOISER))
        for name in _OWN_OPTIONS.keys() & given.keys():
            raise ParameterError(f"give {name} by {_OWN_OPTIONS[name]}, not by --set")
        values = chosen.check({name: value for name, value in given.items() if value is not None})
        return cls(chosen, values, Assumption.parse(noise, noise_level), _STRENGTH.check(strength))

    @property
    def revision(self) -> int:
        return self.method.revision

    @property
    def bytes_per_voxel(self) -> int:
        return max(self.method.bytes_per_voxel + _PADDING_BYTES, _IMPULSE_BYTES)

    @property
    def whole_volume_bytes(self) -> int:
        return self.method.whole_volume_bytes

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """Those that are left to the measurement are None."""
        values = self.method.resolve(self.given, grid)
        if self._chooses_steps:
            values |= {"iters": None, "stop": "sure"}
        level, percent = self.assumption.level, self.assumption.of_maximum
        return {
            "method": self.method.name,
            **values,
            **({"method_noise": values["noise"]} if "noise" in values else {}),
            "noise": self.assumption.kind,
            "noise_level": f"{100 * level:g}%" if percent and level else level,
            "strength": self.strength,
        }

    def idle_options(self, grid: Grid) -> list[str]:
        if self.strength != 1 and self._diffuses_blindly and not self._chooses_steps:
            given = " and ".join(sorted(_STOPPING & self.given.keys()))
            return [f"strength has no effect beside {given}: it scales the steps only if they are chosen."]
        return []

    def perform(self, run: Run) -> dict[str, Any]:
        scene, method = run.scene, self.method
        findings = examine(scene, run.scale, self.assumption)
        noise, facts = findings.noise, findings.report(run.scale)
        if not noise.model:
            return facts | {"stabilised": False, "estimates": {}, "iterations": 0, "stopped": "clean"}
        if noise.padded:
            remember_padding(scene)
        uneven = noise.model.kind != GAUSSIAN or noise.clipped
        native = self._models_it_itself(noise.model)
        tables = stabiliser(noise.model, noise.deviation, *noise.span) if uneven and not native else None
        if tables:
            scene.apply(tables.forward.operator())
        resolved = method.resolve(self.given, scene.grid)
        if isinstance(method, Denoiser):
            told = GaussianNoise(noise.deviation, noise.correlation)
            remove_noise(run, method, resolved | {"strength": self.strength}, told)
        else:
            evolve(run, method, self._tuned(method, resolved, scene, noise, noise.model if native else None))
        if tables:
            scene.apply(tables.backward.operator())
        if noise.padded:
            restore_padding(scene)
        outcome = describe_run(run, resolved) | ({"stopped": "sure"} if self._chooses_steps else {})
        return facts | {"stabilised": bool(tables)} | outcome

    @property
    def _chooses_steps(self) -> bool:
        return self._diffuses_blindly and not _STOPPING & self.given.keys()

    @property
    def _diffuses_blindly(self) -> bool:
        return isinstance(self.method, Method) and not self.method.is_told_level

    def _models_it_itself(self, model: Model) -> bool:
        """Such a method must see the intensities as they are."""
        method, rician = self.method, self.given.get("noise", model.kind) == RICIAN
        return isinstance(method, Method) and (method.models_speckle or (method.models_rician and rician))

    def _tuned(
        self, method: Method, resolved: Values, scene: Scene, noise: Noise, native: Model | None
    ) -> Values:
        """The method's parameters for this noise. `native` is its model, if it was not stabilised."""
        values = dict(resolved)
        if method.is_told_level:
            values |= {
                "noise_level": noise.deviation,
                "strength": self.strength,
                "correlation": noise.correlation,
            }
        if method.models_rician:
            values["noise"] = RICIAN if native else GAUSSIAN
        if not self._chooses_steps:
            return values
        from eaad_filters.noise.risk import best_steps

        def deviation(levels: np.ndarray) -> np.ndarray | float:
            if not native:
                return noise.deviation
            means, variances = native.moments(native.truths(*noise.span, 128))
            return np.sqrt(np.interp(levels, means, variances))

        steps = best_steps(scene, method, values, deviation, noise.correlation)
        return values | {"iters": round(steps * self.strength), "stop": "iters"}
