"""Which noise a volume has, and how much."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from eaad_filters.noise.blocks import Blocks, block_means
from eaad_filters.noise.correlation import Correlation, measure_texture, white
from eaad_filters.noise.counts import photon_step
from eaad_filters.noise.curve import Curve, measure_curve
from eaad_filters.noise.fitting import best_model, is_mere_rounding
from eaad_filters.noise.models import GAUSSIAN, POISSON, RICIAN, SPECKLE, Model
from eaad_filters.noise.repeats import find_repeats, repeated
from eaad_filters.noise.sample import Sample, sort_out, take_blocks
from eaad_filters.solver.scene import Scene

KINDS = (GAUSSIAN, RICIAN, POISSON, SPECKLE)

_MOST_ANATOMY, _LEAST_NOISY = 4, 0.15
"""Noise must stand out from the anatomy in this share of the cells, or the volume counts as clean."""
_MOST_STRUCTURE = 5
"""And at one intensity at least, the flattest cells must be fairly flat."""
_ROUNDING = 2e-4
"""In grey levels: ten times what float32 resolves."""
_LEAST_CLIPPED = 1e-3


@dataclass(frozen=True)
class Noise:
    model: Model | None = None
    """None for clean or tiny data."""
    deviation: float = 0.0
    """The root mean square over the volume, in grey levels, before any clipping."""
    correlation: Correlation = field(default_factory=white)
    span: tuple[float, float] = (0.0, 0.0)
    """The grey levels that were seen."""
    clipped: bool = False
    padded: bool = False


def measure(
    scene: Scene, blocks: Blocks, kinds: Collection[str] = KINDS, slope: float | None = None
) -> Noise:
    """The best of some kinds of noise. A `slope` for the model takes the place of the measured one."""
    repeats = find_repeats(blocks)
    noise = _measure(take_blocks(scene, repeats) if max(repeats) > 1 else blocks, scene.black, kinds, slope)
    return replace(noise, correlation=repeated(noise.correlation, repeats)) if noise.model else noise


def _measure(blocks: Blocks, black: float, kinds: Collection[str], slope: float | None) -> Noise:
    sample = sort_out(blocks)
    texture = measure_texture(sample.blocks, sample.cells)
    correlation, curve = texture.correlation, measure_curve(sample, texture)
    if _shows_noise(curve):
        model = best_model(sample, curve, black, kinds)
        # Rounded, so that the last bits of the grey levels, which vary with the data's scale, do not matter.
        model = replace(model, slope=float(f"{model.slope:.4g}"), floor=float(f"{model.floor:.4g}"))
    elif slope:
        model, correlation = Model(next(iter(kinds)), slope, 0.0, black), white()
    else:
        return _counted(blocks, sample, black) if POISSON in kinds and slope is None else Noise()
    if slope is not None:
        model = replace(model, slope=slope, floor=model.floor * min(slope / model.slope, 1))
    deviation = _deviation(model, sample.cells)
    if not model.slope or (slope is None and is_mere_rounding(sample, model, deviation)):
        return Noise()
    low, high = _clipped_ends(model, sample)
    model = replace(
        model, limits=(model.limits[0] if low else -math.inf, model.limits[1] if high else math.inf)
    )
    return Noise(model, deviation, correlation, sample.span, low or high, sample.padded)


def _counted(blocks: Blocks, sample: Sample, black: float) -> Noise:
    step = photon_step(blocks, black)
    if step is None:
        return Noise()
    model = Model(POISSON, float(f"{step:.4g}"), 0.0, black)
    return Noise(model, _deviation(model, blocks), white(), blocks.ends(), padded=sample.padded)


def _shows_noise(curve: Curve) -> bool:
    noisy = (curve.anatomy < _MOST_ANATOMY) & (curve.variance > _ROUNDING**2)
    return bool(curve.share[noisy].sum() > _LEAST_NOISY and curve.structure.min() < _MOST_STRUCTURE)


def _deviation(model: Model, cells: Blocks) -> float:
    levels = block_means(cells.values).astype(float) if len(cells) else np.array([128.0])
    return float(f"{max(math.sqrt(model.nominal_variance(levels).mean()), _ROUNDING):.4g}")


def _clipped_ends(model: Model, sample: Sample) -> tuple[bool, bool]:
    """A count or a magnitude of zero is no clipping, unless there is noise at that level."""
    low, high = (pile > max(_LEAST_CLIPPED * sample.cells.values.size, 16) for pile in sample.piles)
    natural = model.kind != GAUSSIAN and model.floor <= 0 and sample.lowest <= model.black + 1e-3
    return low and not natural, high
