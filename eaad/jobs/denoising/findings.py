"""The noise of one volume: what the user says of it, what is measured, and how it is reported."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad.errors import DataError, ParameterError, did_you_mean
from eaad_filters.noise.blocks import Blocks
from eaad_filters.noise.impulses import SALT_PEPPER, Impulses, find_impulses, remove_impulses
from eaad_filters.noise.measuring import KINDS, Noise, measure
from eaad_filters.noise.models import GAUSSIAN, POISSON, RICIAN, SPECKLE, Model
from eaad_filters.noise.sample import take_blocks
from eaad_filters.solver.greyscale import INPUT, GreyScale
from eaad_filters.solver.intensity_range import intensity_range
from eaad_filters.solver.scene import Scene

AUTO, NONE = "auto", "none"
NOISES = (AUTO, *KINDS, SALT_PEPPER)

_MOST_GREY_LEVELS = 1e6


@dataclass(frozen=True)
class Assumption:
    """What is given, and so not measured."""

    kind: str = AUTO
    level: float | None = None
    of_maximum: bool = False

    @classmethod
    def parse(cls, kind: str | None, level: float | str | None) -> Assumption:
        kind = {None: AUTO, "impulse": SALT_PEPPER}.get(kind, str(kind))
        if kind not in NOISES:
            raise ParameterError(
                f"there is no noise called {kind!r}.{did_you_mean(kind, NOISES)} "
                f"There are: {', '.join(NOISES)}"
            )
        if level is None:
            return cls(kind)
        from eaad.simulation import added_noise as noise

        checked = noise.AddedNoise(GAUSSIAN if kind == AUTO else kind, level)
        return cls(kind, checked.number, checked.is_percentage and kind not in (SPECKLE, SALT_PEPPER))

    @property
    def kinds(self) -> tuple[str, ...]:
        """A level on its own is a standard deviation, which only two kinds have."""
        return (self.kind,) if self.kind != AUTO else KINDS if self.level is None else (GAUSSIAN, RICIAN)

    def slope(self, scene: Scene, scale: GreyScale) -> float | None:
        """The level as `Model.slope`."""
        if self.level is None:
            return None
        level = self.level
        if self.of_maximum:
            lowest, highest = intensity_range(scene, INPUT)  # the scale may have been given
            if lowest < highest <= 0:
                raise DataError(
                    "the volume has no positive maximum to take a percentage of; give the level in its units"
                )
            level *= max(highest, 0)
        if self.kind == SPECKLE:
            return level**2
        grey = min(level / scale.step, _MOST_GREY_LEVELS)
        return grey if self.kind == POISSON else grey**2


@dataclass(frozen=True)
class Findings:
    impulses: Impulses | None
    noise: Noise
    """What is left beside the impulses."""

    def report(self, scale: GreyScale) -> dict[str, Any]:
        """Levels are in the data's units, as `add-noise --level` means them."""
        model, impulses = self.noise.model, self.impulses
        parts, errors = {}, {NONE: 0.0}
        if impulses:
            parts[SALT_PEPPER] = impulses.fraction
            errors[SALT_PEPPER] = impulses.fraction * (impulses.highest - impulses.lowest) ** 2 / 4
        if model:
            level = model.slope if model.kind == POISSON else math.sqrt(model.slope)
            parts[model.kind] = level if model.kind == SPECKLE else level * scale.step
            errors[model.kind] = self.noise.deviation**2
        parts = {kind: _rounded(level) for kind, level in parts.items()}
        strongest = max(errors, key=errors.__getitem__)
        return {
            "noise": strongest,
            "noise_level": parts.get(strongest, 0.0),
            "noise_parts": parts,
            "noise_sigma": _rounded(self.noise.deviation * scale.step),
            "noise_gaussian_part": _rounded(math.sqrt(max(model.floor, 0)) * scale.step) if model else 0.0,
            "noise_correlation": dict(zip("xyz", self.noise.correlation, strict=True)),
            "noise_clipped": self.noise.clipped,
        }


def examine(scene: Scene, scale: GreyScale, given: Assumption) -> Findings:
    """Impulses would hide all other noise, so any that are found are removed from `U`."""
    blocks = take_blocks(scene)
    impulses = find_impulses(scene, blocks, given.kind != AUTO) if given.kind in (AUTO, SALT_PEPPER) else None
    if given.kind == SALT_PEPPER and given.level is not None:
        impulses = (
            Impulses(*blocks.ends(), given.level / 2, given.level / 2)
            if given.level and len(blocks)
            else None
        )
    if impulses:
        remove_impulses(scene, impulses)
    if given.kind == SALT_PEPPER or scale.high <= scale.low:
        return Findings(impulses, Noise())
    noise = measure(scene, take_blocks(scene) if impulses else blocks, given.kinds, given.slope(scene, scale))
    if given.kind != AUTO and noise.model:
        _require_possible(noise.model, noise, blocks, scale)
    return Findings(impulses, noise)


def _require_possible(model: Model, noise: Noise, blocks: Blocks, scale: GreyScale) -> None:
    """Going back from a model that cannot give these values would replace them."""
    remedy = "leave the noise to be measured, or choose gaussian"
    if model.kind == RICIAN and noise.span[0] < model.black - 3 * noise.deviation:
        raise DataError(
            f"Rician noise is never negative, but this volume goes down to {scale.low:g}; {remedy}"
        )
    if model.kind == POISSON and len(blocks) and np.median(blocks.values) < model.origin - noise.deviation:
        least = scale.low + model.origin * scale.step
        raise DataError(f"such Poisson noise is never below {least:.4g}, but most voxels are; {remedy}")


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
