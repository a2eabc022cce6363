"""The parts of a volume from which its noise is measured: no padding, and nothing outside the mask."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from filters.core.scene import Scene
from filters.noise.blocks import Blocks, block_means, gather_blocks, part

_SAMPLE_VOXELS = 2**20
_LEAST_INSIDE = 0.7
_LEAST_PILE = 8


@dataclass(frozen=True)
class Sample:
    blocks: Blocks
    """Large enough to show correlation."""
    cells: Blocks
    """Small enough to have one intensity."""
    lowest: float
    highest: float
    limits: tuple[float, float]
    """The grey levels at which values pile up, as clipped ones do; infinite where they do not."""


def take_blocks(scene: Scene) -> Blocks:
    shape = scene.grid.shape[::-1]
    longest = 8 if min(shape) >= 4 else 16
    sides = tuple(min(2 ** int(math.log2(size)), longest) for size in shape)
    return gather_blocks(scene, sides, _SAMPLE_VOXELS)


def sort_out(blocks: Blocks) -> Sample:
    if not blocks.inside.any():
        return Sample(blocks, blocks, 0.0, 0.0, (-math.inf, math.inf))
    values = blocks.values if blocks.inside.all() else blocks.values[blocks.inside]
    lowest, highest = float(values.min()), float(values.max())
    low, high = (
        end if np.count_nonzero(values == end) >= _LEAST_PILE else beyond
        for end, beyond in ((lowest, -math.inf), (highest, math.inf))
    )
    longest = 4 if min(blocks.sides) >= 4 else 8
    cells = blocks.divided(tuple(min(side, longest) for side in blocks.sides))
    padded = _holds_padding(blocks)
    usable = _mostly_inside(cells)
    if padded.any():
        runs = sum(block_means(_level_runs(cells.values, axis)) for axis in _long_axes(cells))
        usable &= ~np.tile(padded, len(cells) // len(blocks)) | (runs == 0)
    whole = blocks.select(~padded & _mostly_inside(blocks))
    return Sample(whole, cells.select(usable), lowest, highest, (low, high))


def _mostly_inside(blocks: Blocks) -> np.ndarray:
    return block_means(blocks.inside) >= _LEAST_INSIDE


def _long_axes(blocks: Blocks) -> list[int]:
    return [axis for axis in blocks.axes if blocks.sides[axis] >= 4]


def _level_runs(values: np.ndarray, axis: int) -> np.ndarray:
    """Where three voxels in a row are equal."""
    middle = part(values, axis, 1, -1)
    return (part(values, axis, 0, -2) == middle) & (middle == part(values, axis, 2))


def _holds_padding(blocks: Blocks) -> np.ndarray:
    """Clipping and low counts also give equal neighbours, but scattered ones: padding is in one piece."""
    padded = np.zeros(len(blocks), bool)
    for axis in _long_axes(blocks):
        runs = _level_runs(blocks.values, axis)
        share = block_means(runs)
        padded |= share > 0.9
        for across in set(blocks.axes) - {axis}:
            together = block_means(part(runs, across, 1) & part(runs, across, 0, -1))
            padded |= (share > 0.04) & (together - share**2 > 0.3 * share * (1 - share))
    return padded
