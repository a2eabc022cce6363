"""Formulas over float32 voxels, evaluated `LANES` voxels at a time.

In Python, arithmetic on an `Expr` records a formula, which `sweep` compiles. Integers and fractions are
compiled in; floats are handed over at run time, so a new threshold or spacing costs no compilation.
Inside a `@kernel` the same operators and functions act directly on vectors (see `jit.vectors`).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

LANES = 16

Operand: TypeAlias = "Expr | float | Fraction"
Function = TypeVar("Function", bound=Callable[..., Any])


class Expr:
    """One operation and its operands. Comparisons give masks, for `where`, `&`, `|` and `~`."""

    __slots__ = ("detail", "op", "operands")
    __array_ufunc__ = None  # a NumPy scalar on the left must defer to the reflected operators

    def __init__(self, op: str, *operands: Operand, detail: Any = None) -> None:
        self.op = op
        self.operands = tuple(map(as_expr, operands))
        self.detail = detail

    def __add__(self, other: Operand) -> Expr:
        if _equals(other, 0):
            return self
        return as_expr(other) if _equals(self, 0) else Expr("add", self, other)

    def __sub__(self, other: Operand) -> Expr:
        return self if _equals(other, 0) else Expr("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return as_expr(other) - self

    def __mul__(self, other: Operand) -> Expr:
        if _equals(self, 0) or _equals(other, 0):
            return as_expr(0)
        if _equals(other, 1):
            return self
        return as_expr(other) if _equals(self, 1) else Expr("mul", self, other)

    def __truediv__(self, other: Operand) -> Expr:
        if isinstance(other, Expr):
            return Expr("div", self, other)
        return self * (1 / Fraction(other) if isinstance(other, int) else 1 / other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return Expr("div", other, self)

    def __pow__(self, exponent: int) -> Expr:
        if exponent <= 0:
            return as_expr(1) if exponent == 0 else 1 / self**-exponent
        half = self ** (exponent // 2)
        return half * half * (self if exponent % 2 else 1)

    def __neg__(self) -> Expr:
        return Expr("neg", self)

    def __abs__(self) -> Expr:
        return Expr("abs", self)

    def __lt__(self, other: Operand) -> Expr:
        return Expr("lt", self, other)

    def __le__(self, other: Operand) -> Expr:
        return Expr("le", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return Expr("gt", self, other)

    def __ge__(self, other: Operand) -> Expr:
        return Expr("ge", self, other)

    def __and__(self, other: Expr) -> Expr:
        return Expr("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return Expr("or", self, other)

    def __invert__(self) -> Expr:
        return Expr("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula has one value for each voxel: use where() instead of if, min or max")

    __radd__ = __add__
    __rmul__ = __mul__


def as_expr(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    return Expr("constant" if isinstance(value, int | Fraction) else "uniform", detail=float(value))


def _equals(value: Operand, number: int) -> bool:
    if isinstance(value, Expr):
        return value.op in ("constant", "uniform") and value.detail == number
    return bool(value == number)


def total(terms: Any) -> Expr:
    """The sum of some terms, added pairwise to keep the chain of dependent additions short."""
    terms = list(terms)
    if len(terms) < 2:
        return as_expr(terms[0] if terms else 0)
    half = (len(terms) + 1) // 2
    return total(terms[:half]) + total(terms[half:])


def where_rarely(mask: Expr, chosen: Sequence[Operand], otherwise: Sequence[Operand]) -> list[Expr]:
    """`where` for several values. A vector in which the mask never holds skips the work of `chosen`."""
    values = Expr("branch", mask, *chosen, *otherwise)
    return [Expr("pick", values, detail=place) for place in range(len(chosen))]


def primitive(function: Function) -> Function:
    """Mark a function that the compiler implements itself instead of compiling its body."""
    function.is_primitive = True  # type: ignore[attr-defined]
    return function


@primitive
def where(mask: Expr, chosen: Operand, otherwise: Operand) -> Expr:
    return Expr("where", mask, chosen, otherwise)


@primitive
def minimum(value: Operand, limit: Operand) -> Expr:
    """The smaller of the two; `limit` where either is NaN."""
    return Expr("minimum", value, limit)


@primitive
def maximum(value: Operand, limit: Operand) -> Expr:
    """The larger of the two; `limit` where either is NaN."""
    return Expr("maximum", value, limit)


@primitive
def sqrt(value: Operand) -> Expr:
    return Expr("sqrt", value)


@primitive
def copysign(magnitude: Operand, sign: Operand) -> Expr:
    return Expr("copysign", magnitude, sign)


@primitive
def rint(value: Operand) -> Expr:
    """The nearest whole number; halves go to the even one."""
    return Expr("rint", value)


@primitive
def whole_power_of_two(exponent: Operand) -> Expr:
    """2 to a whole power from -127, which gives 0, to 127."""
    return Expr("whole_power_of_two", exponent)


def exp2(exponent: Expr) -> Expr:
    """2 to any power up to 127, within 3e-7 relative. Exactly 1 at 0, and 0 from -127 down."""
    exponent = maximum(exponent, -127)
    whole = rint(exponent)
    part = exponent - whole
    tail = 0.05550742 + part * (0.009671512 + part * 0.0013264727)
    return whole_power_of_two(whole) * (1 + part * (0.69314698 + part * (0.24022242 + part * tail)))


def exp(exponent: Expr) -> Expr:
    return exp2(exponent * math.log2(math.e))
