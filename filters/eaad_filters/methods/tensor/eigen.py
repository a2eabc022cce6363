"""Eigenvalues and eigenvectors of a symmetric 3×3 matrix, in closed form and without branches.

Of the characteristic cubic's roots only the one that lies furthest from the others is well conditioned.
So that one is taken from the cubic, and the other two from a 2×2 problem in the plane across its vector.
Values are then right to a few float32 roundings of the largest entry, however close they lie.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from eaad_filters.calculus.derivatives import Symmetric, Vector
from eaad_filters.compiler.expr import Expr, Operand, copysign, maximum, minimum, sqrt, where

_LEAST_ENTRY = 2e-38
"""About the smallest normal float32: its reciprocal is finite."""
_NEGLIGIBLE = 1e-12
"""Beside 1, far below rounding; and its square is still a normal float32."""


class Eigensystem(NamedTuple):
    values: tuple[Expr, Expr, Expr]
    """The greatest first."""
    vectors: tuple[Vector, Vector, Vector]
    """Orthonormal for any finite matrix."""

    def with_values(self, values: Sequence[Operand]) -> Symmetric:
        """The matrix that has these vectors and other values."""
        greatest, middle, least = values
        first, last = Symmetric.outer(self.vectors[0]), Symmetric.outer(self.vectors[2])
        identity = 1, 1, 1, 0, 0, 0
        return Symmetric(
            *(
                a * (greatest - middle) + b * (least - middle) + middle * one
                for a, b, one in zip(first, last, identity, strict=True)
            )
        )


def eigensystem(matrix: Symmetric) -> Eigensystem:
    # Scaling first keeps squares and cubes of the entries from overflowing or vanishing.
    size = maximum(functools.reduce(maximum, map(abs, matrix)), _LEAST_ENTRY)
    unit = _scaled(matrix, 1 / size)
    deviator = _without_trace(unit)
    spread = maximum(sqrt(deviator.contract(deviator) / 6), _NEGLIGIBLE)
    shape = _scaled(deviator, 1 / spread)

    root = _lone_root(shape)
    lone = _null_vector(shape, root)
    (upper, lower), (upper_vector, lower_vector) = _solve_across(shape, lone)
    lone_value = -(upper + lower)

    on_top = root > 0
    values = (
        maximum(lone_value, upper),
        maximum(minimum(lone_value, upper), lower),
        minimum(lone_value, lower),
    )
    greatest, middle, least = ((unit.trace / 3 + spread * value) * size for value in values)
    return Eigensystem(
        (greatest, middle, least),
        (
            _choose(on_top, lone, upper_vector),
            _choose(on_top, upper_vector, lower_vector),
            _choose(on_top, lower_vector, lone),
        ),
    )


def _without_trace(m: Symmetric) -> Symmetric:
    """From differences, which are exact where the diagonal entries nearly agree."""
    x_y, y_z, z_x = m.xx - m.yy, m.yy - m.zz, m.zz - m.xx
    return m._replace(xx=(x_y - z_x) / 3, yy=(y_z - x_y) / 3, zz=(z_x - y_z) / 3)


def _lone_root(m: Symmetric) -> Expr:
    """The root of t³ - 3t = det m that is greatest in magnitude, which is between √3 and 2."""
    cofactors = m.cofactors
    determinant = m.xx * cofactors.xx + m.xy * cofactors.xy + m.xz * cofactors.xz
    size = abs(determinant)
    guess = 1.73235 + size * (0.16194 - 0.01417 * size)  # within 4e-4, so one Newton step is enough
    return copysign((2 * guess**3 + size) / (3 * guess**2 - 3), determinant)


def _null_vector(m: Symmetric, root: Expr) -> Vector:
    """Every column of the adjugate of m - root lies along the eigenvector: take the longest."""
    x, y, z = _rows(m._replace(xx=m.xx - root, yy=m.yy - root, zz=m.zz - root).cofactors)
    longest = _choose(maximum(x.x, y.y) >= z.z, _choose(x.x >= y.y, x, y), z)
    scale = 1 / sqrt(longest.dot(longest))
    return Vector(*(each * scale for each in longest))


def _solve_across(m: Symmetric, normal: Vector) -> tuple[tuple[Expr, Expr], tuple[Vector, Vector]]:
    """The two values, the greater first, and their vectors, in the plane across an eigenvector."""
    p, q = _basis_across(normal)
    m_p, m_q = (Vector(*(row.dot(each) for row in _rows(m))) for each in (p, q))
    pp, pq, qq = p.dot(m_p), p.dot(m_q), q.dot(m_q)
    mean, half = (pp + qq) / 2, (pp - qq) / 2
    radius = sqrt(half * half + pq * pq)
    major = maximum(abs(half) + radius, _NEGLIGIBLE)
    scale = 1 / sqrt(major * major + pq * pq)
    cosine, sine = where(half >= 0, major, pq) * scale, where(half >= 0, pq, major) * scale
    upper = Vector(*(cosine * a + sine * b for a, b in zip(p, q, strict=True)))
    lower = Vector(*(cosine * b - sine * a for a, b in zip(p, q, strict=True)))
    return (mean + radius, mean - radius), (upper, lower)


def _basis_across(n: Vector) -> tuple[Vector, Vector]:
    """The x and y axes under the reflection that takes n to whichever of ±z is further from it."""
    sign = copysign(1, n.z)
    scale = 1 / (1 + abs(n.z))
    skew = -n.x * n.y * scale
    return Vector(1 - n.x * n.x * scale, skew, -sign * n.x), Vector(skew, 1 - n.y * n.y * scale, -sign * n.y)


def _rows(m: Symmetric) -> tuple[Vector, Vector, Vector]:
    return Vector(m.xx, m.xy, m.xz), Vector(m.xy, m.yy, m.yz), Vector(m.xz, m.yz, m.zz)


def _scaled(m: Symmetric, factor: Expr) -> Symmetric:
    return Symmetric(*(entry * factor for entry in m))


def _choose(mask: Expr, chosen: Vector, otherwise: Vector) -> Vector:
    return Vector(*(where(mask, a, b) for a, b in zip(chosen, otherwise, strict=True)))
