"""Regular lattices: their sites, shell by shell, and their symmetries."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from eaad_filters.core.parameters import ParameterError
from eaad_filters.lattices.design.exact import dot

Site = tuple[int, ...]

_BASES = {
    "cc": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "bcc": ((-1, 1, 1), (1, -1, 1), (1, 1, -1)),
    "fcc": ((0, 1, 1), (1, 0, 1), (1, 1, 0)),
}
_NUMBER = re.compile(r"[+-]?(\d{1,6}(/0*[1-9]\d{0,5})?|\d{0,6}\.\d{1,16}|\d{1,6}\.)")
_MOST_CANDIDATES = 100_000


class Symmetry(NamedTuple):
    """A reordering of the axes, followed by reflections."""

    axes: Site
    signs: Site

    def __call__(self, site: Site) -> Site:
        return tuple(sign * site[axis] for axis, sign in zip(self.axes, self.signs, strict=True))

    def reorder(self, exponent: Site) -> Site:
        return tuple(exponent[axis] for axis in self.axes)

    def parity(self, exponent: Site) -> int:
        """The sign that the reflections give to a monomial."""
        return math.prod(sign**power for sign, power in zip(self.signs, exponent, strict=True))


@dataclass(frozen=True)
class Lattice:
    """Sites are held as integers: their true coordinates times `scale`."""

    name: str
    basis: tuple[Site, ...]
    scale: int = 1

    @classmethod
    def named(cls, name: str) -> Lattice:
        return cls(name, _BASES[name])

    @classmethod
    def generated(cls, text: str) -> Lattice:
        """From a 3×3 matrix, given row by row, whose columns are the basis vectors."""
        entries = re.findall(r"[^\s,;\[\]()]+", text)
        if len(entries) != 9 or not all(map(_NUMBER.fullmatch, entries)):
            raise ParameterError(
                f"the generator must be nine numbers such as 2, 0.866 or 1/2, row by row, not {text!r}"
            )
        numbers = [Fraction(entry) for entry in entries]
        scale = math.lcm(*(number.denominator for number in numbers))
        basis = [tuple(int(number * scale) for number in numbers[column::3]) for column in range(3)]
        if not dot(basis[0], _cross(basis[1], basis[2])):
            raise ParameterError("the generator is singular: its columns must span all three dimensions")
        return cls("custom", _shortened(basis), scale)

    @cached_property
    def _dual(self) -> tuple[list[Site], int]:
        """The rows of the generator's inverse, as numerators over one positive denominator."""
        rows = [_cross(self.basis[k - 2], self.basis[k - 1]) for k in range(3)]
        return rows, abs(dot(rows[0], self.basis[0]))

    @property
    def site_volume(self) -> Fraction:
        return Fraction(self._dual[1], self.scale**3)

    def __contains__(self, site: Site) -> bool:
        rows, denominator = self._dual
        return all(dot(row, site) % denominator == 0 for row in rows)

    def symmetries(self) -> list[Symmetry]:
        """Those of the cube that map the lattice onto itself. The reflection in the origin always does."""
        cube = itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))
        return [
            move for move in itertools.starmap(Symmetry, cube) if all(move(b) in self for b in self.basis)
        ]

    def shells(self) -> Iterator[tuple[Fraction, list[Site]]]:
        """Squared distances with their sites, from the centre outwards, as far as any filter could reach."""
        rows, denominator = self._dual
        done, limit = -1, min(dot(vector, vector) for vector in self.basis)
        while True:
            bounds = [math.isqrt(limit * dot(row, row)) // denominator for row in rows]
            if math.prod(2 * bound + 1 for bound in bounds) > _MOST_CANDIDATES:
                return
            found = defaultdict(list)
            columns = list(zip(*self.basis, strict=True))
            for i, j, k in itertools.product(*(range(-bound, bound + 1) for bound in bounds)):
                x, y, z = (i * a + j * b + k * c for a, b, c in columns)
                if done < (square := x * x + y * y + z * z) <= limit:
                    found[square].append((x, y, z))
            for square in sorted(found):
                yield Fraction(square, self.scale**2), sorted(found[square], reverse=True)
            done, limit = limit, 2 * limit


def _cross(a: Site, b: Site) -> Site:
    return tuple(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3))


def _shortened(basis: Sequence[Site]) -> tuple[Site, ...]:
    """A nearly orthogonal basis of the same lattice, so that few candidates lie outside a shell."""
    vectors, changed = list(basis), True
    while changed:
        changed = False
        for k in range(3):
            a, b = vectors[k - 1], vectors[k - 2]
            both = [tuple(p + sign * q for p, q in zip(a, b, strict=True)) for sign in (1, -1)]
            for other in (a, b, *both):
                if times := round(Fraction(dot(vectors[k], other), dot(other, other))):
                    vectors[k] = tuple(p - times * q for p, q in zip(vectors[k], other, strict=True))
                    changed = True
    return tuple(vectors)
