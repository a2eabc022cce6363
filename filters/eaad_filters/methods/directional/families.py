"""The three families of section planes, and differences along any direction within them."""

from __future__ import annotations

import math
from typing import NamedTuple

from eaad_filters.calculus.smoothing import gaussian_taps, separable
from eaad_filters.compiler.expr import Expr
from eaad_filters.compiler.fields import Field, Stored, U
from eaad_filters.core.grid import Grid, along


class Family(NamedTuple):
    """The planes that two axes span."""

    first: int
    second: int

    @property
    def normal(self) -> int:
        """The axis that counts the slices."""
        return 3 - self.first - self.second

    @property
    def angle(self) -> Stored:
        """The direction of least change in whole degrees, 0 to 179, from the first axis to the second."""
        return Stored(f"angle_{'xyz'[self.first]}{'xyz'[self.second]}", "uint8")


FAMILIES = Family(0, 1), Family(0, 2), Family(1, 2)


def families(grid: Grid) -> list[Family]:
    """Those with most extent: all three in a volume, and one in a slice or a line."""
    extent = {family: len(set(family) & set(grid.axes)) for family in FAMILIES}
    return list(FAMILIES) if len(grid.axes) == 3 else [max(FAMILIES, key=extent.__getitem__)]


def blurred_within(family: Family, grid: Grid, deviation: float) -> Field:
    taps = [
        gaussian_taps(deviation / step if axis in family else 0) for axis, step in enumerate(grid.spacing)
    ]
    return separable(U, grid, taps)


def differences(field: Field, family: Family, grid: Grid) -> list[tuple[Expr, Expr]]:
    """Along u and then v: the biquadratic's values a unit length ahead and behind, less the voxel's."""

    def at(i: int, j: int) -> Expr:
        x, y, z = (a + b for a, b in zip(along(family.first, i), along(family.second, j), strict=True))
        return field[x, y, z]

    def parabola(behind: Expr, centre: Expr, ahead: Expr) -> tuple[Expr, Expr, Expr]:
        return centre, (ahead - behind) / 2, (ahead + behind) / 2 - centre

    rows = [parabola(*(at(i, j) for i in (-1, 0, 1))) for j in (-1, 0, 1)]
    c = [parabola(*column) for column in zip(*rows, strict=True)]  # c[m][n] belongs to a^m·b^n
    cosine, sine = _cosine_and_sine(family.angle.here)
    pairs = []
    for along_first, along_second in (cosine, sine), (-sine, cosine):
        a, b = along_first / grid.spacing[family.first], along_second / grid.spacing[family.second]
        odd = a * (c[1][0] + b * b * c[1][2]) + b * (c[0][1] + a * a * c[2][1])
        even = a * a * (c[2][0] + b * b * c[2][2]) + b * b * c[0][2] + a * b * c[1][1]
        pairs.append((even + odd, even - odd))
    return pairs


def _cosine_and_sine(degrees: Expr) -> tuple[Expr, Expr]:
    """From 0 to 180 degrees, within 1e-6: Taylor series for half the angle from 90, then doubled."""
    half = (degrees - 90) * (math.pi / 360)
    square = half * half
    sine = half * (1 - square / 6 * (1 - square / 20 * (1 - square / 42)))
    cosine = 1 - square / 2 * (1 - square / 12 * (1 - square / 30 * (1 - square / 56)))
    return -2 * sine * cosine, 1 - 2 * sine * sine
