"""The quintic box spline, and the tables that make it cheap.

In the basis `BASIS` the lattice is the integer grid, and sorting a point's fractional coordinates picks one
of six tetrahedra. On each, the weights of the 32 sites in reach are polynomials of degree 5.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

BASIS = np.array([(-1, 1, 1), (1, -1, 1), (1, 1, -1)])
SITES = 32
DEGREE = 5
SITE_VALUES = {"centre": 2 / 5, "corner": 1 / 20, "axis": 1 / 30}


def box_spline(indices: np.ndarray) -> np.ndarray:
    """The spline at points [..., 3] given in `BASIS`: the integral of a product of four hat functions."""
    shifts = np.concatenate([indices, np.zeros_like(indices[..., :1])], axis=-1).astype(float)
    breaks = np.sort(np.concatenate([-shifts - 1, -shifts, 1 - shifts], axis=-1))
    middles, halves = (breaks[..., 1:] + breaks[..., :-1]) / 2, np.diff(breaks) / 2
    integral = np.zeros(indices.shape[:-1])
    for node, weight in ((-(0.6**0.5), 5 / 9), (0, 8 / 9), (0.6**0.5, 5 / 9)):  # exact between the breaks
        hats = np.maximum(1 - np.abs((middles + node * halves)[..., None] + shifts[..., None, :]), 0)
        integral += weight * np.sum(halves * hats.prod(axis=-1), axis=-1)
    return integral


@functools.cache
def pieces() -> tuple[np.ndarray, np.ndarray]:
    """The sites [32, 3] that reach the tetrahedron a ≥ b ≥ c, and their polynomials' coefficients [56, 32].

    The variables are a - b, b - c and c; the powers come in the order in which Horner's rule needs them.
    """
    candidates = np.array(list(itertools.product(range(-1, 3), repeat=3)))
    sites = candidates[box_spline(np.array([0.75, 0.5, 0.25]) - candidates) > 1e-12]
    powers = np.array(
        [each for each in itertools.product(range(DEGREE, -1, -1), repeat=3) if sum(each) <= DEGREE]
    )
    variables = powers / DEGREE
    points = np.cumsum(variables[:, ::-1], axis=1)[:, ::-1]
    monomials = np.prod(variables[:, None] ** powers, axis=-1)
    coefficients = np.linalg.solve(monomials, box_spline(points[:, None] - sites))
    return sites, np.ascontiguousarray(np.rint(coefficients * 120) / 120, np.float32)  # all are 120ths


def footprints(row: int, plane: int) -> np.ndarray:
    """Offsets in an array with these strides, as [parity of z, ordering, site].

    An ordering's three bits say whether the fractional coordinates have a < b, a < c and b < c.
    """
    table = np.zeros((2, 8, SITES), np.int64)
    for axes in itertools.permutations(range(3)):
        a, b, c = (-axes.index(axis) for axis in range(3))
        x, y, z = (pieces()[0] @ BASIS[list(axes)]).T
        for parity in (0, 1):
            ordering = (a < b) + 2 * (a < c) + 4 * (b < c)
            table[parity, ordering] = (x + parity) // 2 + (y + parity) // 2 * row + z * plane
    return table
