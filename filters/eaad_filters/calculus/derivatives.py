"""Gradient and Hessian of a field, from the catalogue's weights."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from eaad_filters.calculus.stencils import diffusion_stencil
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field
from eaad_filters.core.grid import Grid, Offset

PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
"""The axes of a `Symmetric`'s entries."""


class Vector(NamedTuple):
    x: Expr
    y: Expr
    z: Expr

    def dot(self, other: Vector) -> Expr:
        return self.x * other.x + self.y * other.y + self.z * other.z


class Symmetric(NamedTuple):
    """A symmetric 3×3 matrix."""

    xx: Expr
    yy: Expr
    zz: Expr
    xy: Expr
    xz: Expr
    yz: Expr

    @property
    def trace(self) -> Expr:
        return self.xx + self.yy + self.zz

    @property
    def cofactors(self) -> Symmetric:
        xx, yy, zz, xy, xz, yz = self
        return Symmetric(
            yy * zz - yz * yz,
            xx * zz - xz * xz,
            xx * yy - xy * xy,
            yz * xz - xy * zz,
            xy * yz - yy * xz,
            xy * xz - xx * yz,
        )

    def contract(self, other: Symmetric) -> Expr:
        """The sum of the products of all nine entries."""
        diagonal = self.xx * other.xx + self.yy * other.yy + self.zz * other.zz
        return diagonal + 2 * (self.xy * other.xy + self.xz * other.xz + self.yz * other.yz)

    @classmethod
    def outer(cls, v: Vector) -> Symmetric:
        return cls(v.x * v.x, v.y * v.y, v.z * v.z, v.x * v.y, v.x * v.z, v.y * v.z)


def gradient(field: Field, grid: Grid, order: int = 2) -> Vector:
    return Vector(*(derivative(field, grid, (axis,), order) for axis in range(3)))


def hessian(field: Field, grid: Grid, order: int = 2) -> Symmetric:
    return Symmetric(*(derivative(field, grid, axes, order) for axes in PAIRS))


def free_gain(grid: Grid, kind: str, order: int) -> Fraction:
    """The gain at which the greatest weight of "x" or "xy" is 1, which saves a multiplication."""
    return 1 / max(diffusion_stencil(grid.lattice, kind, order).weights.values())


def derivative(
    field: Field, grid: Grid, axes: tuple[int, ...], order: int = 2, gain: Fraction | int = 1
) -> Expr:
    """The first or second derivative along the given axes. It is exactly 0 where the field is constant."""
    scale = 1 / math.prod(grid.spacing[axis] for axis in axes)
    terms = []
    for weight, positive, negative in _sites_by_weight(grid.lattice, axes, order, gain):
        if axes[1:] == axes[:1]:
            # The centre's weight is shared out among the pairs, so that their terms vanish one by one.
            ahead, behind = positive or negative
            difference = field[ahead] + field[behind] - 2 * field.here
            terms.append(difference * (scale * (weight if positive else -weight)))
        else:
            difference = total(field[a] for a in positive) - total(field[b] for b in negative)
            terms.append(difference * (scale * weight))
    return total(terms)


@functools.cache
def _sites_by_weight(
    lattice: str, axes: tuple[int, ...], order: int, gain: Fraction | int
) -> list[tuple[float, list[Offset], list[Offset]]]:
    """Each magnitude, with the sites where it is added and those where it is taken away."""
    kind = "x" if len(axes) == 1 else "xx" if axes[0] == axes[1] else "xy"
    roles = list(dict.fromkeys((*axes, 0, 1, 2)))  # the axis that plays the stencil's x, y and z
    groups: dict[Fraction, tuple[list[Offset], list[Offset]]] = defaultdict(lambda: ([], []))
    for site, weight in diffusion_stencil(lattice, kind, order).weights.items():
        x, y, z = (-site[roles.index(axis)] for axis in range(3))
        if any(site):
            groups[abs(weight)][weight < 0].append((x, y, z))
    return [(float(weight * gain), *sites) for weight, sites in groups.items()]
