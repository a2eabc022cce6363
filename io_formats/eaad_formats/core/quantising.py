"""Real values as integers with a slope and an intercept, so that none is clipped."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from eaad_formats.core.errors import Refusal
from eaad_formats.core.volume import Scaling

_FLOAT32_HOLDS = float(np.finfo(np.float32).smallest_subnormal), float(np.finfo(np.float32).max)


def fitting_scaling(blocks: Iterable[np.ndarray], dtype: np.dtype) -> Scaling:
    """Whole numbers that fit stay as they are, and zero stays zero. Both figures are exact in float32."""
    low, high, whole = np.inf, -np.inf, True
    for block in blocks:
        if not np.isfinite(block).all():
            raise Refusal(f"{dtype} has no room for its NaN or infinite voxels. Leave out --pack.")
        low, high = min(low, float(block.min())), max(high, float(block.max()))
        whole = whole and np.array_equal(block, np.rint(block))
    if 0 < max(-low, high) < _FLOAT32_HOLDS[0] or max(-low, high) > _FLOAT32_HOLDS[1]:
        raise Refusal("its values are beyond what a slope of 32 bits can scale. Leave out --pack.")
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    if whole and least <= low <= high <= most:
        return Scaling(dtype, 1.0, 0.0)
    if low <= 0 <= high and (least or not low):
        return Scaling(dtype, _rounded_up(max(-low, high) / most), 0.0)
    if low <= 0 <= high:  # A power of two, so that a whole number of steps is exact.
        slope = float(2 ** np.ceil(np.log2((high - low) / (most - 1))))
        return Scaling(dtype, slope, float(np.floor(low / slope) * slope))
    intercept = float(np.float32((low + high) / 2)) if least else -_rounded_up(-low)
    return Scaling(dtype, _rounded_up(max(high - intercept, intercept - low) / most), intercept)


def _rounded_up(value: float) -> float:
    return float(np.nextafter(np.float32(value), np.float32(np.inf)))


def quantised(blocks: Iterable[np.ndarray], scaling: Scaling) -> Iterator[np.ndarray]:
    limits = np.iinfo(scaling.dtype)
    for block in blocks:
        steps = np.rint((block.astype(np.float64) - scaling.intercept) / scaling.slope)
        yield steps.clip(limits.min, limits.max).astype(scaling.dtype)
