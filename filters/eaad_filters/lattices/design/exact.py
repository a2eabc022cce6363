"""Linear algebra without rounding. An equation is a list of integers, with its right side last."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

Row = list[int]


class System:
    """Equations in reduced echelon form. Each pivot is the earliest unknown that can be one."""

    def __init__(self, unknowns: int, equations: Iterable[Row]) -> None:
        self.unknowns = unknowns
        self.rows: dict[int, Row] = {}
        for equation in equations:
            self.add(equation)

    def add(self, equation: Row) -> None:
        for pivot, row in self.rows.items():
            equation = _eliminate(equation, row, pivot)
        if any(equation):
            lead = next(place for place, value in enumerate(equation) if value)
            self.rows = {pivot: _eliminate(row, equation, lead) for pivot, row in self.rows.items()}
            self.rows[lead] = equation

    @property
    def solvable(self) -> bool:
        return self.unknowns not in self.rows

    def solution(self) -> list[Fraction]:
        """The one in which every free unknown is 0."""
        values = [Fraction(0)] * self.unknowns
        for pivot, row in self.rows.items():
            values[pivot] = Fraction(row[-1], row[pivot])
        return values

    def freedoms(self) -> list[Row]:
        """A basis of what may be added to a solution."""
        basis = []
        for free in (place for place in range(self.unknowns) if place not in self.rows):
            moved = {pivot: Fraction(-row[free], row[pivot]) for pivot, row in self.rows.items()}
            scale = math.lcm(*(value.denominator for value in moved.values()))
            moved[free] = Fraction(1)
            basis.append([int(moved.get(place, 0) * scale) for place in range(self.unknowns)])
        return basis

    def minimise(self, form: Sequence[Row]) -> None:
        """Keep the solutions x at which xᵀ·form·x is least. The form is symmetric and never negative."""
        for freedom in self.freedoms():
            self.add([*(dot(freedom, row) for row in form), 0])


def dot(first: Sequence[int], second: Sequence[int]) -> int:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _eliminate(equation: Row, row: Row, pivot: int) -> Row:
    if not equation[pivot]:
        return equation
    common = math.gcd(row[pivot], equation[pivot])
    own, other = row[pivot] // common, equation[pivot] // common
    result = [own * a - other * b for a, b in zip(equation, row, strict=True)]
    divisor = math.gcd(*result)
    return [value // divisor for value in result] if divisor > 1 else result
