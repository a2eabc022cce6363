"""A smooth map over position, kept as logarithms on a coarse lattice of nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP

_AXES = 0, 1, 2
_LEEWAY = 1.0
"""Smoothing moves a node by at most this many times its expected error, so a true step stays sharp."""


@dataclass(frozen=True)
class LevelMap:
    logs: np.ndarray
    """log2 of a factor, at the nodes [z, y, x]."""
    places: list[np.ndarray]
    """Of the nodes along each axis, in voxels."""

    @classmethod
    def smoothed(
        cls, logs: np.ndarray, doubts: np.ndarray, places: list[np.ndarray], rounds: int
    ) -> LevelMap:
        """Each round of averaging adds a variance of 2/3 of a node. Nodes of infinite doubt are filled in."""
        weights = doubts**-2
        sums, totals = logs * weights, weights
        for _ in range(rounds):
            sums, totals = neighbour_sum(sums, _AXES), neighbour_sum(totals, _AXES)
        means = _filled(sums, totals).clip(logs - _LEEWAY * doubts, logs + _LEEWAY * doubts)
        return cls(means.astype(np.float32), places)

    def at(self, box: Sequence[range]) -> np.ndarray:
        """The logarithms at the voxels of a box [z, y, x]."""
        logs = self.logs
        for axis in 0, 2, 1:
            logs = interpolated(logs, self.places[axis], np.asarray(box[axis]), axis)
        return logs

    def plane(self, z: int, shape: tuple[int, ...]) -> np.ndarray:
        return self.at([range(z, z + 1), *map(range, shape)])[0]

    def operator(self) -> Operator:
        """Writes `MAP`."""
        return Operator((), {MAP.name: MAP.dtype}, 0, self._compute)

    def _compute(self, source: Block, target: Block) -> None:
        for z, codes in zip(target.planes, target[MAP.name], strict=True):
            codes[:] = encoded(self.plane(z, codes.shape))


def encoded(logs: np.ndarray) -> np.ndarray:
    """The codes of `MAP`, as floats that are yet to be rounded down."""
    return (logs * CODES_AN_OCTAVE + (EVEN + 0.5)).clip(0, 255)


def interpolated(values: np.ndarray, places: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    share, below = np.modf(np.interp(wanted, places, np.arange(len(places))))
    low, high = (values.take(below.astype(int) + step, axis, mode="clip") for step in (0, 1))
    return low + (high - low) * share.astype(np.float32).reshape(-1, *[1] * (values.ndim - 1 - axis))


def _filled(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted means; and where there is no weight, those of ever coarser lattices."""
    means = sums / weights.clip(1e-30)
    if weights.all() or not weights.any():
        return means
    halved = (neighbour_sum(each, _AXES)[::2, ::2, ::2] for each in (sums, weights))
    coarse = _filled(*halved)[np.ix_(*(np.arange(size) // 2 for size in sums.shape))]
    return np.where(weights > 0, means, coarse)


def neighbour_sum(values: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Over each place and those next to it, as far as they exist."""
    for axis in axes:
        if values.shape[axis] > 1:
            before, sums = np.moveaxis(values, axis, 0), values.copy()
            after = np.moveaxis(sums, axis, 0)
            after[1:] += before[:-1]
            after[:-1] += before[1:]
            values = sums
    return values
