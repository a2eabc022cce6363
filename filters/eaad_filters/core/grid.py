"""The sampling grid as the methods see it."""

from __future__ import annotations

import math
from dataclasses import dataclass

Offset = tuple[int, int, int]


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, int, int]
    """Samples along x, y and z. Arrays hold them as [z, y, x]."""
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """Length of one lattice unit along x, y and z; the smallest is 1."""
    lattice: str = "cc"
    """On "bcc", sites are the integer triples that are all even or all odd."""

    @classmethod
    def relative(cls, shape: tuple[int, ...], spacing: tuple[float, ...], lattice: str = "cc") -> Grid:
        """The grid for a file's voxel sizes, in any unit."""
        if not all(math.isfinite(step) and step > 0 for step in spacing):
            raise ValueError(f"spacing must be positive and finite, not {' '.join(map(str, spacing))}")
        if lattice == "bcc":
            spacing = (spacing[0] / 2, spacing[1] / 2, spacing[2])
        smallest = min((step for step, size in zip(spacing, shape, strict=True) if size > 1), default=1.0)
        # Five digits: a float32 header in millimetres and a text header in microns must give one grid.
        x, y, z = (
            float(f"{step / smallest:.5g}") if size > 1 else 1.0
            for step, size in zip(spacing, shape, strict=True)
        )
        return cls((shape[0], shape[1], shape[2]), (x, y, z), lattice)

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes that have more than one sample."""
        return tuple(axis for axis in range(3) if self.shape[axis] > 1)

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    def array_shape(self, planes: int) -> tuple[int, int, int]:
        return planes, self.shape[1], self.shape[0]


def along(axis: int, distance: int = 1) -> Offset:
    """The offset that lies `distance` lattice units along one axis."""
    return distance * (axis == 0), distance * (axis == 1), distance * (axis == 2)


def mirror(index: int, size: int, skip_low: int = 0, skip_high: int = 0) -> int:
    """The sample that stands in for one beyond the border.

    The mirror lies on the voxel's edge; with `skip_low` or `skip_high` it goes through the end sample.
    """
    if 0 <= index < size:
        return index
    period = max(2 * size - skip_low - skip_high, 1)
    index %= period
    return index if index < size else period - 1 + skip_low - index
