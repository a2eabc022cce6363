"""From what the rays found to colours. Each function gives red, green and blue times opacity, and opacity."""

from __future__ import annotations

import cmath
import math

import numpy as np

from eaad_filters.lattices.splines.lighting import illuminate

_SURFACE = np.array([0.96, 0.89, 0.78], np.float32)
# Position in the window; red, green and blue; opacity over a hundredth of the volume's width.
_TRANSFER = np.array(
    [
        (0.00, 0.60, 0.16, 0.12, 0.00),
        (0.25, 0.95, 0.45, 0.30, 0.10),
        (0.50, 1.00, 0.80, 0.58, 0.50),
        (0.75, 1.00, 0.93, 0.80, 0.90),
        (1.00, 1.00, 1.00, 1.00, 0.99),
    ]
)
_PAIRS = 24
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_HOLLOW_WIDTH = 0.035  # of the picture's side
_HOLLOW_DARKNESS = 0.65
_FAR_DARKNESS = 0.3


def transfer_function(steps_across: float, opacity: float) -> np.ndarray:
    """256 colours with their opacity over one step, so that the look does not depend on the resolution."""
    table = np.array([np.interp(np.linspace(0, 1, 256), _TRANSFER[:, 0], row) for row in _TRANSFER.T[1:]]).T
    table[:, 3] = 1 - (1 - table[:, 3]) ** (opacity * 100 / steps_across)
    return np.ascontiguousarray(table)


def lit_surface(found: np.ndarray, level: float, brightest: float) -> np.ndarray:
    """Where the volume's box cuts the object, the cut shows the values, like a slice."""
    hit = ~np.isnan(found[..., 3])
    diffuse, gloss = illuminate(*found[hit, :3].T)
    colours = np.zeros((*hit.shape, 4), np.float32)
    colours[hit] = np.column_stack([diffuse[:, None] * _SURFACE + gloss[:, None], np.ones_like(gloss)])
    cut = ~np.isnan(found[..., 4])
    shade = ((found[cut, 4] - level) / max(brightest - level, 1)).clip(0, 1)
    colours[cut, :3] = (0.25 + 0.75 * shade[:, None]) * (0.5 + 0.55 * colours[cut, :1])
    return colours


def depth_shadows(depth: np.ndarray) -> np.ndarray:
    """The share of light left in hollows and far away, from depths in pixels behind the centre.

    A pixel is in a hollow if it lies behind the mean of two opposite neighbours; a slope alone is none.
    """
    (height, width), side = depth.shape, min(depth.shape)
    reach = math.ceil(_HOLLOW_WIDTH * side)
    padded = np.pad(depth, reach, constant_values=np.nan)
    hollow = np.zeros_like(depth)
    for pair in range(_PAIRS):
        offset = cmath.rect(reach * (pair + 1) / _PAIRS, pair * _GOLDEN_ANGLE)
        x, y = round(offset.real), round(offset.imag)
        ahead, behind = (padded[reach + s * y :, reach + s * x :][:height, :width] for s in (1, -1))
        hollow += np.fmin(np.fmax((depth - (ahead + behind) / 2) / abs(offset), 0), 1)  # NaN gives 0
    for _ in range(2):  # or the shadows' edges would be jagged along the smoothed outlines
        rows = np.pad(hollow.T, ((1, 1), (0, 0)), "edge")
        hollow = (rows[:-2] + 2 * rows[1:-1] + rows[2:]) / 4
    far = np.fmin(np.fmax(depth / side + 0.25, 0), 1)
    return (1 - _FAR_DARKNESS * far) * (1 - _HOLLOW_DARKNESS / _PAIRS * hollow)


def outlines(depth: np.ndarray) -> np.ndarray:
    """The pixels beside a jump in depth, which one ray would leave jagged."""
    depth = np.nan_to_num(depth, nan=1e9)
    across, down = (np.abs(np.diff(depth, axis=axis)) > 6 for axis in (1, 0))
    marked = np.zeros(depth.shape, bool)
    marked[:, 1:] |= across
    marked[:, :-1] |= across
    marked[1:] |= down
    marked[:-1] |= down
    return marked
