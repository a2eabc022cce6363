"""Solves the Taylor system (section 4.1.4) in exact arithmetic.

Sites that a symmetry maps onto each other share one unknown. That loses no optimum of the error, which is
convex and symmetric, and it shrinks the system up to 48 times.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from eaad_filters.calculus.stencils import Stencil
from eaad_filters.core.parameters import ParameterError
from eaad_filters.lattices.design import taylor
from eaad_filters.lattices.design.exact import System, dot
from eaad_filters.lattices.design.lattice import Lattice, Site
from eaad_filters.lattices.design.sparsest import cheapest_supports

# Beyond these the exact numbers grow to thousands of digits, and a design takes minutes.
MOST_DEGREE = 16
MOST_EQUATIONS = 72
MOST_UNKNOWNS = 256
_MOST_WORK = 3_000_000


class Orbit(NamedTuple):
    """Sites whose weights are equal but for these signs."""

    shell: Fraction
    signs: dict[Site, int]


@dataclass(frozen=True)
class Design:
    stencil: Stencil
    proven: bool = True
    """False if the search for the fewest weights was cut short."""


def design(
    lattice: Lattice,
    derivative: str,
    order: int,
    shells: Sequence[Fraction] | None = None,
    minimise: Literal["error", "weights"] = "error",
) -> Design:
    """The best filter of at least that error order, on the given squared distances or the nearest that do."""
    problem = _Problem(lattice, derivative, order)
    orbits = problem.orbits_on(shells or ())
    if not problem.system(orbits).solvable:
        needed = problem.completed(orbits)
        if shells:
            wider = sorted({*shells, *(orbit.shell for orbit in needed)} - {0})
            raise ParameterError(
                f"no {derivative} filter of order {order} fits the shells {_listed(shells)}. "
                f"It would need --shells {_listed(wider)}"
            )
        furthest = max(orbit.shell for orbit in needed)
        orbits = list(itertools.takewhile(lambda orbit: orbit.shell <= furthest, problem.orbits()))
    supports, proven = [orbits], True
    if minimise == "weights":
        choices, proven = cheapest_supports(problem.system(orbits), [len(orbit.signs) for orbit in orbits])
        supports = [[orbits[place] for place in choice] for choice in choices]
    weights = min(
        map(problem.least_error, supports), key=lambda each: taylor.squared_error(each, problem.error_degree)
    )
    name = taylor.derivative_of(problem.wanted)
    reached = taylor.polynomial_order(weights, name) + 1 - len(name)
    return Design(Stencil("design", lattice.name, name, reached, _unscaled(weights, lattice, name)), proven)


class _Problem:
    def __init__(self, lattice: Lattice, derivative: str, order: int) -> None:
        if not derivative or set(derivative) - set("xyz"):
            raise ParameterError(f"a derivative is written as its axes, such as x or xy, not {derivative!r}")
        if order < 1:
            raise ParameterError(f"the order must be at least 1, not {order}")
        self.lattice = lattice
        self.wanted = taylor.exponent_of(derivative)
        self.symmetries = [each for each in lattice.symmetries() if each.reorder(self.wanted) == self.wanted]
        # Every lattice is symmetric about the origin, so an odd order gets the next one for nothing.
        self.error_degree = len(derivative) + order + order % 2
        degrees = range(min(self.error_degree, MOST_DEGREE))
        self.conditions = [n for degree in degrees for n in taylor.exponents(degree) if self._is_needed(n)]
        if self.error_degree > MOST_DEGREE or len(self.conditions) > MOST_EQUATIONS:
            raise ParameterError(
                f"order {order} is out of reach for this derivative and lattice: the limits are degree "
                f"{MOST_DEGREE} and {MOST_EQUATIONS} equations after symmetry. Ask for a lower order"
            )
        bits = max(abs(entry).bit_length() for vector in lattice.basis for entry in vector)
        if len(self.conditions) ** 3 * bits > _MOST_WORK:
            raise ParameterError(f"order {order} is out of reach for a generator of so many digits. Round it")

    def _is_needed(self, exponent: taylor.Exponent) -> bool:
        """False if symmetry alone meets the condition, or makes it the same as another."""
        return not any(
            each.reorder(exponent) < exponent
            or (each.reorder(exponent) == exponent and each.parity(exponent) != each.parity(self.wanted))
            for each in self.symmetries
        )

    def _orbits_of(self, shell: Fraction, sites: Iterable[Site]) -> Iterator[Orbit]:
        seen: set[Site] = set()
        for site in sites:
            if site not in seen:
                images = {(each(site), each.parity(self.wanted)) for each in self.symmetries}
                signs = dict(sorted(images))
                seen.update(signs)
                if len(signs) == len(images):  # or a weight would be its own negative
                    yield Orbit(shell, signs)

    def orbits(self) -> Iterator[Orbit]:
        for shell, sites in self.lattice.shells():
            yield from self._orbits_of(shell, sites)

    def orbits_on(self, shells: Sequence[Fraction]) -> list[Orbit]:
        """The centre always belongs."""
        left, passed = {Fraction(0), *shells}, []
        orbits: list[Orbit] = []
        for shell, sites in self.lattice.shells():
            passed.append(shell)
            if shell > min(left):
                raise ParameterError(
                    f"this lattice has no site at squared distance {_listed([min(left)])}; "
                    f"the shells around there are {_listed(passed[-6:])}"
                )
            if shell in left:
                left.remove(shell)
                orbits += self._orbits_of(shell, sites)
            if not left:
                break
        if left or len(orbits) > MOST_UNKNOWNS:
            raise ParameterError("that support is out of reach. Give fewer and nearer shells")
        return orbits

    def completed(self, given: list[Orbit]) -> list[Orbit]:
        """The orbits of one solution, with the given ones preferred, and then the nearest."""
        others = (orbit for orbit in self.orbits() if orbit not in given)
        orbits = list(given)
        while len(orbits) < MOST_UNKNOWNS and (more := list(itertools.islice(others, len(self.conditions)))):
            orbits += more
            if (system := self.system(orbits)).solvable:
                return [orbit for orbit, weight in zip(orbits, system.solution(), strict=True) if weight]
        raise ParameterError(
            "no such filter fits the shells within reach. Ask for a lower order; if the lattice is "
            "stretched along an axis, design for the unstretched one and divide by the spacing"
        )

    def system(self, orbits: Sequence[Orbit]) -> System:
        rows = (
            [*(taylor.moment(orbit.signs, n) for orbit in orbits), taylor.factorial(n) * (n == self.wanted)]
            for n in self.conditions
        )
        return System(len(orbits), rows)

    def least_error(self, orbits: Sequence[Orbit]) -> dict[Site, Fraction]:
        """Of the weights with the least error, those that amplify noise least."""
        system, whole = self.system(orbits), math.factorial(self.error_degree)
        exponents = taylor.exponents(self.error_degree)
        errors = [
            [taylor.moment(orbit.signs, n) * (whole // taylor.factorial(n)) for n in exponents]
            for orbit in orbits
        ]
        system.minimise([[dot(a, b) for b in errors] for a in errors])
        system.minimise([[len(a.signs) * (a is b) for b in orbits] for a in orbits])
        return {
            site: sign * weight
            for orbit, weight in zip(orbits, system.solution(), strict=True)
            for site, sign in orbit.signs.items()
            if weight
        }


def _unscaled(weights: dict[Site, Fraction], lattice: Lattice, derivative: str) -> dict[Any, Fraction]:
    def true(value: int) -> int | Fraction:
        return Fraction(value, lattice.scale) if value % lattice.scale else value // lattice.scale

    return {tuple(map(true, site)): each * lattice.scale ** len(derivative) for site, each in weights.items()}


def _listed(shells: Iterable[Fraction]) -> str:
    return ",".join(map(str, shells))
