"""Removes impulses, stabilises the variance, filters, and goes back without bias."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad.errors import ParameterError
from eaad.jobs.denoising.findings import Assumption, examine
from eaad.jobs.diffusion import describe_run
from eaad.running.job import Frame
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.registry import find_method
from eaad_filters.noise.measuring import Noise
from eaad_filters.noise.models import GAUSSIAN, RICIAN, Model
from eaad_filters.noise.padding import remember_padding, restore_padding
from eaad_filters.noise.stabilising import stabiliser
from eaad_filters.solver.method import Method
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
    method: Method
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
        chosen = find_method(method or DEFAULT_DENOISER)
        for name in _OWN_OPTIONS.keys() & given.keys():
            raise ParameterError(f"give {name} by {_OWN_OPTIONS[name]}, not by --set")
        values = chosen.check({name: value for name, value in given.items() if value is not None})
        return cls(chosen, values, Assumption.parse(noise, noise_level), _STRENGTH.check(strength))

    @property
    def bytes_per_voxel(self) -> int:
        return max(self.method.bytes_per_voxel + _PADDING_BYTES, _IMPULSE_BYTES)

    @property
    def whole_volume_bytes(self) -> int:
        return self.method.whole_volume_bytes

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """Those that are left to the measurement are None."""
        if grid.lattice not in self.method.lattices:
            raise ParameterError(
                f"method {self.method.name!r} does not work on the {grid.lattice.upper()} lattice; "
                "use `--method eaad`, or resample with `eaad convert --lattice cc`"
            )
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

    def run(self, frame: Frame) -> dict[str, Any]:
        scene = frame.scene
        findings = examine(scene, frame.scale, self.assumption)
        noise, facts = findings.noise, findings.report(frame.scale)
        if not noise.model:
            return facts | {"stabilised": False, "estimates": {}, "iterations": 0, "stopped": "clean"}
        if noise.padded:
            remember_padding(scene)
        uneven = noise.model.kind != GAUSSIAN or noise.clipped
        native = self._models_it_itself(noise.model)
        tables = stabiliser(noise.model, noise.deviation, *noise.span) if uneven and not native else None
        if tables:
            scene.apply(tables.forward.operator())
        resolved = self.method.resolve(self.given, scene.grid)
        values = self._tuned(resolved, scene, noise, noise.model if native else None)
        run = evolve(scene, self.method, values, frame.watchers, frame.progress)
        if tables:
            scene.apply(tables.backward.operator())
        if noise.padded:
            restore_padding(scene)
        outcome = describe_run(run, resolved) | ({"stopped": "sure"} if self._chooses_steps else {})
        return facts | {"stabilised": bool(tables)} | outcome

    @property
    def _takes_level(self) -> bool:
        return _OWN_OPTIONS.keys() <= {parameter.name for parameter in self.method.parameters}

    @property
    def _chooses_steps(self) -> bool:
        return not self._takes_level and not _STOPPING & self.given.keys()

    @property
    def _knows_rician(self) -> bool:
        return any(each.name == "noise" and RICIAN in each.choices for each in self.method.parameters)

    def _models_it_itself(self, model: Model) -> bool:
        """Such a method must see the intensities as they are."""
        rician = self._knows_rician and self.given.get("noise", model.kind) == RICIAN
        return rician or self.method.models_speckle

    def _tuned(self, resolved: Values, scene: Scene, noise: Noise, native: Model | None) -> Values:
        """The method's parameters for this noise. `native` is its model, if it was not stabilised."""
        values = dict(resolved)
        if self._takes_level:
            return values | {
                "noise_level": noise.deviation,
                "strength": self.strength,
                "correlation": noise.correlation,
            }
        if self._knows_rician:
            values["noise"] = RICIAN if native else GAUSSIAN
        if not self._chooses_steps:
            return values
        from eaad_filters.noise.risk import best_steps

        def deviation(levels: np.ndarray) -> np.ndarray | float:
            if not native:
                return noise.deviation
            means, variances = native.moments(native.truths(*noise.span, 128))
            return np.sqrt(np.interp(levels, means, variances))

        # The risk is that of the biased magnitude, and a region of the volume means nothing in the blocks.
        trial = {name: {"bias": "keep", "region": None}.get(name, value) for name, value in values.items()}
        steps = best_steps(scene, self.method, trial, deviation, noise.correlation)
        return values | {"iters": round(steps * self.strength), "stop": "iters"}
