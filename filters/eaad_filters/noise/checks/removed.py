"""Looks at what a filter removed, on the sample, for signs that it was more than noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.regions import Brick
from eaad_filters.noise.repair.padding import Padding

_MOST_VOXELS = 2**18
_EDGE_SHARE = 0.1
_LEAST_VOXELS = 5000


@dataclass(frozen=True)
class Removed:
    structure: float = 1.0
    """The power removed at the result's steepest edges, over that removed elsewhere. Noise gives at most
    1."""
    shift: float = 0.0
    """The change of the mean, in grey levels."""
    mean: float = 0.0


def inspect(noise: Noise, after: Sequence[Brick], padding: Padding | None) -> Removed:
    """`after` holds the result at the bricks of the noise's sample, before any floor is removed."""
    pairs, padded = list(zip(noise.sample.bricks, after, strict=True)), padding.value if padding else None
    sums = np.zeros(3)
    for before, result in pairs:
        measured = before.measured(padded)
        sums += (
            np.count_nonzero(measured),
            *(each.values.sum(where=measured, dtype=float) for each in (before, result)),
        )
    _, mean, changed_mean = (sums / max(sums[0], 1)).tolist()
    edges, elsewhere = np.zeros(2), np.zeros(2)
    for before, result in pairs[:: max(len(pairs) * after[0].values.size // _MOST_VOXELS, 1)]:
        old, new = (
            noise.stabiliser.forward(each.values) if noise.stabiliser else each.values
            for each in (before, result)
        )
        axes = [axis for axis, size in enumerate(new.shape) if size > 1]
        removed = np.square(old - new)
        steepness = np.square([np.gradient(new, axis=axis) for axis in axes]).sum(axis=0)
        changed = (old != new) & before.measured(padded)
        if changed.any():
            variances = noise.level**2 * _brick_levels(noise, before)[changed]
            steepness, shares = steepness[changed], removed[changed] / variances
            # What is left of coarse noise has slopes too, but gentle ones.
            steep = steepness > np.maximum(np.quantile(steepness[::7], 1 - _EDGE_SHARE), variances / 4)
            edges += shares[steep].sum(dtype=float), steep.sum()
            elsewhere += shares[~steep].sum(dtype=float), (~steep).sum()
    usual, count = elsewhere[0] / max(elsewhere[1], 1), edges[1] + elsewhere[1]
    excess = (
        (edges[0] - usual * edges[1]) / (usual * _EDGE_SHARE * count)
        if usual and count >= _LEAST_VOXELS
        else 0
    )
    structure = 1 + excess
    return Removed(round(float(structure), 3), changed_mean - mean, mean)


def _brick_levels(noise: Noise, brick: Brick) -> np.ndarray:
    """The map's factor, squared, at each voxel."""
    if not noise.map:
        return np.ones(brick.values.shape, np.float32)
    return np.exp2(2 * noise.map.at(noise.sample.grid.voxels_of(brick.corner)))
