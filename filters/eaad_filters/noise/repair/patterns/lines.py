"""The families of lines along which a pattern changes slowly: circles, and parallel straight lines.

A family cuts a plane into cells: lines across it, and segments along it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

Shape = tuple[int, int]
"""Rows and columns."""
Pair = tuple[np.ndarray, np.ndarray]

_SEGMENT = 16
"""Voxels, where the plane is too small for `_MOST_SEGMENTS` longer ones."""
_MOST_SEGMENTS = 24
_CORE = 16
"""The radius within which rings grow much stronger."""


@dataclass(frozen=True)
class Circles:
    shape: Shape
    x: float
    y: float

    closed: ClassVar = True
    per_voxel: ClassVar = 2
    """Lines. Back-projection gives rings detail up to the voxels' own limit, at any phase."""
    blur: ClassVar = 0.5
    """Half the variance, in lines, that differencing and interpolation add."""

    @property
    def segments(self) -> int:
        return min(max(int(self._radii[1] * 2 / _SEGMENT), 16), _MOST_SEGMENTS)

    @property
    def count(self) -> int:
        return int((self._radii[1] - self._radii[0]) * self.per_voxel) + 4

    @property
    def length(self) -> float:
        """Of a segment of the middle line, in voxels."""
        return sum(self._radii) * math.pi / self.segments

    @property
    def powers(self) -> np.ndarray:
        """To expect of the pattern on each line. A small ring packs the same fault into fewer voxels."""
        return 1 + _CORE / (self._radii[0] + np.arange(1, self.count + 1, dtype="f4") / self.per_voxel)

    def across(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, Pair]:
        """The line at each place, and the unit normal there."""
        x, y = x - np.float32(self.x), y - np.float32(self.y)
        radius = np.sqrt(x * x + y * y) + np.float32(1e-6)
        return (radius - self._radii[0]) * self.per_voxel + 1, (x / radius, y / radius)

    def along(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """From 0 to 1. The way round a diamond stands for the angle, whose last bit varies by processor."""
        x, y = x - np.float32(self.x), y - np.float32(self.y)
        return 0.5 + np.copysign(1 - x / (abs(x) + abs(y) + np.float32(1e-6)), y) / 4

    @property
    def _radii(self) -> tuple[int, float]:
        spans = list(zip((self.y, self.x), self.shape, strict=True))
        nearest = math.sqrt(sum(max(-at, at - size + 1, 0) ** 2 for at, size in spans))
        return int(nearest), math.sqrt(sum(max(at, size - 1 - at) ** 2 for at, size in spans))


@dataclass(frozen=True)
class Parallels:
    shape: Shape
    turn: float
    """The direction, from -1 to 3: up to 1 it is dy/dx, and beyond that 2 - dx/dy. Rows are 0, columns 2."""

    closed: ClassVar = False
    per_voxel: ClassVar = 1

    @property
    def degrees(self) -> float:
        return round(math.degrees(math.atan(self._tilt) if self.turn <= 1 else math.atan2(1, self._tilt)), 2)

    @property
    def blur(self) -> float:
        return 0.3 + 0.3 * self._tilt**2 if self._tilt else 0.0

    @property
    def segments(self) -> int:
        return min(max(self._sides[1] // _SEGMENT, 4), _MOST_SEGMENTS)

    @property
    def count(self) -> int:
        return self._sides[0] + math.ceil(abs(self._tilt) * self._sides[1]) + 3

    @property
    def length(self) -> float:
        return self._sides[1] / self.segments * (1 + self._tilt**2)

    @property
    def powers(self) -> np.ndarray:
        return np.ones(self.count, "f4")

    @property
    def normal(self) -> Pair:
        """The step that leads straight to the next line."""
        first, second = np.array([-self._tilt, 1], "f4") / (1 + self._tilt**2)
        return (first, second) if self.turn <= 1 else (second, first)

    def across(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, Pair]:
        x, y = (x, y) if self.turn <= 1 else (y, x)
        return y - self._tilt * x + (math.ceil(max(self._tilt, 0) * self._sides[1]) + 1), self.normal

    def along(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ((x if self.turn <= 1 else y) + 0.5) / self._sides[1]

    @property
    def _tilt(self) -> float:
        return self.turn if self.turn <= 1 else 2 - self.turn

    @property
    def _sides(self) -> Shape:
        return self.shape if self.turn <= 1 else self.shape[::-1]


Lines = Circles | Parallels
