"""Finds the intensity range that 0..255 grey levels stand for."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from eaad_filters.core.blocks import Probe, T
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import every, sampling_stride, values_inside

_TAIL_SHARE = 1000
_LEAST_TAIL = 16
_FENCE = 0.25


def intensity_range(scene: Scene, name: str) -> tuple[float, float]:
    """The least and greatest value inside, leaving out hot and cold voxels.

    Those are the values more than a quarter of the bulk's width beyond the bulk, which is all but the
    outer thousandth on each side. So data that fills 0..255 gets exactly that range.
    """
    if not scene.voxels_inside:
        return 0.0, 0.0
    stride = sampling_stride(scene.voxels_inside, scene.grid.shape[0] * scene.grid.shape[1])
    low, high = _bulk(
        np.concatenate(list(_scan(scene, name, lambda values, span: every(values, stride, span))))
    )
    if low == high:
        # A sparse volume: the few voxels that differ from the background are the data.
        level = low
        others = np.concatenate(list(_scan(scene, name, lambda values, span: values[values != level])))
        low, high = _bulk(others) if len(others) else (level, level)
        low, high = min(low, level), max(high, level)
    margin = _FENCE * high - _FENCE * low
    floor, ceiling = np.float64(low - margin), np.float64(high + margin)

    def extremes(values: np.ndarray, span: range) -> tuple[float, float]:
        if len(values) and not (floor <= (least := values.min()) and (most := values.max()) <= ceiling):
            values = values[(floor <= values) & (values <= ceiling)]
            least, most = (values.min(), values.max()) if len(values) else (0, 0)
        return (float(least), float(most)) if len(values) else (low, high)

    lows, highs = zip(*_scan(scene, name, extremes), strict=True)
    return min(lows), max(highs)


def _bulk(values: np.ndarray) -> tuple[float, float]:
    tail = min(max(len(values) // _TAIL_SHARE, _LEAST_TAIL), len(values) // 50)
    ordered = np.partition(values, [tail, len(values) - 1 - tail])
    return float(ordered[tail]), float(ordered[-1 - tail])


def _scan(scene: Scene, name: str, summarise: Callable[[np.ndarray, range], T]) -> Iterator[T]:
    return scene.scan(
        Probe([name, *scene.inside], lambda block, span: summarise(values_inside(block)[0], span))
    )
