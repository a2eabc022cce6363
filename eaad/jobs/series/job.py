"""What is left to do on each frame once its group is denoised: take the change, and remove any floor."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eaad.errors import ParameterError, no_effect
from eaad.jobs.denoising.assumption import AUTO, KEEP, Assumption
from eaad.jobs.denoising.findings import Findings, examine
from eaad.jobs.denoising.given import NOISE_MAP
from eaad.jobs.denoising.job import Denoising
from eaad.jobs.denoising.patterns import STRIPES
from eaad.jobs.denoising.words import cautions
from eaad.jobs.series.groups import Tally
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.core.grid import Grid
from eaad_filters.methods.series.chunk import CHANGE, DEVIATION, Recipe
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.model.floors import Floor
from eaad_filters.noise.model.gaussian import MAP
from eaad_filters.noise.model.laws import GAUSSIAN, RICIAN
from eaad_filters.noise.repair.impulses import SALT_PEPPER
from eaad_filters.noise.sampling import take_sample
from eaad_filters.noise.transform import stabilising
from eaad_filters.noise.transform.bias import remove_floors
from eaad_filters.solver.greyscale import GreyScale
from eaad_filters.solver.method import Declaration
from eaad_filters.solver.run import Run

_UNEVEN = 1.25


@dataclass(frozen=True)
class _Label:
    """What a channel's first frame says of the kind of noise. One kind serves all its frames."""

    facts: dict[str, Any]
    floors: list[Floor]
    scale: GreyScale

    def on_scale(self, floor: Floor, other: GreyScale) -> Floor:
        limit = (self.scale.low + floor.limit * self.scale.step - other.low) / other.step
        return replace(floor, limit=limit, level=floor.level * self.scale.step / other.step)


