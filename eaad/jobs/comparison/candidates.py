"""The settings that are tried, and the arguments that repeat each on the whole volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eaad.errors import ParameterError
from eaad.jobs.comparison.crop import Crop
from eaad.jobs.denoising.assumption import Assumption
from eaad.jobs.denoising.job import Denoising
from eaad.jobs.diffusion import Diffusion
from eaad.running.job import Job
from eaad_filters.core.parameters import Values
from eaad_filters.methods.adaptive.region import REGION, box_text, parse_box
from eaad_filters.methods.registry import DEFAULT_METHOD, find_method, method_names
from eaad_filters.solver.method import Method
from eaad_formats import Header

DENOISE, ALL = "denoise", "all"

Sweep = tuple[str, Sequence[str]]

_DENOISE_OPTIONS = "strength", "noise", "noise_level"


@dataclass(frozen=True)
class DiffuseCandidate:
    name: str
    given: Values
    is_preset: bool = False
    allow_unstable: bool = False

    @property
    def _whole(self) -> Diffusion:
        method, preset = (None, self.name) if self.is_preset else (self.name, None)
        return Diffusion.choose(method, preset, self.given, self.allow_unstable)

    def job(self, crop: Crop, header: Header) -> Job:
        """The job for the crop of a volume with this header."""
        job = self._whole
        if REGION not in job.method.parameters:
            return job
        # Noise that is measured at every step cannot be held fixed, but the place of measuring can.
        text = job.given.get(REGION.name, box_text(crop.shown))
        region = crop.within(parse_box(text, header.shape, REGION.name))
        if any(a.start < 0 or a.stop > len(b) for a, b in zip(region, crop.filtered, strict=True)):
            raise ParameterError(
                f"region {text} must lie within the crop, {box_text(crop.shown)}; see --crop"
            )
        return replace(job, given={**job.given, REGION.name: box_text(region)})

    def arguments(self, report: Values, crop: Crop) -> list[str]:
        """The command and its options, with what the crop's report says was measured held fixed."""
        job, values = self._whole, dict(self.given)
        for parameter in job.method.all_parameters:
            if parameter.name in report["estimates"]:
                values[parameter.name] = report["estimates"][parameter.name]
        if REGION in job.method.parameters and REGION.name not in job.given:
            values[REGION.name] = box_text(crop.shown)
        if report["parameters"]["stop"] == "auto" or report["parameters"]["tolerance"]:
            # The crop's number of steps, with any rule that could stop them sooner switched off.
            values["iters"] = report["iterations"]
            values |= {name: off for name, off in (("stop", "iters"), ("tolerance", 0)) if name in job.given}
        words = ["diffuse", "--preset" if self.is_preset else "--method", self.name]
        for name, value in values.items():
            words += ["--iters", _text(value)] if name == "iters" else ["--set", f"{name}={_text(value)}"]
        return words + ["--allow-unstable"] * self.allow_unstable

    def measures_again(self, report: Values) -> bool:
        """Whether the whole run measures something that no option can hold fixed."""
        method = self._whole.method
        refreshes = isinstance(method, Method) and bool(method.refresh)
        return refreshes and report["iterations"] > 1 and REGION not in method.parameters


@dataclass(frozen=True)
class DenoiseCandidate:
    given: Values
    name = DENOISE

    def job(self, crop: Crop, header: Header) -> Job:
        for name in self.given.keys() - _DENOISE_OPTIONS:
            raise ParameterError(f"denoise has no parameter {name!r}. It has: {', '.join(_DENOISE_OPTIONS)}")
        noise, level = self.given.get("noise"), self.given.get("noise_level")
        return Denoising.choose(None, Assumption.parse(noise, level), self.given.get("strength", 1.0))

    def arguments(self, report: Values, crop: Crop) -> list[str]:
        measured = (
            {} if self.measures_again(report) else {key: report[key] for key in ("noise", "noise_level")}
        )
        values = {**self.given, **measured}
        return [
            DENOISE,
            *(word for key in values for word in ("--" + key.replace("_", "-"), _text(values[key]))),
        ]

    def measures_again(self, report: Values) -> bool:
        """The options can state one kind of noise, but neither a mixture, a map nor none."""
        mixed = report["noise"] in ("poisson", "speckle") and report["noise_gaussian_part"]
        return len(report["noise_parts"]) != 1 or bool(mixed) or report["noise_uneven"]


Candidate = DiffuseCandidate | DenoiseCandidate


def choose_candidates(
    methods: Sequence[str],
    presets: Sequence[str],
    given: Values,
    sweep: Sweep | None,
    lattice: str,
    allow_unstable: bool = False,
) -> list[Candidate]:
    """With nothing named, every method; or the default one, if parameters are given."""
    if sweep and sweep[0] in given:
        raise ParameterError(f"{sweep[0]} is given twice: it is both swept and set")
    if not (methods or presets):
        methods = [DEFAULT_METHOD if given or sweep else ALL]
    names = [each for name in methods for each in (_every_method(lattice) if name == ALL else [name])]
    settings = [{**given, sweep[0]: value} for value in sweep[1]] if sweep else [given]
    return [
        DenoiseCandidate(values)
        if (name, is_preset) == (DENOISE, False)
        else DiffuseCandidate(name, values, is_preset, allow_unstable)
        for name, is_preset in dict.fromkeys(
            [*((name, False) for name in names), *((name, True) for name in presets)]
        )
        for values in settings
    ]


def title_of(candidate: Candidate, sweep: Sweep | None) -> str:
    name = candidate.name
    if isinstance(candidate, DiffuseCandidate) and candidate.is_preset:
        name = f"preset {Path(name).stem}"
    return f"{name} {sweep[0]}={candidate.given[sweep[0]]}" if sweep else name


def _every_method(lattice: str) -> list[str]:
    fitting = [name for name in method_names() if lattice in find_method(name).lattices]
    return [DENOISE, *fitting] if lattice == "cc" else fitting


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
