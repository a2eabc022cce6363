"""The true error of a denoised volume, estimated from a second acquisition in place of a truth.

With a and b equally noisy and independent, the error of f(a) is mean((f(a) − b)²) − mean((a − b)²)/2.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from eaad.errors import DataError
from eaad.volumes.sources import VolumeSource, frames_of
from eaad_filters.solver.greyscale import selected

_BOX = 8
"""The side of the boxes whose sums are compared. Boxes of half that side are compared too."""


class Estimate(NamedTuple):
    voxels: int
    lost: int
    """Voxels that are finite in both acquisitions, and not in the result."""
    power: float
    """The truth's mean square."""
    error: float
    error_uncertainty: float
    gain: float
    gain_uncertainty: float


def estimate_error(
    repeat: VolumeSource, noisy: VolumeSource, test: VolumeSource, mask: VolumeSource | None, foreground: bool
) -> Estimate:
    """The uncertainty comes from how much neighbouring boxes disagree, so it allows for correlated noise."""
    sources = [repeat, noisy, *([] if test is noisy else [test]), *([mask] if mask else [])]
    feeds = [itertools.chain.from_iterable(frames_of(each, _BOX, repeat.header.frames)) for each in sources]
    sums, products = np.zeros(5), np.zeros((2, 2, 2))
    for blocks in zip(*feeds, strict=False):
        b, a, found = (blocks[at].astype(np.float64) for at in (0, 1, 1 if test is noisy else 2))
        wanted = np.isfinite(a) & np.isfinite(b) & (selected(blocks[-1]) if mask else True)
        wanted &= b > 0 if foreground else True
        chosen = wanted & np.isfinite(found)
        a, b, found = (np.where(chosen, each, 0) for each in (a, b, found))
        noise = np.square(a - b) / 2
        error = np.square(found - b) - noise
        sums += chosen.sum(), (wanted & ~chosen).sum(), (a * b).sum(), noise.sum(), error.sum()
        for total, side in zip(products, (_BOX, _BOX // 2), strict=True):
            gaps = np.array([_gaps(noise, side), _gaps(error, side)])
            total += (gaps[:, np.newaxis] * gaps).sum(axis=2)
    voxels, lost, power, noise_sum, error_sum = sums.tolist()
    if not voxels:
        raise DataError(
            f"nothing to score: no chosen voxel is finite in {repeat.name}, {noisy.name} and {test.name}"
        )
    if not noise_sum:
        raise DataError(f"{noisy.name} equals {repeat.name}, so it is no independent acquisition")
    gain = spread = math.nan
    if error_sum > 0:
        slopes = np.array([1 / noise_sum, -1 / error_sum]) * (10 / math.log(10))
        gain = 10 * math.log10(noise_sum / error_sum)
        spread = _deviation(*(np.outer(slopes, slopes) * products).sum(axis=(1, 2)))
    uncertainty = _deviation(*products[:, 1, 1]) / voxels
    return Estimate(int(voxels), int(lost), power / voxels, error_sum / voxels, uncertainty, gain, spread)


def _deviation(of_boxes: float, of_halves: float) -> float:
    """Boxes miss the correlation across their faces, and boxes of half the side miss twice as much."""
    return math.sqrt(max(2 * of_boxes - of_halves, of_boxes, 0))


def _gaps(values: np.ndarray, side: int) -> np.ndarray:
    """The differences between the sums of pairs of boxes. Their squares add up to the total's variance."""
    for axis in 0, 1:
        values = np.add.reduceat(values, range(0, values.shape[axis], side), axis)
    width = values.shape[2]
    starts = np.linspace(0, width, 2 * max(width // (2 * side), 1), endpoint=False).astype(int)
    boxes = np.add.reduceat(values, starts, axis=2)
    return (boxes[..., ::2] - boxes[..., 1::2]).ravel()
