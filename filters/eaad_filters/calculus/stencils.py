"""The catalogue of derivative filters (Hossain's thesis, appendix C): the one source of their weights.

Weights are signed for convolution, so the sample at +x has the negative weight of a first derivative.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from eaad_filters.core.grid import Offset


@dataclass(frozen=True)
class Stencil:
    name: str
    lattice: str
    derivative: str
    """The axes it differentiates along, such as "x" or "xy"."""
    order: int
    """The order of its error (EF)."""
    weights: Mapping[Offset, Fraction]


def _stencil(name: str, lattice: str, derivative: str, order: int, octant: Mapping[Offset, str]) -> Stencil:
    """Reflect the first octant's weights: they are odd along each axis that is differentiated once."""
    weights = {}
    for (x, y, z), weight in octant.items():
        signed = Fraction(weight), -Fraction(weight)
        for signs in itertools.product((1, -1), repeat=3):
            flips = sum(derivative.count(axis) for axis, sign in zip("xyz", signs, strict=True) if sign < 0)
            weights[x * signs[0], y * signs[1], z * signs[2]] = signed[flips % 2]
    return Stencil(name, lattice, derivative, order, weights)


CATALOGUE = {
    stencil.name: stencil
    for stencil in (
        _stencil("2-cd", "cc", "x", 2, {(1, 0, 0): "-1/2"}),
        _stencil("4-cd", "cc", "x", 4, {(1, 0, 0): "-2/3", (2, 0, 0): "1/12"}),
        _stencil("SOCD", "bcc", "x", 2, {(2, 0, 0): "-1/4"}),
        _stencil("BCD", "bcc", "x", 2, {(1, 1, 1): "-1/8"}),
        _stencil("OPT16", "bcc", "x", 4, {(1, 1, 1): "-1/6", (2, 2, 2): "1/48"}),
        # The thesis prints -1/6 at (2, 0, 0), which would return 17/12 of the derivative.
        _stencil(
            "OPT26",
            "bcc",
            "x",
            4,
            {(1, 1, 1): "-1/6", (2, 0, 0): "-1/16", (2, 2, 0): "1/32", (2, 0, 2): "1/32", (2, 2, 2): "1/192"},
        ),
        _stencil("CC-xx-2ef", "cc", "xx", 2, {(0, 0, 0): "-2", (1, 0, 0): "1"}),
        _stencil("CC-xy-2ef", "cc", "xy", 2, {(1, 1, 0): "1/4"}),
        _stencil("CC-xx-4ef", "cc", "xx", 4, {(0, 0, 0): "-5/2", (1, 0, 0): "4/3", (2, 0, 0): "-1/12"}),
        _stencil(
            "CC-xy-4ef",
            "cc",
            "xy",
            4,
            {(1, 1, 0): "4/9", (2, 1, 0): "-1/18", (1, 2, 0): "-1/18", (2, 2, 0): "1/144"},
        ),
        # The thesis also lists the site (2, 2, 0), which does not belong.
        _stencil("BCC-xx-2ef", "bcc", "xx", 2, {(0, 0, 0): "-1/2", (2, 0, 0): "1/4"}),
        _stencil("BCC-xy-2ef", "bcc", "xy", 2, {(1, 1, 1): "1/8"}),
        _stencil("BCC-xx-4ef", "bcc", "xx", 4, {(0, 0, 0): "-5/8", (2, 0, 0): "1/3", (4, 0, 0): "-1/48"}),
        _stencil("BCC-xy-4ef", "bcc", "xy", 4, {(1, 1, 1): "1/6", (2, 2, 2): "-1/96"}),
    )
}

CORNER_LAPLACIAN = {2: {1: Fraction(1, 4)}, 4: {1: Fraction(1, 3), 2: Fraction(-1, 48)}}
"""BCC's Laplacian of each order: the weight of the sites (±d, ±d, ±d). The centre makes the sum 0."""

_GRADIENTS = {("cc", 2): "2-cd", ("cc", 4): "4-cd", ("bcc", 2): "BCD", ("bcc", 4): "OPT16"}


def diffusion_stencil(lattice: str, derivative: str, order: int) -> Stencil:
    """The filter that the diffusion methods use for "x", "xx" or "xy"."""
    if derivative == "x":
        return CATALOGUE[_GRADIENTS[lattice, order]]
    return CATALOGUE[f"{lattice.upper()}-{derivative}-{order}ef"]
