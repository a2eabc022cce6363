"""The coarser levels of an OME-Zarr image, each the mean of blocks of the one before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.volume import Header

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


def _block_means(block: np.ndarray, ratios: Sequence[int]) -> np.ndarray:
    dtype = block.dtype
    with np.errstate(all="ignore"):
        for axis, ratio in enumerate(ratios):
            if ratio > 1:
                starts = np.arange(0, block.shape[axis], ratio)
                counts = np.diff([*starts, block.shape[axis]]).reshape(-1, *[1] * (block.ndim - axis - 1))
                block = np.add.reduceat(block, starts, axis, dtype=np.float64)
                block /= counts
        return (block if dtype.kind == "f" or block.dtype == dtype else np.rint(block)).astype(dtype)


def fill_level(fine: Any, coarse: Any, axes: NamedAxes, level: Level, frames: int) -> None:
    """A chunk of planes at a time."""
    axes, z_axis = replace(axes, sizes=level.sizes), axes.spatial[2]
    depth, step, ratio = (
        (level.sizes[z_axis], coarse.chunks[z_axis], level.ratios[z_axis]) if z_axis >= 0 else (1, 1, 1)
    )
    for frame in range(frames):
        for z in range(0, depth, step):
            end = min(z + step, depth)
            means = _block_means(fine[axes.index(frame, z * ratio, end * ratio)], level.ratios)
            coarse[axes.index(frame, z, end)] = means[tuple(map(slice, level.sizes))]