@dataclass
class JointDenoising:
    single: Denoising
    """For frames that share nothing."""
    is_complex: bool
    channels: list[int]
    tally_of: Callable[[int], Tally] = field(init=False)
    _labels: dict[int, _Label] = field(default_factory=dict)
    command = "denoise"

    def __post_init__(self) -> None:
        given, what = self.single.assumption, "complex data" if self.is_complex else "--joint"
        if not isinstance(self.single.method, Denoiser):
            raise ParameterError(
                f"{what} needs a denoiser such as dct-nlm, and {self.method.name} is a diffusion"
            )
        if self.single.given.get("iters", 1) != 1:
            raise ParameterError(f"{what} runs the method once; leave out iters")
        if patterns := {*self.single.patterns.names} - {*[STRIPES] * (not self.is_complex)}:
            raise ParameterError(f"{what} cannot be combined with removing {min(patterns)}")
        if given.repeated:
            raise ParameterError(f"{what} cannot be combined with a repeat; make both into one series")
        if given.kind == SALT_PEPPER or (self.is_complex and given.kind not in (AUTO, GAUSSIAN, RICIAN)):
            raise ParameterError(f"{what} cannot be combined with {given.kind} noise")
        if self.is_complex and given.coils:
            raise ParameterError("coils describe a root sum of squares, which has no phase; give only one")

    @property
    def method(self) -> Declaration:
        return self.single.method

    @property
    def revision(self) -> int:
        return self.single.revision

    @property
    def bytes_per_voxel(self) -> int:
        return self.single.bytes_per_voxel + 4

    def parameters(self, grid: Grid) -> dict[str, Any]:
        return self.single.parameters(grid)

    def idle_options(self, grid: Grid) -> list[str]:
        floorless = self.is_complex and self.single.assumption.bias != AUTO
        return self.single.idle_options(grid) + no_effect(
            bias=floorless and "on complex data, which has no floor"
        )

    def recipe(self, grid: Grid) -> Recipe:
        single = self.single
        assert isinstance(single.method, Denoiser)
        if grid.lattice != "cc":
            raise ParameterError("volumes on the BCC lattice cannot be denoised jointly or as complex data")
        values = single.method.resolve(single.given, grid)
        return Recipe(
            single.method,
            values,
            single.strength,
            grid.spacing,
            single.keeps_deviation,
            removes_stripes=STRIPES in single.patterns.names,
        )

    def perform(self, run: Run) -> dict[str, Any]:
        scene, tally = run.scene, self.tally_of(run.frame)
        if not (tally.together or self.is_complex):
            scene.drop(CHANGE, DEVIATION)
            return self.single.perform(run) | {"joint_volumes": 1}
        patterns = self.single.patterns
        label, found, seen = self._label(run), tally.facts(run.frame), patterns.seen(run)
        scene.apply(
            Operator((U.name, CHANGE), {U.name: "float32"}, 0, functools.partial(_add, run.scale.step))
        )
        floors = [
            label.on_scale(floor, run.scale) for floor in label.floors if self.single.assumption.bias != KEEP
        ]
        bias_shift = remove_floors(scene, floors, take_sample(scene)) if floors else [0.0, 0.0]
        if self.single.keeps_deviation:
            scene.alias(stabilising.DEVIATION.name, DEVIATION)
        scene.drop(CHANGE, DEVIATION, NOISE_MAP)
        outcome = {
            "stabilised": bool(found and found["stabilised"]),
            "bias_removed": bool(floors),
            "bias_shift": bias_shift,
            "patterns": {
                name: {"rms": _rounded(found["stripes"]) if found else 0.0} for name in patterns.names
            },
            "patterns_seen": seen,
            "modality": self.single.assumption.instrument,
            "residual_structure": found["structure"] if found else 1.0,
            "mean_shift": _rounded(found["shift"]) if found else 0.0,
            "estimates": {"components": found["components"]} if found else {},
            "iterations": int(bool(found or floors)),
            "stopped": "iters" if found or floors else "clean",
            "joint_volumes": len(tally.frames) if tally.together else 1,
        }
        if found:
            run.warnings += self._cautions(outcome, found)
        if run.frame == tally.frames.start and tally.movement:
            run.warnings.append(_moved(round(tally.movement)))
        return (_noise_facts(label.facts, found) if found else label.facts) | outcome

    def _cautions(self, outcome: dict[str, Any], found: dict[str, Any]) -> list[str]:
        """Doubt is of the measurement on one volume, and the magnitude of complex data is meant to fall."""
        facts = outcome | {"noise_sigma": found["sigma"], "noise_doubt": 0}
        if self.is_complex:
            return cautions(facts | {"mean_shift": 0}, 0, Assumption())
        return cautions(facts, found["mean"], self.single.assumption)

    def _label(self, run: Run) -> _Label:
        if (channel := self.channels[run.frame]) not in self._labels:
            noise = None
            if not self.is_complex:
                run.scene.alias("unexamined", U.name)
                noise = examine(run, self.single.assumption).noise
                run.scene.alias(U.name, "unexamined")
                run.scene.drop("unexamined", MAP.name)
            facts = Findings(noise=noise).report(run.scale)
            self._labels[channel] = _Label(facts, noise.floors if noise else [], run.scale)
        return self._labels[channel]


def _moved(voxels: int) -> str:
    return (
        f"the image shifts by up to {voxels} {'voxel' if voxels == 1 else 'voxels'} between volumes, "
        "so a volume may take on a faint trace of the others. Look at --residual."
    )


def _noise_facts(label: dict[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """The kind and its law come from the label, and the rest from the series."""
    kind = next(iter(label["noise_parts"]), GAUSSIAN)
    sigma = label["noise_sigma"] if kind == RICIAN else _rounded(found["sigma"])
    level, (low, high) = sigma if kind == GAUSSIAN else label["noise_level"], map(_rounded, found["extent"])
    return label | {
        "noise": kind,
        "noise_level": level,
        "noise_parts": {kind: level},
        "noise_sigma": sigma,
        "noise_hot_pixels": found["hot_pixels"],
        "noise_correlation": dict(zip("xyz", found["correlation"], strict=True)),
        "noise_range": [low, high],
        "noise_uneven": high > _UNEVEN * low if kind == GAUSSIAN else label["noise_uneven"],
    }


def _add(step: float, source: Block, target: Block) -> None:
    for before, change, after in zip(source[U.name], source[CHANGE], target[U.name], strict=True):
        after[:] = before + change / np.float64(step)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
