"""Casts parallel rays through a `Spline`: to an iso-surface, through a cloud, or for the maximum.

A ray is sampled at whole multiples of its step. Blocks whose coefficients rule out anything of interest are
skipped, which changes no result: a spline never leaves the range of the coefficients in reach.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.lattices.splines.evaluate import LAST_X, LAYOUT, gradient_at, value_at
from eaad_filters.lattices.splines.lighting import illuminate
from eaad_filters.lattices.splines.spline import MARGIN, Spline

SURFACE, CLOUD, MAXIMUM = range(3)
# Rows of the view: a ray starts at CENTRE + u·RIGHT + v·UP; the last three turn a gradient into a normal.
CENTRE, RIGHT, UP, STEP, NORMALS = range(5)
BORDER = 0.5
"""How far the volume's box lies beyond its outermost sites."""
BLOCK = 4

_BISECTIONS = 9
_OPAQUE = 0.99
# A cloud is densest where it crosses the window within this many voxels; flat regions are faint and unlit.
_EDGE_WIDTH = 8.0
_FLAT_OPACITY = 0.04
_FLAT_LIGHT = 0.85


def block_maxima(spline: Spline) -> np.ndarray:
    """The largest coefficient that reaches each block [z, y, x]. Block b spans positions 4b - 1 to 4b + 3."""
    bcc = spline.grid.lattice == "bcc"
    maxima = spline.coefficients
    for axis in (2, 1, 0):
        starts = np.arange(0, spline.last[axis] + 2, BLOCK)
        reach = np.arange(-4, 7) if bcc else np.arange(-2, 5)
        if bcc and axis < 2:
            starts, reach = starts // 2, np.unique(reach // 2)
        layers = (
            maxima.take(starts + at, 2 - axis, mode="clip")
            for at in reach + MARGIN[spline.grid.lattice][axis]
        )
        largest = next(layers)
        for layer in layers:
            np.maximum(largest, layer, out=largest)
        maxima = largest
    return maxima


@kernel
def cast(
    coefficients: np.ndarray,
    layout: np.ndarray,
    polynomials: np.ndarray,
    footprints: np.ndarray,
    taps: np.ndarray,
    scratch: np.ndarray,
    maxima: np.ndarray,
    view: np.ndarray,
    mode: int,
    low: float,
    high: float,
    colours: np.ndarray,
    pixels: np.ndarray,
    results: np.ndarray,
) -> None:
    """Five numbers for each pixel (u, v). Nothing at or below `low` is seen.

    SURFACE: the unit normal as the viewer sees it, the depth in steps, or NaN; and the value
    where the volume's box cuts the object, or NaN.
    CLOUD: red, green and blue times the opacity, and the opacity; `colours` spans `low` to `high`.
    MAXIMUM: the largest value, in the first column.
    """
    spline = coefficients, layout, polynomials, footprints, taps, scratch
    for n in range(len(pixels)):
        u, v = pixels[n, 0], pixels[n, 1]
        start = _start(view, u, v, 0), _start(view, u, v, 1), _start(view, u, v, 2)
        enter, leave, face = _through_box(spline, view, start)
        floor, depth, block_end = low, enter, -math.inf
        red = green = blue = opacity = 0.0
        hit = cut = math.nan
        while depth <= leave and opacity < _OPAQUE:
            x, y, z = _along(view, start, depth)
            if depth >= block_end:
                largest, block_end = _block(maxima, view, x, y, z, depth)
                if largest <= floor:
                    depth = max(np.ceil(block_end), np.floor(depth) + 1)
                    continue
            value = value_at(spline, x, y, z)
            if value > floor and mode == MAXIMUM:
                floor = value
            elif value > floor:
                if mode == SURFACE:
                    hit = _crossing(spline, view, start, max(depth - 1, enter), depth, low)
                    x, y, z = _along(view, start, hit)
                if depth == enter:  # the box cuts the object here
                    cut = value
                    gx, gy, gz = _inwards(view, face, 0), _inwards(view, face, 1), _inwards(view, face, 2)
                else:
                    gx, gy, gz = gradient_at(spline, x, y, z)
                nx, ny, nz, steepness = _normal(view, gx, gy, gz)
                if mode == SURFACE:
                    red, green, blue = nx, ny, nz
                    break
                colour = colours[int(min((value - low) / (high - low), 1.0) * (len(colours) - 1))]
                edge = min(steepness / (high - low) * _EDGE_WIDTH, 1.0)
                share = (1 - opacity) * colour[3] * (_FLAT_OPACITY + (1 - _FLAT_OPACITY) * edge * edge)
                diffuse, gloss = illuminate(nx, ny, nz)
                diffuse, gloss = _FLAT_LIGHT + edge * (diffuse - _FLAT_LIGHT), edge * gloss
                red += share * (colour[0] * diffuse + gloss)
                green += share * (colour[1] * diffuse + gloss)
                blue += share * (colour[2] * diffuse + gloss)
                opacity += share
            depth = np.floor(depth) + 1
        results[n, 0] = floor if mode == MAXIMUM else red
        results[n, 1], results[n, 2] = green, blue
        results[n, 3] = hit if mode == SURFACE else opacity
        results[n, 4] = cut


