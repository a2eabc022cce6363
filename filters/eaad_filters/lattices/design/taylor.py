"""A filter's Taylor coefficients (equation 4.13), and the orders and the error that follow from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

Exponent = tuple[int, ...]
Weights = Mapping[Any, Fraction]


def exponents(degree: int) -> list[Exponent]:
    """All (i, j, k) with that sum, from the highest power of x down."""
    return [(i, j, degree - i - j) for i in range(degree, -1, -1) for j in range(degree - i, -1, -1)]


def exponent_of(derivative: str) -> Exponent:
    return tuple(derivative.count(axis) for axis in "xyz")


def derivative_of(exponent: Exponent) -> str:
    return "".join(axis * power for axis, power in zip("xyz", exponent, strict=True))


def factorial(exponent: Exponent) -> int:
    return math.prod(map(math.factorial, exponent))


def moment(weights: Mapping[Any, Any], exponent: Exponent) -> Any:
    """Weights are signed for convolution, so each multiplies the sample at the opposite offset."""
    i, j, k = exponent
    return (-1) ** (i + j + k) * sum(x**i * y**j * z**k * weight for (x, y, z), weight in weights.items())


def coefficients(weights: Weights, degree: int) -> dict[Exponent, Fraction]:
    """How much of each derivative of that degree the filter returns."""
    # Sums of integers are many times faster than sums of fractions.
    scale = math.lcm(*(weight.denominator for weight in weights.values()))
    whole = {site: int(weight * scale) for site, weight in weights.items()}
    return {each: Fraction(moment(whole, each), scale * factorial(each)) for each in exponents(degree)}


def polynomial_order(weights: Weights, derivative: str) -> int:
    """OF: the highest degree of polynomial that the filter differentiates exactly."""
    wanted = exponent_of(derivative)
    return next(
        degree - 1
        for degree in itertools.count()
        if any(value != (each == wanted) for each, value in coefficients(weights, degree).items())
    )


def squared_error(weights: Weights, degree: int) -> Fraction:
    """Equation 4.15."""
    return sum((value * value for value in coefficients(weights, degree).values()), Fraction(0))
