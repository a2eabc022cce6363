"""How the noise of neighbouring voxels is correlated, taken as a product of one function for each axis."""

from __future__ import annotations

import numpy as np

from filters.noise.blocks import Blocks, block_means, part

Correlation = list[list[float]]
"""For x, y and z, the coefficients at lags 1, 2, ...; an empty list where there is none."""

_STRATA = 8
_LEAST_STRATUM = 12
_FLAT_SHARE = 0.25
_LEAST_CORRELATION = 0.1
_NEGLIGIBLE = 0.03
_MOST_LAGS = 5


def white() -> Correlation:
    return [[], [], []]


def measure_correlation(blocks: Blocks) -> Correlation:
    """Differences across an axis remove most anatomy, and leave the noise's correlation along it."""
    if len(blocks.axes) < 2 or not len(blocks):
        return white()
    found = [(_coefficients(flat), flat) for flat in _flattest_of_each_intensity(blocks)]
    # Anatomy only ever adds correlation, so the strata with less of it are the ones to believe.
    found.sort(key=lambda each: sum(lags[0] for lags in each[0] if len(lags)))
    believed = found[len(found) // 8 : (len(found) + 1) // 2]
    chance = 4 / np.sqrt(sum(flat.values.size for _, flat in believed) / 4)
    axes = [np.mean(lags, axis=0) for lags in zip(*(each for each, _ in believed), strict=True)]
    if not any(len(lags) and lags[0] > max(_LEAST_CORRELATION, chance) for lags in axes):
        return white()
    return [_significant(lags, max(_NEGLIGIBLE, chance / 2)) for lags in reversed(axes)]


def covariance_matrix(lags: list[float], size: int) -> np.ndarray:
    """Of `size` voxels in a row, for noise of variance 1."""
    places = np.arange(size)
    return np.array([1.0, *lags, *[0.0] * size])[abs(places[:, None] - places)]


def _flattest_of_each_intensity(blocks: Blocks) -> list[Blocks]:
    means = block_means(blocks.values)
    spreads = block_means(np.square(blocks.values - means))
    count = min(max(len(blocks) // _LEAST_STRATUM, 1), _STRATA)
    strata = np.array_split(np.argsort(means, kind="stable"), count)
    return [
        blocks.select(each[np.argsort(spreads[each], kind="stable")[: max(int(len(each) * _FLAT_SHARE), 4)]])
        for each in strata
    ]


def _coefficients(blocks: Blocks) -> list[np.ndarray]:
    """For each array axis, from the variogram: its value at the longest lag is taken as the variance."""
    found = []
    for axis, side in enumerate(blocks.sides):
        detail = blocks.values
        for across in set(blocks.axes) - {axis}:
            detail = np.diff(detail, axis=across)
        lags = range(1, min(side - 1, _MOST_LAGS + 1) + 1)
        variogram = np.array(
            [
                np.square(part(detail, axis, lag) - part(detail, axis, 0, -lag)).mean(dtype=float)
                for lag in lags
            ]
        )
        found.append(1 - variogram[:-1] / max(_sill(variogram), 1e-30) if side > 2 else np.empty(0))
    return found


def _sill(variogram: np.ndarray) -> float:
    """Where it stops rising steeply. A slow rise after that is anatomy."""
    for lag in range(1, len(variogram)):
        if variogram[lag] < 1.06 * variogram[lag - 1]:
            return float(variogram[lag:][:2].mean())
    return float(variogram[-1])


def _significant(lags: np.ndarray, least: float) -> list[float]:
    kept: list[float] = []
    for value in lags:
        if value < least:
            break
        kept.append(round(float(value), 3))
    return kept