def _start(view: np.ndarray, u: float, v: float, axis: int) -> float:
    return view[CENTRE, axis] + u * view[RIGHT, axis] + v * view[UP, axis]


def _along(view: np.ndarray, start: Any, depth: float) -> tuple[float, float, float]:
    return (
        start[0] + depth * view[STEP, 0],
        start[1] + depth * view[STEP, 1],
        start[2] + depth * view[STEP, 2],
    )


def _through_box(spline: Any, view: np.ndarray, start: Any) -> tuple[float, float, int]:
    """The depths at which a ray enters and leaves the volume, and the axis of the face where it enters."""
    enter, leave, face = -math.inf, math.inf, 0
    for axis in range(3):
        near, far = -BORDER - start[axis], spline[LAYOUT][LAST_X + axis] + BORDER - start[axis]
        if view[STEP, axis] != 0:
            near, far = near / view[STEP, axis], far / view[STEP, axis]
            if min(near, far) > enter:
                enter, face = min(near, far), axis
            leave = min(leave, max(near, far))
        elif near > 0 or far < 0:
            leave = -math.inf
    return enter, leave, face


def _inwards(view: np.ndarray, face: int, axis: int) -> float:
    return math.copysign(1e3, view[STEP, axis]) if axis == face else 0.0


def _block(maxima: np.ndarray, view: np.ndarray, x: float, y: float, z: float, depth: float) -> Any:
    """The bound of the block around a point, and the depth at which the ray leaves it."""
    i, j, k = int((x + 1) / BLOCK), int((y + 1) / BLOCK), int((z + 1) / BLOCK)
    ahead = min(_to_wall(view, 0, i, x), _to_wall(view, 1, j, y), _to_wall(view, 2, k, z))
    return maxima[k, j, i], depth + ahead


def _to_wall(view: np.ndarray, axis: int, block: int, position: float) -> float:
    step = view[STEP, axis]
    return ((block + int(step > 0)) * BLOCK - 1 - position) / step if step != 0 else math.inf


def _crossing(
    spline: Any, view: np.ndarray, start: Any, outside: float, inside: float, level: float
) -> float:
    for _ in range(_BISECTIONS):
        middle = (outside + inside) / 2
        x, y, z = _along(view, start, middle)
        if value_at(spline, x, y, z) > level:
            inside = middle
        else:
            outside = middle
    return (outside + inside) / 2


def _normal(view: np.ndarray, gx: float, gy: float, gz: float) -> tuple[float, float, float, float]:
    """The direction of falling values along right, up and towards the viewer, and the gradient's length."""
    nx = view[NORMALS, 0] * gx + view[NORMALS, 1] * gy + view[NORMALS, 2] * gz
    ny = view[NORMALS + 1, 0] * gx + view[NORMALS + 1, 1] * gy + view[NORMALS + 1, 2] * gz
    nz = view[NORMALS + 2, 0] * gx + view[NORMALS + 2, 1] * gy + view[NORMALS + 2, 2] * gz
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    scale = 1 / (length + 1e-30)
    return nx * scale, ny * scale, nz * scale, length
