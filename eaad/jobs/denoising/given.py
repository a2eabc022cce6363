"""The volumes that a user can give beside the input: a second acquisition, and a map of the noise."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from eaad.errors import DataError
from eaad.running.job import REPEAT
from eaad_filters.compiler.expr import where
from eaad_filters.compiler.fields import INSIDE, Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.noise.measure.evidence import DIFFERENCE
from eaad_filters.noise.measure.fitting import measure
from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.model.gaussian import MAP
from eaad_filters.noise.model.laws import GAUSSIAN, RICIAN
from eaad_filters.noise.model.level_map import encoded
from eaad_filters.noise.model.noise import Noise
from eaad_filters.solver.greyscale import GreyScale
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import every, means, sampling_stride, values_inside

NOISE_MAP = "given_noise_map"
"""The field that holds it, in its own type."""

_SECOND = Stored("second")


def average_repeats(scene: Scene, scale: GreyScale) -> None:
    """`U` becomes the mean of both, beside `DIFFERENCE`.

    Where the repeat has no value, the input stands alone.
    """
    scene.apply(scale.to_grey(REPEAT, _SECOND.name))
    half = (U.here - _SECOND.here) / 2
    usable = (abs(_SECOND.here) < 1e8) & (INSIDE.here > 0) if scene.inside else abs(_SECOND.here) < 1e8
    half = where(usable, half, 0)
    scene.apply(sweep(replace(scene.grid, lattice="cc"), u=U.here - half, **{DIFFERENCE.name: half}))
    scene.drop(_SECOND.name, REPEAT)
    if scene.voxels_inside and scale.high > scale.low and not means(scene, abs(DIFFERENCE.here))[0]:
        raise DataError("the repeat equals the input, so it shows no noise; give an independent acquisition")


def require_map(scene: Scene, scale: GreyScale, measured: Noise | None, known: Known) -> Noise | None:
    """The measured noise with the given map's level. It leaves `MAP` in the scene."""
    stride = sampling_stride(scene.voxels_inside, scene.grid.shape[0] * scene.grid.shape[1])

    def some(block: Block, planes: range) -> np.ndarray:
        (values,) = values_inside(block)
        if (values < 0).any():
            raise DataError("the noise map has negative values; it must hold standard deviations")
        values = every(values, stride, planes).astype(float)
        return values[np.isfinite(values) & (values > 0)]

    deviations = np.concatenate(list(scene.scan(Probe([NOISE_MAP, *scene.inside], some)))) / scale.step
    if not len(deviations):
        scene.drop(NOISE_MAP)
        return None
    low, middle, high = np.quantile(deviations, (0.05, 0.5, 0.95)).tolist()
    deviation = math.sqrt(np.mean(deviations**2))
    noise = measured or measure(scene, replace(known, kinds=(GAUSSIAN,), slope=deviation**2))
    scene.apply(
        Operator((NOISE_MAP,), {MAP.name: MAP.dtype}, 0, functools.partial(_encode, middle * scale.step))
    )
    scene.drop(NOISE_MAP)
    if not noise:
        return None
    law = noise.law if noise.law.power or noise.law.kind == RICIAN else replace(noise.law, slope=deviation**2)
    level = middle / math.sqrt(2) if DIFFERENCE.name in scene else middle
    return replace(
        noise,
        level=level,
        map=None,
        is_mapped=True,
        law=law,
        deviation=deviation,
        extent=(low, high),
        uncertainty=0.0,
    )


def _encode(level: float, source: Block, target: Block) -> None:
    """Where the map has no value, there is as little noise as can be told."""
    for deviations, codes in zip(source[NOISE_MAP], target[MAP.name], strict=True):
        codes[:] = encoded(np.log2(np.nan_to_num(deviations / np.float64(level), posinf=0).clip(1e-9)))
