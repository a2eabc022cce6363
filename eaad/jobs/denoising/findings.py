"""The noise of one volume: what is found, and how it is reported."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eaad.errors import DataError
from eaad.jobs.denoising.assumption import AUTO, Assumption
from eaad.jobs.denoising.given import average_repeats, require_map
from eaad.jobs.denoising.words import REPEAT_FAULTS
from eaad_filters.noise.checks.repeat import fault_of_repeat
from eaad_filters.noise.measure.evidence import DIFFERENCE
from eaad_filters.noise.measure.fitting import measure
from eaad_filters.noise.model.laws import POISSON, RICIAN, SPECKLE
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.repair.hot_pixels import remove_hot_pixels
from eaad_filters.noise.repair.impulses import (
    SALT_PEPPER,
    Impulses,
    find_impulses,
    impulse_blocks,
    remove_impulses,
)
from eaad_filters.noise.sampling import Blocks, take_sample
from eaad_filters.solver.greyscale import GreyScale
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene

NONE = "none"


@dataclass(frozen=True)
class Findings:
    impulses: Impulses | None = None
    hot_pixels: int = 0
    noise: Noise | None = None
    """What is left beside the impulses and hot pixels."""
    sample: Blocks | None = None
    """Of the voxels, once they are repaired."""

    def report(self, scale: GreyScale) -> dict[str, Any]:
        """Levels are in the data's units, as `add-noise --level` means them."""
        noise, impulses = self.noise, self.impulses
        parts, errors = {}, {NONE: 0.0}
        if impulses:
            parts[SALT_PEPPER] = impulses.fraction
            errors[SALT_PEPPER] = impulses.fraction * (impulses.highest - impulses.lowest) ** 2 / 4
        if noise:
            law = noise.law
            level = law.slope if law.kind == POISSON else math.sqrt(law.slope)
            parts[law.kind] = level if law.kind == SPECKLE else level * scale.step
            errors[law.kind] = noise.deviation**2
        parts = {kind: _rounded(level) for kind, level in parts.items()}
        strongest = max(errors, key=errors.__getitem__)
        return {
            "noise": strongest,
            "noise_level": parts.get(strongest, 0.0),
            "noise_parts": parts,
            "noise_sigma": _rounded(noise.deviation * scale.step) if noise else 0.0,
            "noise_gaussian_part": _rounded(math.sqrt(max(noise.law.floor, 0)) * scale.step)
            if noise
            else 0.0,
            "noise_correlation": dict(
                zip("xyz", noise.spectrum.correlation if noise else ([], [], []), strict=True)
            ),
            "noise_clipped": bool(noise and any(each.response.piles.any() for each in noise.floors)),
            "noise_range": [_rounded(each * scale.step) for each in noise.extent] if noise else [0.0, 0.0],
            "noise_uneven": bool(noise and noise.gaussian.varies),
            "noise_doubt": round(2**noise.uncertainty - 1, 3) if noise else 0.0,
            "noise_hot_pixels": self.hot_pixels,
        }


def examine(run: Run, given: Assumption) -> Findings:
    return measure_repaired(run, given, repair(run, given))


def repair(run: Run, given: Assumption) -> Findings:
    """Impulses and hot pixels would hide all other noise, so any that are found are removed from `U`."""
    scene = run.scene
    if given.repeated:
        average_repeats(scene, run.scale)
    impulses = _remove_impulses(scene, given) if given.kind in (AUTO, SALT_PEPPER) else None
    hot_pixels = remove_hot_pixels(scene) if given.has_camera else 0
    return Findings(impulses, hot_pixels)


def measure_repaired(run: Run, given: Assumption, repaired: Findings) -> Findings:
    scene, scale, sample = run.scene, run.scale, take_sample(run.scene)
    if given.kind == SALT_PEPPER or scale.high <= scale.low or not sample:
        return repaired
    if given.repeated and (fault := fault_of_repeat(scene, sample)):
        run.warnings.append(REPEAT_FAULTS[fault])
    known = given.known(scene, scale, run.earlier)
    noise = measure(scene, known, sample)
    if given.mapped:
        noise = require_map(scene, scale, noise, known)
    scene.drop(DIFFERENCE.name)
    if noise and (given.is_magnitude or given.kind != AUTO):
        _require_possible(noise, sample.values, scale)
    return replace(repaired, noise=noise, sample=sample)


def _remove_impulses(scene: Scene, given: Assumption) -> Impulses | None:
    blocks = impulse_blocks(scene)
    if given.kind == SALT_PEPPER and given.level is not None:
        half = given.level / 2
        impulses = Impulses(*blocks.ends(), half, half) if half and len(blocks) else None
    else:
        impulses = find_impulses(scene, blocks, given.kind != AUTO)
    if impulses:
        remove_impulses(scene, impulses)
    return impulses


def _require_possible(noise: Noise, values: np.ndarray, scale: GreyScale) -> None:
    """A law that cannot give these values would misread them."""
    law, remedy = noise.law, "leave the noise to be measured, or choose gaussian"
    if law.kind == RICIAN and np.quantile(values, 0.001) < law.black - 3 * noise.deviation:
        raise DataError(
            f"Rician noise is never negative, but this volume goes down to {scale.low:g}; {remedy}"
        )
    if law.kind == POISSON and np.median(values) < law.origin - noise.deviation:
        least = scale.low + law.origin * scale.step
        raise DataError(f"such Poisson noise is never below {least:.4g}, but most voxels are; {remedy}")


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
