"""The whole job: repair, measure, stabilise, filter, go back, remove the bias, and check."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eaad.errors import ParameterError, no_effect
from eaad.jobs.denoising.assumption import AUTO, KEEP, REMOVE, Assumption
from eaad.jobs.denoising.findings import measure_repaired, repair
from eaad.jobs.denoising.older_plugins import as_declared
from eaad.jobs.denoising.patterns import Patterns
from eaad.jobs.denoising.words import cautions
from eaad.jobs.diffusion import describe_run
from eaad_filters.compiler.expr import as_expr
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.patches.pits import fill_pits
from eaad_filters.methods.registry import find_method
from eaad_filters.noise.checks.removed import inspect
from eaad_filters.noise.denoiser import Denoiser, remove_noise
from eaad_filters.noise.model.gaussian import MAP
from eaad_filters.noise.model.laws import GAUSSIAN, RICIAN
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.repair.impulses import SALT_PEPPER
from eaad_filters.noise.repair.padding import Padding
from eaad_filters.noise.repair.patterns.evidence import has_room
from eaad_filters.noise.sampling import Blocks
from eaad_filters.noise.transform.bias import remove_floors
from eaad_filters.noise.transform.stabilising import DEVIATION, deviations, stabilise, unstabilise
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.timeloop import evolve

DEFAULT_DENOISER = "dct-nlm"
QUALITIES: dict[str, tuple[str, Values]] = {
    "fast": ("dct", {"stride": 4}),
    "standard": (DEFAULT_DENOISER, {}),
    "best": ("dct-net", {}),
}
"""Each is a method and its settings."""

_STRENGTH = Parameter("strength", 1.0, "Scales the smoothing.", above=0, most=100)
_OWN_OPTIONS = {"noise_level": "--noise-level", "strength": "--strength"}
_STOPPING = {"iters", "stop", "tolerance"}
_OWN_BYTES = 20
"""What the steps around the filter take at most: a repeat's difference, impulses, padding, the saved map."""
_REVISION = 2
UNCHANGED = {
    **{
        "stabilised": False,
        "bias_removed": False,
        "bias_shift": [0.0, 0.0],
        "estimates": {},
        "iterations": 0,
    },
    **{"stopped": "clean", "residual_structure": 1.0, "mean_shift": 0.0},
}
"""What the report says of a volume in which nothing was filtered."""


