"""Measures a volume's noise: first the curve, then through it the spectrum and the map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.noise.measure.counts import are_counts
from eaad_filters.noise.measure.curve import Curve, measure_curve
from eaad_filters.noise.measure.estimates import Gauging, Levels
from eaad_filters.noise.measure.floors import has_rayleigh_background, magnitude_floor, with_map
from eaad_filters.noise.measure.kinds import explains, name_noise
from eaad_filters.noise.measure.levelling import IMMATERIAL, Levelled, Levelling
from eaad_filters.noise.measure.stated import stated_noise
from eaad_filters.noise.measure.values import ValueRange, survey_values
from eaad_filters.noise.model.floors import clipping_floors
from eaad_filters.noise.model.laws import GAUSSIAN, KINDS, POISSON, RICIAN, SPECKLE, Law
from eaad_filters.noise.model.level_map import LevelMap
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.regions import Sample, take_sample
from eaad_filters.solver.scene import Scene

_LEAST_CELLS = 4


@dataclass(frozen=True)
class Known:
    """What need not be measured."""

    kind: str | None = None
    slope: float | None = None
    """The level, as `Law.slope`."""
    coils: int | None = None
    """Of a magnitude."""
    earlier_kind: str | None = None
    """That of the series' earlier frames. Frames that differed in their floor would flicker."""
    level_only: bool = False
    """Whether to leave the intensities as they are, and so put all variation into the map."""

    def kinds(self, values: ValueRange) -> list[str]:
        if self.kind or (self.earlier_kind == RICIAN and values.positive):
            return [self.kind or RICIAN]
        unfit = [RICIAN] * (not values.positive) + [POISSON, SPECKLE] * (self.slope is not None)
        return [kind for kind in KINDS if kind not in unfit]


def measure(scene: Scene, known: Known | None = None) -> Noise | None:
    """None for clean or tiny data. The scene is left as it is."""
    known, sample = known or Known(), take_sample(scene)
    if known.slope == 0 or not sample.bricks:
        return None
    values = survey_values(sample, scene.black)
    gauging = Gauging(sample, scene.grid.spacing) if len(scene.grid.axes) > 1 else None
    measured = None
    if gauging and gauging.levels.live.sum() >= _LEAST_CELLS:
        measured = _measured(scene, sample, values, gauging, known)
    if known.slope:
        law = measured.law if measured else Law(known.kind or GAUSSIAN, known.slope, 0.0, values.black)
        law = replace(law, slope=known.slope, floor=law.floor * min(known.slope / law.slope, 1))
    elif POISSON in known.kinds(values) and are_counts(sample, values):
        law = Law(POISSON, float(f"{values.step:.4g}"), 0.0, values.black, (-math.inf, values.limits[1]))
        if measured and measured.law.kind == POISSON and measured.map:
            return replace(measured, law=law)
    else:
        return measured
    noise = stated_noise(law, sample, values, known.coils or 1, known.level_only)
    return (
        replace(noise, spectrum=measured.spectrum)
        if measured and (known.slope or measured.law.power)
        else noise
    )


def _measured(
    scene: Scene, sample: Sample, values: ValueRange, gauging: Gauging, known: Known
) -> Noise | None:
    # Laws and floors are those of one acquisition, also where two were averaged.
    single = 0.5 * sample.is_repeated
    curve = measure_curve(gauging.energies, gauging.levels.means[gauging.levels.live])
    curve, kinds = _calibrated(curve, gauging.levels), known.kinds(values)
    law = name_noise(curve, values, kinds, known.earlier_kind)
    if law.kind == POISSON and _is_magnitude(sample, gauging.levels, values, kinds, known):
        kinds, law = [RICIAN], name_noise(curve, values, [RICIAN])
    levelled = Levelled(None, gauging)
    if not known.level_only:
        levelled = Levelling(sample, scene.grid.spacing, values, gauging).level(curve, law, bool(known.kind))
    if not levelled.follows_law:
        kinds = [kind for kind in kinds if kind in (GAUSSIAN, RICIAN)] or kinds
    stabiliser, gauging = levelled.stabiliser, levelled.gauging
    if not (gauging.shows_noise or sample.is_repeated):
        return None
    spectrum, excess = gauging.spectrum()
    seen = _unstabilised(gauging.levels, stabiliser, excess + single)
    # Without a law the transform serves a skewed floor, where its slope undoes it only roughly.
    curve = _calibrated(curve, seen) if levelled.follows_law else curve.shifted(excess + single)
    law = _name(sample, seen, curve, values, kinds, known)
    nodes, places = gauging.everywhere(scene, thorough=not known.slope)
    smooth = LevelMap.smoothed(nodes.logs, nodes.doubts, places, rounds=3).logs
    middle = round(float(np.median(smooth[nodes.live])), 3)
    varies = np.sqrt(np.mean(np.square(smooth[nodes.live] - middle, dtype=float))) > IMMATERIAL
    level_map = LevelMap(smooth - np.float32(middle), places) if varies else None
    seen = _unstabilised(replace(nodes, logs=smooth.astype(float)), stabiliser, excess + single)
    floors, deviation = with_map(clipping_floors(law), nodes, places), seen.typical
    if law.kind == RICIAN:
        floor = magnitude_floor(
            _unstabilised(nodes, stabiliser, excess + single), places, scene.black, known.coils or 1
        )
        law, floors, deviation = replace(law, slope=floor.level**2), [*floors, floor], floor.level
    elif not law.power:
        deviation = math.sqrt(law.slope) if floors else deviation
        law = replace(law, slope=deviation**2)
    if deviation < values.step / 2 and law.kind != POISSON:
        return None  # whole numbers stray from a smooth signal by up to half a step with no noise at all
    low, high = np.exp2(np.quantile(seen.logs[seen.live], (0.05, 0.95))).tolist()
    level, doubt = 2 ** round(middle + excess, 4), float(np.median(nodes.doubts[nodes.live]))
    return Noise(level, stabiliser, level_map, spectrum, law, deviation, (low, high), sample, floors, doubt)


def _calibrated(curve: Curve, levels: Levels) -> Curve:
    """At the gauge's level, which knows the spectrum; judged by the cells that it is surest of."""
    logs, doubts, means = levels.arrays()[:, levels.live]
    sure = doubts <= np.median(doubts)
    return curve.shifted(float(np.median(logs[sure] - curve.pure(means[sure]))))


def _unstabilised(levels: Levels, stabiliser: Stabiliser | None, octaves: float) -> Levels:
    stretch = np.log2(stabiliser.slope(levels.means)) if stabiliser else 0
    return replace(levels, logs=levels.logs - stretch + octaves)


def _name(
    sample: Sample, seen: Levels, curve: Curve, values: ValueRange, kinds: list[str], known: Known
) -> Law:
    """A floor is claimed only on clear evidence: a background of pure noise, or a curve that clipping
    explains."""
    law = name_noise(curve, values, kinds, known.earlier_kind)
    if len(kinds) > 1 and not law.power:
        law = name_noise(
            curve, values, [RICIAN if _is_magnitude(sample, seen, values, kinds, known) else GAUSSIAN]
        )
    return law if explains(law, curve, values) else replace(law, limits=(-math.inf, math.inf))


def _is_magnitude(sample: Sample, seen: Levels, values: ValueRange, kinds: list[str], known: Known) -> bool:
    return RICIAN in kinds and not known.earlier_kind and has_rayleigh_background(sample, seen, values.black)
