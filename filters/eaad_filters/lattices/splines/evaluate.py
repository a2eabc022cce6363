"""The compiled part of a `Spline`. Positions are in lattice units, from the first site."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.lattices.splines.box import DEGREE, SITES

# Entries of the layout.
IS_BCC, FIRST_SITE, ROW, PLANE, LAST_X, LAST_Y, LAST_Z = range(7)
# Places in the tuple of arrays that `Spline.arrays` gives.
COEFFICIENTS, LAYOUT, POLYNOMIALS, FOOTPRINTS, TAPS, SCRATCH = range(6)
SCRATCH_SIZE = 2 * SITES
OVERHANG = 0.999
"""How far beyond the outermost sites the spline is defined; further out it stays as it is there."""


def value_at(spline: Any, x: float, y: float, z: float) -> float:
    i, j, k, ordering = _weigh(spline, x, y, z)
    return _combine(spline, i, j, k, ordering)


def gradient_at(spline: Any, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Algorithm 1 of the thesis, with its two sums exchanged, so that no site's gradient is stored.

    A tap is an offset and its weight in each component. Whole offsets leave the spline's weights as they are.
    """
    taps = spline[TAPS]
    on_sites = taps[0, 0] == math.floor(taps[0, 0])
    i = j = k = ordering = 0
    gx = gy = gz = 0.0
    for tap in range(len(taps)):
        dx, dy, dz = taps[tap, 0], taps[tap, 1], taps[tap, 2]
        if tap == 0 or not on_sites:
            i, j, k, ordering = _weigh(
                spline,
                x + (0.0 if on_sites else dx),
                y + (0.0 if on_sites else dy),
                z + (0.0 if on_sites else dz),
            )
        value = _combine(spline, i + int(dx), j + int(dy), k + int(dz), ordering)
        gx += value * taps[tap, 3]
        gy += value * taps[tap, 4]
        gz += value * taps[tap, 5]
    return gx, gy, gz


def _weigh(spline: Any, x: float, y: float, z: float) -> tuple[int, int, int, int]:
    """Leave the weights in the scratch array; return the site that they count from, and their ordering."""
    layout, weights = spline[LAYOUT], spline[SCRATCH]
    x, y, z = _held(x, layout[LAST_X]), _held(y, layout[LAST_Y]), _held(z, layout[LAST_Z])
    if not layout[IS_BCC]:
        return _cubic(weights, 0, x), _cubic(weights, 4, y), _cubic(weights, 8, z), 0
    a, b, c = (y + z) / 2, (x + z) / 2, (x + y) / 2
    i, j, k = math.floor(a), math.floor(b), math.floor(c)
    a, b, c = a - i, b - j, c - k
    most, least = max(a, b, c), min(a, b, c)
    middle = a + b + c - most - least
    _quintic(spline[POLYNOMIALS], weights, splat(most - middle), splat(middle - least), splat(least))
    return j + k - i, i + k - j, i + j - k, int(a < b) + 2 * int(a < c) + 4 * int(b < c)


def _held(position: float, last: int) -> float:
    position = position if position > -OVERHANG else -OVERHANG  # NaN too
    return position if position < last + OVERHANG else last + OVERHANG


def _cubic(weights: np.ndarray, first: int, position: float) -> int:
    site = math.floor(position)
    t = position - site
    s = 1 - t
    weights[first] = s * s * s * (1 / 6)
    weights[first + 1] = 2 / 3 + t * t * (t / 2 - 1)
    weights[first + 2] = 2 / 3 + s * s * (s / 2 - 1)
    weights[first + 3] = t * t * t * (1 / 6)
    return site - 1


def _quintic(polynomials: np.ndarray, weights: np.ndarray, u: Any, v: Any, w: Any) -> None:
    at = 0
    low = high = splat(0.0)
    for outer in range(DEGREE + 1):
        low_v = high_v = splat(0.0)
        for middle in range(outer + 1):
            low_w = high_w = splat(0.0)
            for _ in range(middle + 1):
                low_w = low_w * w + load(polynomials, at)
                high_w = high_w * w + load(polynomials, at + LANES)
                at += SITES
            low_v, high_v = low_v * v + low_w, high_v * v + high_w
        low, high = low * u + low_v, high * u + high_v
    store(weights, 0, low)
    store(weights, LANES, high)


def _combine(spline: Any, i: int, j: int, k: int, ordering: int) -> float:
    coefficients, layout, weights = spline[COEFFICIENTS], spline[LAYOUT], spline[SCRATCH]
    row, plane = layout[ROW], layout[PLANE]
    if layout[IS_BCC]:
        start = layout[FIRST_SITE] + (i >> 1) + (j >> 1) * row + k * plane
        sites = spline[FOOTPRINTS][k & 1, ordering]
        even = odd = np.float32(0)
        for n in range(SITES // 2):
            even += weights[2 * n] * coefficients[np.uint64(start + sites[2 * n])]
            odd += weights[2 * n + 1] * coefficients[np.uint64(start + sites[2 * n + 1])]
        return np.float64(even + odd)
    start = layout[FIRST_SITE] + i + j * row + k * plane
    rows = splat(0.0)
    for dz in range(4):
        sheet = splat(0.0)
        for dy in range(4):
            sheet += load(coefficients, start + dy * row + dz * plane) * weights[4 + dy]
        rows += sheet * weights[8 + dz]
    store(weights, SITES, rows)
    total = np.float32(0)
    for dx in range(4):
        total += weights[dx] * weights[SITES + dx]
    return np.float64(total)


@kernel
def sample(
    coefficients: np.ndarray,
    layout: np.ndarray,
    polynomials: np.ndarray,
    footprints: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    points: np.ndarray,
    results: np.ndarray,
) -> None:
    """Values if `results` has one column, gradients if it has three."""
    spline = coefficients, layout, polynomials, footprints, taps, scratch
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if results.shape[1] == 1:
            results[n, 0] = value_at(spline, x, y, z)
        else:
            results[n, 0], results[n, 1], results[n, 2] = gradient_at(spline, x, y, z)