@dataclass(frozen=True)
class Denoising:
    method: Method | Denoiser
    given: Values
    assumption: Assumption
    strength: float
    keeps_deviation: bool = False
    """Whether to leave `DEVIATION` in the scene."""
    patterns: Patterns = field(default_factory=Patterns)
    command = "denoise"

    @classmethod
    def choose(
        cls,
        method: str | None = None,
        assumption: Assumption | None = None,
        strength: float = 1.0,
        given: Values | None = None,
        keeps_deviation: bool = False,
        quality: str | None = None,
        patterns: Patterns | None = None,
    ) -> Denoising:
        if quality is not None:
            if quality not in QUALITIES:
                raise ParameterError(f"quality must be fast, standard or best, not {quality!r}")
            named, settings = QUALITIES[quality]
            if method not in (None, named):
                raise ParameterError(
                    f"quality {quality} means the method {named}, not {method}; give only one"
                )
            method, given = named, {**settings, **(given or {})}
        chosen, given = as_declared(find_method(method or DEFAULT_DENOISER)), given or {}
        for name in _OWN_OPTIONS.keys() & given.keys():
            raise ParameterError(f"give {name} by {_OWN_OPTIONS[name]}, not by --set")
        values = chosen.check({name: value for name, value in given.items() if value is not None})
        return cls(
            chosen,
            values,
            assumption or Assumption(),
            _STRENGTH.check(strength),
            keeps_deviation,
            patterns or Patterns(),
        )

    @property
    def revision(self) -> int:
        return _REVISION + self.method.revision

    @property
    def bytes_per_voxel(self) -> int:
        return max(self.method.bytes_per_voxel + isinstance(self.method, Method), _OWN_BYTES)

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """Those that are left to the measurement are None."""
        values, assumption = self.method.resolve(self._given, grid), self.assumption
        if self._chooses_steps:
            values |= {"iters": None, "stop": "sure"}
        level, percent = assumption.level, assumption.of_maximum
        return {
            "method": self.method.name,
            **values,
            **({"method_noise": values["noise"]} if "noise" in values else {}),
            "noise": assumption.kind,
            "noise_level": f"{100 * level:g}%" if percent and level else level,
            "strength": self.strength,
            **({} if assumption.bias == AUTO else {"bias": assumption.bias}),
            "coils": assumption.coils,
            **({"modality": assumption.modality} if assumption.modality else {}),
            **self.patterns.parameters,
            "noise_map": assumption.mapped or None,
            "repeat": assumption.repeated or None,
        }

    def idle_options(self, grid: Grid) -> list[str]:
        stopping, assumption = " and ".join(sorted(_STOPPING & self.given.keys())), self.assumption
        fixed = self.strength != 1 and self._diffuses_blindly and stopping
        impulses = assumption.kind == SALT_PEPPER and "on salt-pepper, which only fills in impulses"
        return self.method.idle_parameters(self.given, self.method.resolve(self.given, grid)) + no_effect(
            strength=(fixed and f"beside {stopping}: it scales the steps only if they are chosen")
            or (self.strength != 1 and impulses),
            method=self.method.name != DEFAULT_DENOISER and impulses,
            bias=assumption.bias != AUTO and impulses,
            remove=self.patterns.names and not has_room(grid) and "on BCC or on tiny planes",
            modality=assumption.modality
            and assumption.kind != AUTO
            and "beside noise, which names the kind itself",
        )

    def perform(self, run: Run) -> dict[str, Any]:
        scene, scale, given = run.scene, run.scale, self.assumption
        repaired = repair(run, given)
        facts: dict[str, Any] = {
            "patterns": self.patterns.remove(run),
            "patterns_seen": self.patterns.seen(run),
        }
        findings = measure_repaired(run, given, repaired)
        facts = {"modality": given.instrument, **findings.report(scale), **facts}
        if not (findings.noise and findings.sample):
            if self.keeps_deviation:
                scene.apply(sweep(scene.grid, **{DEVIATION.name: 0}))
            return facts | UNCHANGED
        native, padding = self._models_it_itself(findings.noise), Padding.find(findings.sample, scene.black)
        noise = replace(findings.noise, stabiliser=None, floors=[]) if native else findings.noise
        before = padding.left_out_of(findings.sample) if padding else findings.sample

        stabilise(scene, noise)
        facts |= self._filter(run, findings.noise, before, native)
        removed = inspect(scene, noise, before)
        after = unstabilise(scene, noise, before)

        if self.keeps_deviation:
            scene.apply(deviations(noise, scale.step * math.sqrt(1 + given.repeated)))
        scene.drop(MAP.name)
        floors = noise.floors if given.bias != KEEP else []
        bias_shift = remove_floors(scene, floors, before)
        if padding:
            padding.restore(
                scene, scale, u=None, **{DEVIATION.name: as_expr(0)} if self.keeps_deviation else {}
            )

        by_method = native and run.values.get("noise") == RICIAN and run.values.get("bias") == REMOVE
        mean, changed = (
            float(each.mean(where=before.inside, dtype=float)) for each in (before.values, after)
        )
        facts |= {
            "stabilised": bool(noise.stabiliser),
            "bias_removed": bool(floors) or by_method,
            "bias_shift": bias_shift,
            "residual_structure": removed,
            "mean_shift": 0.0 if by_method else float(f"{(changed - mean) * scale.step:.3g}"),
        }
        run.warnings += cautions(facts, scale.low + mean * scale.step, given)
        return facts

    def _filter(self, run: Run, noise: Noise, sample: Blocks, native: bool) -> dict[str, Any]:
        method, resolved = self.method, self.method.resolve(self._given, run.scene.grid)
        if isinstance(method, Denoiser):
            fill_pits(run.scene, noise, sample)
            remove_noise(run, method, resolved | {"strength": self.strength}, noise.gaussian)
        else:
            evolve(run, method, self._tuned(method, resolved, run.scene, noise, native))
        return describe_run(run, resolved) | ({"stopped": "sure"} if self._chooses_steps else {})

    @property
    def _given(self) -> Values:
        """A method that removes the bias itself follows the option too."""
        own = isinstance(self.method, Method) and self.method.models_rician and self.assumption.bias != AUTO
        named = own and any(each.name == "bias" for each in self.method.parameters)
        return {**self.given, "bias": self.assumption.bias} if named else self.given

    @property
    def _chooses_steps(self) -> bool:
        return self._diffuses_blindly and not _STOPPING & self.given.keys()

    @property
    def _diffuses_blindly(self) -> bool:
        return isinstance(self.method, Method) and not self.method.is_told_level

    def _models_it_itself(self, noise: Noise) -> bool:
        """Such a method must see the intensities as they are. None models several coils."""
        method = self.method
        rician = self.given.get("noise", noise.law.kind) == RICIAN and (self.assumption.coils or 1) == 1
        return isinstance(method, Method) and (method.models_speckle or (method.models_rician and rician))

    def _tuned(self, method: Method, resolved: Values, scene: Scene, noise: Noise, native: bool) -> Values:
        """The method's parameters for this noise."""
        values = dict(resolved)
        if method.is_told_level:
            values |= {"noise_level": noise.level, "strength": self.strength}
            values["correlation"] = noise.spectrum.correlation
        if method.models_rician:
            values["noise"] = RICIAN if native else GAUSSIAN
        if not self._chooses_steps:
            return values
        from eaad_filters.noise.risk import best_steps

        def deviation(levels: np.ndarray) -> np.ndarray | float:
            return (
                noise.level / noise.stabiliser.slope(levels) if native and noise.stabiliser else noise.level
            )

        steps = best_steps(scene, method, values, deviation, noise.gaussian)
        return values | {"iters": round(steps * self.strength), "stop": "iters"}
