"""A smooth map over position, kept as logarithms on a coarse lattice of nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP


@dataclass(frozen=True)
class LevelMap:
    logs: np.ndarray
    """log2 of a factor, at the nodes [z, y, x]."""
    places: list[np.ndarray]
    """Of the nodes along each axis, in voxels."""
    slices: np.ndarray | None = None
    """log2 of a further factor for each plane."""

    def at(self, box: Sequence[range]) -> np.ndarray:
        """The logarithms at the voxels of a box [z, y, x]."""
        logs = self.logs
        for axis in 0, 2, 1:
            logs = interpolated(logs, self.places[axis], np.asarray(box[axis]), axis)
        return logs if self.slices is None else logs + np.float32(self.slices[box[0]]).reshape(-1, 1, 1)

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
