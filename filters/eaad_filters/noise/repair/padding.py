"""Keeps what was set and not measured, such as padding and zeroed backgrounds, exactly as it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.calculus.smoothing import box_mean
from eaad_filters.compiler.expr import Expr, total, where
from eaad_filters.compiler.fields import INSIDE, Field, Staged, Stored
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import along
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.greyscale import INPUT, GreyScale
from eaad_filters.solver.scene import Scene

_ORIGINAL = Stored("original")
_SCATTERED = 0.1
"""The outline of a mask has few voxels that stand alone in their row. In noise, a third and more do."""
_RUN = 6


@dataclass(frozen=True)
class Scatter:
    """Of the voxels that have one value, along the rows and columns."""

    changes: int
    """Neighbours of which one has it and one has not."""
    lonely: int
    """Voxels that have it, between two that have not."""
    gaps: int
    """The other way round."""

    @property
    def is_scattered(self) -> bool:
        return 2 * (self.lonely + self.gaps) > 2 * _SCATTERED * self.changes

    @property
    def is_mostly_empty(self) -> bool:
        """As in sparse counts, where wide stretches of zeros come by chance."""
        return self.is_scattered and self.gaps > 3 * self.lonely


def scatter_of(blocks: np.ndarray, value: float) -> Scatter:
    """`blocks` are [z, y, x, block]."""
    equal, along_axes = blocks == value, [np.zeros(3, np.int64)] * 2
    for axis in np.flatnonzero(np.array(equal.shape[:3]) > 2) if equal.any() else ():
        rows = np.moveaxis(equal, axis, 0)
        changes = rows[1:] != rows[:-1]
        alone = changes[1:] & changes[:-1]
        lonely = np.count_nonzero(alone & rows[1:-1])
        along_axes.append(np.array([np.count_nonzero(changes), lonely, np.count_nonzero(alone) - lonely]))
    # Not across thick slices, where a mask's outline jumps: along the two axes with the fewest changes.
    return Scatter(*np.sum(sorted(along_axes, key=lambda counts: counts[0])[:4], axis=0).tolist())


@dataclass(frozen=True)
class Padding:
    value: float | None
    """A grey level that marks a masked voxel wherever it stands."""
    radius: int
    """Of the constant boxes that count as padding, at any grey level."""

    @classmethod
    def find(cls, sample: Blocks, black: float) -> Padding | None:
        runs = _run_values(sample.values)
        if not len(runs) and not sample.left_out:
            return None
        values, counts = np.unique(runs, return_counts=True)
        flat = min(sample.sides) == 1
        if not len(values):
            return cls(None, 5 if flat else 2)
        value = float(values[counts.argmax()])
        scatter = scatter_of(sample.values, value)
        special = abs(value - black) < 1e-3 or value <= sample.values.min()
        radius = (5 if flat else 2) * (3 if scatter.is_mostly_empty else 1)
        return cls(value if special and not scatter.is_scattered else None, radius)

    def left_out_of(self, sample: Blocks) -> Blocks:
        return (
            sample
            if self.value is None
            else replace(sample, inside=sample.inside & (sample.values != self.value))
        )

    def restore(self, scene: Scene, scale: GreyScale, **replaced: Expr | None) -> None:
        """Give each named field its formula in the padding, or with None the input's grey level."""
        grid = replace(scene.grid, lattice="cc")
        scene.apply(scale.to_grey(INPUT, _ORIGINAL.name))
        known: Field = Staged(where(INSIDE.here > 0, _ORIGINAL.here, math.nan)) if scene.inside else _ORIGINAL
        change = total(abs(known[along(axis)] - known.here) for axis in grid.axes)
        varied = Staged(where(change <= 0, 0, 1))  # NaN counts as varied
        centres = Staged(where(box_mean(varied, grid, self.radius).here > 0, 0, 1))
        marked = abs(known.here - (math.nan if self.value is None else self.value)) <= 0
        padded = marked | (box_mean(centres, grid, self.radius).here > 0)
        formulas = {
            name: where(padded, _ORIGINAL.here if formula is None else formula, Stored(name).here)
            for name, formula in replaced.items()
        }
        scene.apply(sweep(grid, **formulas))
        scene.drop(_ORIGINAL.name)


def padding_of_series(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Regions that never change, and a background of zeros, in the values [frame, z, y, x]."""
    from scipy import ndimage  # a single volume does without its slow import

    square = np.ones([1, *(min(size, 3) for size in values.shape[2:])], bool)
    still = np.logical_and.reduce(
        [(frame == values[0]) | ~own for frame, own in zip(values, inside, strict=True)]
    )
    some = [np.where(inside[at], values[at] != 0, 1) for at in {0, len(values) // 2, len(values) - 1}]
    if not scatter_of(np.stack(some, axis=-1), 0).is_scattered:
        zeros = values == 0
        return zeros | ndimage.binary_opening(still, square) if len(values) > 1 else zeros
    # Zeros that are strewn about are counts. They fill a few frames by chance, but not many.
    return np.broadcast_to(ndimage.binary_opening(still, square, max(64 // len(values), 2)), values.shape)


def _run_values(blocks: np.ndarray) -> np.ndarray:
    """Of some runs of equal voxels along the longest axis."""
    rows = np.moveaxis(blocks, 2 - int(np.argmax(blocks.shape[2::-1])), 0)[:, ::2, ::2]
    runs = rows[: len(rows) // _RUN * _RUN].reshape(len(rows) // _RUN, _RUN, math.prod(rows.shape[1:]))
    return runs[:, 0][(runs == runs[:, :1]).all(axis=1)]
