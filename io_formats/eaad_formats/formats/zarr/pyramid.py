"""The coarser levels of an OME-Zarr image, each the mean of blocks of the one before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.volume import Header
from eaad_formats.formats.zarr.arrays import chunk_indices

_LARGE = 256**3
_COARSEST = 256


@dataclass(frozen=True)
class Level:
    sizes: tuple[int, ...]
    ratios: tuple[int, ...]
    """How many voxels of the level before go into one, along each of the array's axes."""


def levels_like(axes: NamedAxes, shapes: Sequence[tuple[int, ...]]) -> list[Level]:
    """With the shapes of the source's coarser levels, wherever whole blocks give them."""
    levels = [Level(axes.sizes, (1,) * len(axes.sizes))]
    for shape in shapes:
        sizes, ratios = list(levels[-1].sizes), [1] * len(shape)
        for axis in (axis for axis in axes.spatial if axis >= 0):
            fine, wanted = sizes[axis], max(shape[axis], 1)
            fitting = (r for r in range(1, fine + 1) if wanted in (fine // r, -(-fine // r)))
            ratios[axis] = next(fitting, max(round(fine / wanted), 1))
            sizes[axis] = wanted if wanted == fine // ratios[axis] else -(-fine // ratios[axis])
        levels.append(Level(tuple(sizes), tuple(ratios)))
    return levels


def levels_for(axes: NamedAxes, header: Header) -> list[Level]:
    """For a large volume, halve the finer axes until a viewer can show it at once."""
    levels = levels_like(axes, ())
    steps = {
        axis: step
        for axis, step in zip(axes.spatial, header.geometry.spacing or (1, 1, 1), strict=True)
        if axis >= 0
    }
    while math.prod(header.shape[:3]) >= _LARGE and max(levels[-1].sizes[axis] for axis in steps) > _COARSEST:
        sizes = levels[-1].sizes
        finest = min(step for axis, step in steps.items() if sizes[axis] > 1)
        ratios = tuple(
            2 if size > 1 and steps.get(axis, math.inf) < 1.5 * finest else 1
            for axis, size in enumerate(sizes)
        )
        steps = {axis: step * ratios[axis] for axis, step in steps.items()}
        levels.append(
            Level(tuple(-(-size // ratio) for size, ratio in zip(sizes, ratios, strict=True)), ratios)
        )
    return levels


def _means_along(block: np.ndarray, axis: int, ratio: int) -> np.ndarray:
    """The last mean may be of fewer voxels."""
    block = block.swapaxes(axis, -1)
    sums = block[..., ::ratio].astype(np.float64)
    for start in range(1, ratio):
        part = block[..., start::ratio]
        sums[..., : part.shape[-1]] += part
    sums /= np.minimum(ratio, block.shape[-1] - ratio * np.arange(sums.shape[-1]))
    return sums.swapaxes(axis, -1)


def ranges_of_channels(array: Any, axes: NamedAxes) -> list[tuple[float, float]]:
    """The least and the greatest finite value of each, at the first time point."""
    channel, time = axes.letters.find("C"), axes.letters.find("T")
    ends: list[list[float]] = [[] for _ in range(array.shape[channel] if channel >= 0 else 1)]
    for index in (each for each in chunk_indices(array) if time < 0 or not each[time].start):
        if (finite := (values := array[index])[np.isfinite(values)]).size:
            ends[index[channel].start if channel >= 0 else 0] += [float(finite.min()), float(finite.max())]
    return [(min(each, default=0), max(each, default=1)) for each in ends]


def fill_level(fine: Any, coarse: Any, ratios: Sequence[int]) -> None:
    for index in chunk_indices(coarse):
        means = fine[
            tuple(slice(part.start * r, part.stop * r) for part, r in zip(index, ratios, strict=True))
        ]
        with np.errstate(all="ignore"):
            for axis in np.flatnonzero(np.greater(ratios, 1)).tolist():
                means = _means_along(means, axis, ratios[axis])
            is_rounded = coarse.dtype.kind != "f" and means.dtype != coarse.dtype
            coarse[index] = (np.rint(means) if is_rounded else means).astype(coarse.dtype)
