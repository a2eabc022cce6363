"""The parts of a volume from which its noise is measured: no padding, and nothing outside the mask."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from eaad_filters.noise.blocks import Blocks, Sides, block_means, gather_blocks, part
from eaad_filters.solver.scene import Scene

_SAMPLE_VOXELS = 2**20
_LEAST_INSIDE = 0.7
_LEAST_PILE = 8
_LEAST_USABLE = 0.1
_MOST_NOISELESS = 0.05


@dataclass(frozen=True)
class Sample:
    blocks: Blocks
    """Large enough to show correlation."""
    cells: Blocks
    """Small enough to have one intensity."""
    surroundings: np.ndarray
    """For each cell, the mean of the rest of its block."""
    lowest: float = 0.0
    highest: float = 0.0
    piles: tuple[int, int] = (0, 0)
    """How many of the blocks' voxels have the lowest value, and how many the highest."""
    padded: bool = False
    fringe: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The values above the lowest, in the blocks that hold padding."""

    @property
    def limits(self) -> tuple[float, float]:
        """The grey levels at which values pile up, as clipped ones do; infinite where they do not."""
        low, high = (pile >= _LEAST_PILE for pile in self.piles)
        low, high = low and self.lowest == self.span[0], high and self.highest == self.span[1]
        return self.lowest if low else -math.inf, self.highest if high else math.inf

    @functools.cached_property
    def quantum(self) -> float:
        """The least step between values; next to 0 unless they were rounded or counted."""
        steps = np.diff(np.unique(self.cells.values[0, 0, 0][self.cells.inside[0, 0, 0]]))
        return float(steps.min()) if len(steps) else 0.0

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """From the lowest to the highest value, but not out to wild ones."""
        if not len(self.cells):
            return 0.0, 255.0
        low, high = np.quantile(self.cells.values[0, 0, 0], (0.001, 0.999), method="nearest").tolist()
        margin = 3 * (high - low) + 255
        return max(self.lowest, low - margin), min(self.highest, high + margin)


def take_blocks(scene: Scene, strides: Sides = (1, 1, 1)) -> Blocks:
    """Of every voxel, or of every second or third along some axes."""
    shape = [size // stride for size, stride in zip(scene.grid.shape[::-1], strides, strict=True)]
    longest = 8 if min(shape) >= 4 else 16
    sides = tuple(
        min(2 ** int(math.log2(size)), longest) * stride for size, stride in zip(shape, strides, strict=True)
    )
    blocks = gather_blocks(scene, sides, _SAMPLE_VOXELS * min(math.prod(strides), 2))
    kept = tuple(slice(None, None, stride) for stride in strides)
    values, inside = (np.ascontiguousarray(each[kept]) for each in (blocks.values, blocks.inside))
    return Blocks(values, inside, blocks.complete)


def sort_out(blocks: Blocks) -> Sample:
    if not len(blocks):
        return Sample(blocks, blocks, np.empty(0))
    longest = 4 if min(blocks.sides) >= 4 else 8
    cells = blocks.divided(tuple(min(side, longest) for side in blocks.sides))
    padded = _holds_padding(blocks)
    usable = _mostly_inside(cells)
    if padded.any():
        runs = [block_means(_level_runs(cells.values, axis)) for axis in _long_axes(cells)]
        constant = np.min(runs, axis=0) == 1
        varied, flat = np.count_nonzero(usable & ~constant), cells.values[0, 0, 0, usable & constant]
        usable &= ~np.tile(padded, len(cells) // len(blocks)) | (np.max(runs, axis=0) == 0)
        # In a clean volume of flat regions, some cells on the edges pass by chance.
        count = np.count_nonzero(usable)
        noiseless = _noiseless(flat, blocks, spare_commonest=bool(2 * count > varied))
        usable &= count >= _LEAST_USABLE * varied and noiseless <= _MOST_NOISELESS * count
    means = block_means(cells.values).reshape(-1, len(blocks))
    surroundings = ((means.sum(axis=0) - means) / max(len(means) - 1, 1)).ravel()[usable]
    cells = cells.select(usable)
    lowest, highest = blocks.ends()
    whole = blocks.select(~padded & _mostly_inside(blocks))
    low, high = (int(np.count_nonzero(whole.values == end)) for end in (lowest, highest))
    rim, has_padding = blocks.select(padded), bool(padded.any()) or not blocks.complete
    fringe = rim.values[rim.inside & (rim.values > lowest)]
    return Sample(whole, cells, surroundings, lowest, highest, (low, high), has_padding, fringe)


def _noiseless(levels: np.ndarray, blocks: Blocks, spare_commonest: bool) -> int:
    """Of constant cells with these levels, how many can be neither clipped nor padding."""
    counts = np.unique(levels[~np.isin(levels, blocks.ends())], return_counts=True)[1]
    return int(counts.sum() - spare_commonest * counts.max(initial=0))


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
