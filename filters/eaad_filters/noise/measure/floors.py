"""Finds the floors, and the level of the noise before they act."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eaad_filters.noise.measure.estimates import Levels
from eaad_filters.noise.model.floors import Floor, magnitude_response
from eaad_filters.noise.model.level_map import LevelMap, neighbour_sum
from eaad_filters.noise.regions import Sample

RAYLEIGH_SKEWNESS = 2 * math.sqrt(math.pi) * (math.pi - 3) / (4 - math.pi) ** 1.5

_AT_FLOOR, _CLEAR_OF_FLOOR = 1.15, 1.4
"""Of a region's mean over its deviation, relative to pure noise's. Between them, signal and noise look
alike."""
_CLEAR_OF_LIMIT = 1.5
"""In deviations. From there on, clipping takes less than a tenth of the noise."""
_LEAST_FLOOR_CELLS, _LEAST_FLOOR_SHARE = 12, 0.02
_SLACK = np.array([0.035, 0.13])
"""By how much the relative deviation and the skewness may differ from Rayleigh's."""
_CHANCE_RISE, _HIGHEST_NOISE = 1.25, 3.6
"""Over the mean of pure noise, for a cell and for a voxel. One voxel in 25,000 passes the latter."""
_MOST_ZEROS = 0.05
_LEAST_DOUBT = 0.05
_EVEN = 0.06
"""In octaves: a level that departs less from its median is taken to be the same everywhere."""


def with_map(floors: list[Floor], levels: Levels, places: list[np.ndarray]) -> list[Floor]:
    """From the nodes that are clear of the limits. Near one, clipping itself has weakened the noise."""
    clear = levels.live
    for floor in floors:
        clear = clear & ((levels.means - floor.limit) / floor.level > _CLEAR_OF_LIMIT)
    if not floors or clear.sum() < _LEAST_FLOOR_CELLS:
        return floors
    smooth = LevelMap.smoothed(levels.logs, np.where(clear, levels.doubts, np.inf), places, rounds=3).logs
    smooth -= np.median(smooth[clear])
    if np.median(abs(smooth[clear])) < _EVEN:
        return floors
    return [replace(floor, map=LevelMap(smooth, places)) for floor in floors]


def has_rayleigh_background(sample: Sample, levels: Levels, black: float) -> bool:
    """Whether a fair part of the volume is distributed just as the magnitude of pure noise is."""
    response, axes = magnitude_response(1), (1, 2, 3)
    dark = levels.live & (_local_ratios(levels, black, axes)[1] < _AT_FLOOR * response.ratios[0])
    own = levels.means - black
    for _ in range(3):  # cells on the object's rim are dark on the whole, but not pure
        means = _local_mean(own, dark, axes)
        dark &= own < (1 + _CHANCE_RISE) / 2 * means
    if dark.sum() < max(_LEAST_FLOOR_CELLS, _LEAST_FLOOR_SHARE * levels.live.sum()):
        return False
    moments = np.zeros(5)
    for brick, chosen, local in zip(sample.bricks, dark, means, strict=True):
        index = sample.grid.cell_of_each_voxel(brick.corner)
        single = brick.values if brick.difference is None else brick.values + brick.difference
        values = ((single - black) / local.clip(1e-9)[index])[chosen[index]]
        if len(values := values[values < _HIGHEST_NOISE]):
            moments += (
                len(values),
                values.sum(),
                (squares := values**2).sum(),
                (squares * values).sum(),
                (values < 1e-3).sum(),
            )
    _, mean, square, cube, zeros = moments / moments[0]
    variance = max(square - mean**2, 1e-12)
    shape = math.sqrt(variance) / max(mean, 1e-12), (cube - 3 * mean * variance - mean**3) / variance**1.5
    slack = _SLACK + 3 * np.sqrt(np.array([0.2, 6]) / moments[0])
    return bool(
        zeros < _MOST_ZEROS
        and (abs(np.subtract(shape, (1 / response.ratios[0], RAYLEIGH_SKEWNESS))) < slack).all()
    )


def magnitude_floor(levels: Levels, places: list[np.ndarray], black: float, coils: int) -> Floor:
    """From the observed deviation at the nodes of a lattice."""
    response = magnitude_response(coils)
    means, ratios = _local_ratios(levels, black, (0, 1, 2))
    dark = levels.live & (ratios < _AT_FLOOR * response.ratios[0]) & (means > 0)
    bright = levels.live & (ratios > _CLEAR_OF_FLOOR * response.ratios[0])
    # In the dark the mean itself gives the level, and far more exactly than the deviation does.
    if dark.sum() >= _LEAST_FLOOR_CELLS:
        # Faint tissue passes for dark too, and can only raise the mean.
        level = float(np.quantile(means[dark], 0.1)) / response.means[0]
        expected = level * np.interp(means / level, response.means, response.deviations)
        misses = (levels.logs - np.log2(expected))[levels.live]
        if abs(middle := np.median(misses)) < 3 * _EVEN and np.median(abs(misses - middle)) < _EVEN:
            return Floor(black, response, float(f"{level:.4g}"))
    logs = levels.logs - np.log2(np.interp(ratios, response.ratios, response.deviations))
    logs = np.where(dark, np.log2(means.clip(1e-9) / response.means[0]), logs)
    known = dark | bright if (dark | bright).any() else levels.live
    doubts = np.where(known, np.hypot(np.where(dark, 0, levels.doubts), _LEAST_DOUBT), np.inf)
    smooth = LevelMap.smoothed(logs, 10 * doubts, places, rounds=6).logs
    if np.median(abs(smooth[known] - np.median(smooth[known]))) < _EVEN:
        return Floor(black, response, float(f"{2 ** np.median(logs[known]):.4g}"))
    typical = round(float(np.log2(np.exp2(2 * smooth[levels.live], dtype=float).mean()) / 2), 4)
    return Floor(black, response, 2**typical, LevelMap(smooth - np.float32(typical), places))


def _local_ratios(levels: Levels, black: float, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The intensity around each cell, and that over the deviation."""
    own, deviations = levels.means - black, np.exp2(levels.logs.clip(-60))
    around = _local_mean(own, levels.live, axes)
    # A bright neighbour, such as one with a thin vessel, says nothing of a dark cell.
    usual = levels.live & (own < _CHANCE_RISE * around)
    means = np.where(usual, _local_mean(own, usual, axes), own)
    return means, means / deviations


def _local_mean(values: np.ndarray, chosen: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    return neighbour_sum(values * chosen, axes) / neighbour_sum(1.0 * chosen, axes).clip(1)
