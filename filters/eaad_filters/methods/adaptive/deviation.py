"""The noise level, as the commonest local deviation in what is bright and even.

That stands in for the patch of uniform tissue that a user would draw. Background misleads: it may be constant
padding, its Rayleigh noise is only 0.66 of the tissue's, and it has no speckle. And where the tissue is
uneven its own detail would pass for noise, so that the diffusion never died out.
"""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.calculus.smoothing import gaussian_taps
from eaad_filters.compiler.expr import Expr
from eaad_filters.compiler.fields import INSIDE, Field, U, staged_together
from eaad_filters.core.blocks import Block, Probe, runs
from eaad_filters.core.grid import Grid, along
from eaad_filters.core.parameters import ParameterError
from eaad_filters.methods.adaptive.moments import box_moments, moments_of
from eaad_filters.methods.adaptive.region import region_box
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import coprime, formula_fields, values_inside

_RADIUS = 2
_PLANES = 8
_SAMPLES = 2**16
_LEAST_VARIANCE = 1e-10
_ONLY_NOISE = 0.1
"""Unevenness over variance is below 0.01 in white noise, and 0.57 on a slope."""
_FILLED = 1.5
"""A box stands this many deviations above the background once an object fills 70% of it."""
_MOST_SPECKLE = 1.25
"""Fully developed speckle deviates by 1 times its mean; sparse objects on black, by far more."""
# The histogram is of logarithms, so these are fractions of the deviation at any scale.
_BIN_WIDTH = 0.02
_PEAK_WIDTH = 0.08


def brightness_floor(scene: Scene, region: str | None) -> float:
    """The grey level from which the input counts as bright: the mean of its boxes that hold only noise.

    Where the bright objects are too small or thin to fill such a box, the background serves instead.
    """
    found = _sample_region(scene, U, region)
    means, variances, unevenness = found[:, found[1] > _LEAST_VARIANCE]
    if not len(means):
        return 0.0
    dark, structure = _lowest_tenth(means), unevenness / variances
    filled = means - dark > _FILLED * np.sqrt(variances)
    return float(
        np.where(filled, means, dark)[structure <= max(_ONLY_NOISE, _lowest_tenth(structure))].mean()
    )


def commonest_deviation(
    scene: Scene, field: Field, region: str | None, floor: float, zero: float | None = None
) -> float:
    """In grey levels; or, given the grey level `zero`, as a fraction of the local mean above it."""
    means, variances, unevenness = _sample_region(scene, field, region)
    bright = (means >= floor) & (means > (-math.inf if zero is None else zero))
    varied = bright & (variances > _LEAST_VARIANCE)
    if zero is not None:
        varied &= np.sqrt(variances) < _MOST_SPECKLE * (means - zero)
    if 2 * np.count_nonzero(varied) <= np.count_nonzero(bright):
        return 0.0  # mostly flat or sparse: what varies is objects, not noise
    deviations = np.sqrt(variances[varied]) / (1 if zero is None else means[varied] - zero)
    unevenness = unevenness[varied]
    limit = 2 * _lowest_tenth(unevenness) + _LEAST_VARIANCE
    return _mode(deviations, np.maximum(1 - unevenness / limit, 0))


def _lowest_tenth(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 10)[len(values) // 10])


def _local_statistics(field: Field, grid: Grid) -> list[Expr]:
    """Mean and variance in a box, and its unevenness: the variance of the means of the boxes around it."""
    mean, variance = staged_together(*box_moments(field, grid, _RADIUS))
    around = [mean[along(axis, side)] for axis in grid.axes for side in (_RADIUS, -_RADIUS)]
    return [mean.here, variance.here, moments_of([mean.here, *around]).variance]


def _sample_region(scene: Scene, field: Field, region: str | None) -> np.ndarray:
    xs, ys, zs = region_box(region, scene.grid)
    area = len(xs) * len(ys)
    count = max(_PLANES, _SAMPLES // area)
    if INSIDE.name in scene or count >= len(zs):  # a small mask could fall between a few planes
        spans, voxels = runs(zs, len(scene.spans()[0])), min(area * len(zs), scene.voxels_inside)
    else:
        places = ((2 * k + 1) * len(zs) // (2 * count) for k in range(count))
        spans, voxels = [zs[place : place + 1] for place in places], area * count
    stride, window = coprime(voxels // _SAMPLES, area), np.s_[:, ys.start : ys.stop, xs.start : xs.stop]

    def pick(block: Block, planes: range) -> np.ndarray:
        return np.array([each[::stride] for each in values_inside(block, window)], np.float64)

    probe = Probe(formula_fields(scene, *_local_statistics(field, scene.grid)), pick)
    found = np.concatenate(list(scene.scan(probe, spans)), axis=1)
    if scene.voxels_inside and not found.size:
        raise ParameterError(f"region {region} holds no voxel that is finite and within the mask; move it")
    return found


def _mode(values: np.ndarray, weights: np.ndarray) -> float:
    """The peak of a smoothed histogram. It moves smoothly with the values, so rounding barely shifts it."""
    side = gaussian_taps(_PEAK_WIDTH / _BIN_WIDTH)
    places = np.log(values) / _BIN_WIDTH
    first = math.floor(places.min())
    share, bins = np.modf(places - first)
    below, size = bins.astype(np.intp), int(bins.max()) + 2
    counts = np.bincount(below, weights * (1 - share), size) + np.bincount(below + 1, weights * share, size)
    density = np.convolve(counts, [*side[:0:-1], *side])
    peak = int(density.argmax())
    before, top, after = density[peak - 1 : peak + 2]
    vertex = peak + 0.5 * (after - before) / (2 * top - before - after)
    return math.exp((first + vertex - (len(side) - 1)) * _BIN_WIDTH)
