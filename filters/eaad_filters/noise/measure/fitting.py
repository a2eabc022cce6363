"""Measures the noise of a volume or a pair of repeats: the curve, then the map, spectrum and floors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from eaad_filters.noise.measure.counts import counted_law
from eaad_filters.noise.measure.curve import Curve
from eaad_filters.noise.measure.evidence import DIFFERENCE, Evidence, gather_evidence, lattice_of
from eaad_filters.noise.measure.floors import Ground, clipped_ground, magnitude_ground, unseen_ground
from eaad_filters.noise.measure.growth import follows_intensity
from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.measure.slices import slice_levels
from eaad_filters.noise.measure.stated import stated_noise
from eaad_filters.noise.measure.values import ValueRange, survey_values
from eaad_filters.noise.model.laws import GAUSSIAN, POISSON, RICIAN, Law
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.sampling import Blocks, take_sample
from eaad_filters.solver.scene import Scene

_UNLEVELLED = 1
"""In octaves below the typical level of a stabilised volume. The spectrum is not read from quieter cells."""


def measure(scene: Scene, known: Known | None = None, sample: Blocks | None = None) -> Noise | None:
    """None for clean or tiny data. The scene is left as it is."""
    known, sample = known or Known(), take_sample(scene) if sample is None else sample
    if known.slope == 0 or not len(sample):
        return None
    is_repeated = DIFFERENCE.name in scene
    single = (
        replace(sample, values=sample.values + sample.again(scene, DIFFERENCE.name))
        if is_repeated
        else sample
    )
    values = survey_values(single, scene.black)
    noise: Noise | None
    if known.slope:
        measured = _measured(scene, values, replace(known, kinds=known.kinds[:1]))
        noise = stated_noise(_stated_law(known, measured, scene.black), single, values, known)
        noise = replace(noise, spectrum=measured.spectrum) if measured else noise
    elif POISSON in known.kinds and (law := counted_law(single, values)):
        noise = stated_noise(law, single, values, known)
    else:
        noise = _measured(scene, values, known)
    return replace(noise, level=noise.level / math.sqrt(2)) if noise and is_repeated else noise


def _stated_law(known: Known, measured: Noise | None, black: float) -> Law:
    """A camera's read noise is still measured."""
    assert known.slope
    floor = measured.law.floor * min(known.slope / measured.law.slope, 1) if measured else 0.0
    return Law(known.kinds[0], known.slope, floor, black)


def _measured(scene: Scene, values: ValueRange, known: Known) -> Noise | None:
    lattice = lattice_of(scene)
    evidence = lattice and gather_evidence(scene, lattice)
    if not (evidence and (evidence.shows_noise or known.slope)):
        return None
    law, stabiliser, stretch = Law(GAUSSIAN, 1.0, 0.0, values.black), None, 0.0
    if (curve := _growth(evidence, known)) and not known.level_only:
        variance = curve.variance(curve.law(known.kinds, values.black))
        stabiliser = Stabiliser.of(variance, curve.typical, values.span)
        stretch = np.log2(curve.typical**2 / variance(evidence.means)) / 2
        if not (evidence := gather_evidence(scene, evidence.lattice, stabiliser)):
            return None
    slices, within_cells = slice_levels(scene, evidence, stabiliser)
    even, variances = _map_and_spectrum(evidence, within_cells, bool(curve))
    levels = even - stretch

    if curve:  # the two looks err in different ways
        law = _curve_of(evidence, (levels + curve(evidence.means)) / 2).law(known.kinds, values.black)
    law, grounds = _grounds(evidence, levels, law, values, known, bool(curve))
    floors = [each.floor(evidence, levels) for each in grounds]
    for ground in () if curve else grounds:
        levels = ground.settled(evidence, levels)

    deviation = float(f"{math.sqrt(np.exp2(2 * levels[evidence.live]).mean()):.4g}")
    uncertainty = float(np.median(evidence.uncertainty[evidence.live]))
    if deviation * 2**-uncertainty < values.step / 2 and not known.must_grow:
        return None  # whole numbers stray from a smooth signal by up to half a step with no noise at all
    law = law if law.power else replace(law, slope=deviation**2)
    level, level_map = evidence.lattice.as_map(levels + stretch - within_cells, evidence.live, slices)
    low, high = np.exp2(np.quantile(levels[evidence.live], (0.05, 0.95))).tolist()
    spectrum = Spectrum.of_variances(evidence.lattice.as_in_volume(variances))
    return Noise(level, stabiliser, level_map, spectrum, law, deviation, (low, high), floors, uncertainty)


def _growth(evidence: Evidence, known: Known) -> Curve | None:
    if not known.may_grow:
        return None
    curve = _curve_of(evidence, evidence.levels)
    return curve if known.must_grow or (len(curve.knots) > 1 and follows_intensity(evidence)) else None


def _map_and_spectrum(
    evidence: Evidence, within_cells: np.ndarray | float, grows: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's level, and each wave's variance up to a factor."""
    # What is left of a curve, as where it runs out into the dark, goes into the map unblurred.
    left = _curve_of(evidence, evidence.levels)(evidence.means) if grows else 0.0
    levels = evidence.map(within_cells + left) + within_cells + left
    counted = evidence.live & (left > np.quantile(left, 0.75) - _UNLEVELLED)
    variances = (evidence.plain_spectrum if evidence.is_repeated else evidence.spectrum)(levels, counted)
    return levels + math.log2(variances.mean()) / 2, variances


def _grounds(
    evidence: Evidence, levels: np.ndarray, law: Law, values: ValueRange, known: Known, grows: bool
) -> tuple[Law, list[Ground]]:
    """A magnitude's floor names the noise. Counts and speckle end at zero by nature, which is no floor."""
    lower = None
    if RICIAN in known.kinds and not grows:
        lower = magnitude_ground(evidence, levels, values, known.coils)
    if known.kinds == (RICIAN,):
        lower = lower or unseen_ground(evidence, values.black, known.coils)
    if lower:
        law = replace(law, kind=RICIAN)
    elif not grows:
        lower = clipped_ground(evidence, levels, values, 1)
    return law, [each for each in (clipped_ground(evidence, levels, values, -1), lower) if each]


def _curve_of(evidence: Evidence, levels: np.ndarray) -> Curve:
    return Curve.through(*(each[evidence.live] for each in (evidence.means, levels, evidence.weights)))
