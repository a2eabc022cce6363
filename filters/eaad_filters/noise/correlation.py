"""How the noise of neighbouring voxels is correlated, taken as a product of one function for each axis.

Fine anatomy is correlated too. Noise differs from it in two ways: its detail is Gaussian and equally strong
everywhere, while that of anatomy is sparse; and it accounts for all the variance of the flattest blocks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from eaad_filters.noise.blocks import Blocks, block_means, part, spread

Correlation = list[list[float]]
"""For x, y and z, the coefficients at lags 1, 2, ...; an empty list where there is none."""

_STRATA = 8
_LEAST_STRATUM = 32
_FLAT_SHARE = 0.25
_LEAST_FLAT = 8
_ALIKE = 1.35
_CELL_SPREADS = (3, 1.5)
"""Of the flattest cells' variance. The first takes nearly all of pure noise; the second, fewer edges."""
_MOST_BLOCKS = 96
_LONGEST_LAG = 6
_LEAST_CORRELATION = 0.1
_MOST_CORRELATION = 0.92
_STRONG = 0.15
"""The share of the finest detail, against that of white noise, below which correlation is strong."""
_LEAST_PROOF = 16
"""In blocks."""
_NEGLIGIBLE = 0.03
_MOST_DOUBT = 3.0
_NEARLY_GAUSSIAN = 1.12
_SPARSE = 1.2
_EXPLAINED = 1.5
"""Below this excess, noise accounts for the flattest blocks."""
_MARKED = 0.4
_LEVEL = 1.06
"""A variogram that rises by less than this factor has reached its sill."""


@dataclass(frozen=True)
class _Stratum:
    """The flattest blocks of one range of intensity."""

    blocks: Blocks
    lags: list[np.ndarray]
    """For each array axis."""
    power: float
    """Of the difference along every axis."""
    sparseness: float
    """That difference's kurtosis, over a Gaussian's."""
    excess: float
    """The blocks' variance, over what noise of that power and correlation would explain."""
    skewness: float
    """Of a typical block's values. Bright spots on a dark ground can pass for smooth noise in all else."""

    @property
    def is_pure(self) -> bool:
        """Interpolation makes noise a little sparse, and a white part adds excess; anatomy does both."""
        most_excess = np.interp(self.sparseness, (1.05, 1.1, 1.3), (2 * _MOST_DOUBT, 1.6, 1.2))
        spotted = self.sparseness > _SPARSE and abs(self.skewness) > 1
        return bool(0.9 < self.sparseness < 2 and 0.8 < self.excess < most_excess and not spotted)

    @property
    def neighbours(self) -> float:
        return _neighbours(self.lags)

    @property
    def doubt(self) -> float:
        """1 for pure noise."""
        return self.sparseness * max(self.excess, 1)


def white() -> Correlation:
    return [[], [], []]


@dataclass(frozen=True)
class Texture:
    correlation: Correlation = field(default_factory=white)
    intensities: tuple[float, ...] = (0.0,)
    doubts: tuple[float, ...] = (0.0,)
    """At those intensities: how much less the flattest blocks look like this noise than they do at best."""


def measure_texture(blocks: Blocks, cells: Blocks) -> Texture:
    texture = _texture_of_blocks(blocks)
    return texture if any(texture.correlation) else _texture_of_cells(cells)


def _texture_of_cells(cells: Blocks) -> Texture:
    """Where no block is free of edges, cells may be. They show only short correlation, and must be pure."""
    if len(cells.axes) < 3 or min(cells.sides) < 4 or len(cells) < _LEAST_STRATUM:
        return Texture()
    means = block_means(cells.values)
    spreads = block_means(np.square(cells.values - means))
    for factor in _CELL_SPREADS:
        flat = np.flatnonzero(spreads <= factor * np.quantile(spreads, 0.05))
        found = _examine(cells.select(flat[spread(len(flat), 8 * _MOST_BLOCKS)]))
        if not found or len(flat) < _LEAST_STRATUM or found.sparseness > _NEARLY_GAUSSIAN:
            continue
        plain = _variograms(found.blocks, 0)
        lags = [_coefficients(variogram) for variogram in plain]
        # Anatomy would add more to the plain variograms than to those of the differences.
        agreed = abs(_neighbours(lags) - found.neighbours) < 3 * _LEAST_CORRELATION < found.neighbours
        if agreed and all(_levels_off(each, 2) for each in plain):
            return Texture([_significant(each, _NEGLIGIBLE) for each in reversed(lags)])
    return Texture()


def _texture_of_blocks(blocks: Blocks) -> Texture:
    if len(blocks.axes) < 2 or not len(blocks):
        return Texture()
    strata = [each for each in map(_examine, _flattest_of_each_intensity(blocks)) if each]
    if any(each.doubt < _MOST_DOUBT for each in strata):
        chosen = _typical([each for each in strata if each.doubt < _MOST_DOUBT + 1])
        lags = chosen.lags
    elif gaussian := [each for each in strata if each.sparseness < _NEARLY_GAUSSIAN]:
        # No block is flat, but the finest detail is noise: suppress the anatomy harder.
        chosen = min(gaussian, key=lambda each: each.doubt)
        lags = [_coefficients(variogram) for variogram in _variograms(chosen.blocks, 2)]
    else:
        return Texture()
    chance = 8 / math.sqrt(chosen.blocks.values.size)
    if not any(len(each) and each[0] > max(_LEAST_CORRELATION, chance) for each in lags):
        return Texture()
    plain = _variograms(chosen.blocks, 0)
    # A faint white part adds excess only to noise that is strongly correlated. Otherwise it is anatomy.
    explained = chosen.excess < _EXPLAINED or any(each[:1].sum() > _MARKED for each in chosen.lags)
    if explained and chosen.doubt < 2 * _MOST_DOUBT and all(map(_levels_off, plain)):
        # There is no anatomy to suppress, and differences would overrate a white part such as rounding.
        lags = [_coefficients(variogram) for variogram in plain]
    elif not any(_levels_off(each, 2) for each in _variograms(chosen.blocks, 1) if len(each)):
        return Texture()  # a smooth signal
    elif not explained and chosen.sparseness > _SPARSE:
        return Texture()
    elif not explained:
        # Anatomy is left. Higher differences see less of it, but the same correlation of the noise.
        harder = [_coefficients(variogram) for variogram in _variograms(chosen.blocks, 2)]
        lags = min(lags, harder, key=_neighbours)
    if not _proven(strata, lags):
        return Texture()
    return Texture(
        [_significant(each, max(_NEGLIGIBLE, chance / 2)) for each in reversed(lags)],
        tuple(float(each.blocks.values.mean(dtype=float)) for each in strata),
        tuple(max(each.doubt / chosen.doubt - 1, 0) for each in strata),
    )


def _neighbours(lags: list[np.ndarray]) -> float:
    """The correlations at lag 1, summed over the axes."""
    return float(sum(each[0] for each in lags if len(each)))


def _proven(strata: list[_Stratum], lags: list[np.ndarray]) -> bool:
    """Strong correlation makes faint detail stand for much noise, so a mistake would erase anatomy."""
    neighbours = sorted(each[0] for each in lags if len(each))
    if not neighbours or neighbours[-2:][0] > _MOST_CORRELATION:
        return False
    if math.prod(1 - each for each in neighbours) > _STRONG:
        return True
    if sum(len(each) == _LONGEST_LAG - 1 and each[-1] > _NEGLIGIBLE for each in lags) > 1:
        return False  # it outlasts a block, as a wave does
    return sum(len(each.blocks) for each in strata if each.is_pure) >= _LEAST_PROOF


def _flattest_of_each_intensity(blocks: Blocks) -> list[Blocks]:
    means = block_means(blocks.values)
    spreads = block_means(np.square(blocks.values - means))
    count = min(max(len(blocks) // _LEAST_STRATUM, 1), _STRATA)
    chosen = []
    for members in np.array_split(np.argsort(means, kind="stable"), count):
        ordered = members[np.argsort(spreads[members], kind="stable")]
        flat = ordered[: max(int(len(members) * _FLAT_SHARE), _LEAST_FLAT)]
        # Among blocks of pure noise, the flattest are those whose correlation is low by chance.
        alike = members[spreads[members] <= _ALIKE * np.median(spreads[flat])]
        chosen.append(alike[spread(len(alike), _MOST_BLOCKS)] if len(alike) > len(flat) else flat)
    return [blocks.select(each) for each in chosen]


def _examine(blocks: Blocks) -> _Stratum | None:
    detail = np.square(_differences(blocks.values, blocks.axes, 1), dtype=float)
    if not (power := float(detail.mean())):
        return None
    lags = [_coefficients(variogram) for variogram in _variograms(blocks, 1)]
    gain = math.prod(2 * (1 - (lags[axis][0] if len(lags[axis]) else 0)) for axis in blocks.axes)
    centred = (blocks.values - block_means(blocks.values)).astype(float)
    squares = np.square(centred)
    skewness = float(
        np.median((squares * centred).mean((0, 1, 2)) / squares.mean((0, 1, 2)).clip(1e-30) ** 1.5)
    )
    sparseness = float(np.square(detail).mean()) / power**2 / 3
    return _Stratum(blocks, lags, power, sparseness, float(squares.mean()) * gain / power, skewness)


def _typical(strata: list[_Stratum]) -> _Stratum:
    """The purest of those near the median correlation. Strong noise counts for more, as in the result."""
    strata = sorted(strata, key=lambda each: each.neighbours)
    weights = np.cumsum([math.sqrt(each.power) / each.doubt**3 for each in strata])
    median = strata[int(np.searchsorted(weights, weights[-1] / 2))]
    near = [each for each in strata if abs(each.neighbours - median.neighbours) < _LEAST_CORRELATION]
    return min(near, key=lambda each: each.doubt)


def _differences(values: np.ndarray, axes: list[int], order: int) -> np.ndarray:
    for axis in axes:
        values = np.diff(values, min(order, values.shape[axis] - 1), axis)
    return values


def _variograms(blocks: Blocks, order: int) -> list[np.ndarray]:
    """Along each array axis. Differences across it remove anatomy, and keep the noise's correlation."""
    found = []
    for axis, side in enumerate(blocks.sides):
        detail = _differences(blocks.values, [each for each in blocks.axes if each != axis], order)
        steps = (
            part(detail, axis, lag) - part(detail, axis, 0, -lag)
            for lag in range(1, min(side - 1, _LONGEST_LAG) + 1)
        )
        found.append(np.array([np.square(step).mean(dtype=float) for step in steps]))
    return found


def _levels_off(variogram: np.ndarray, slack: int = 1) -> bool:
    return len(variogram) < 3 or variogram[-1] < _LEVEL**slack * variogram[-2]


def _coefficients(variogram: np.ndarray) -> np.ndarray:
    """Up to where it stops rising steeply. A slow rise after that is anatomy."""
    if len(variogram) < 2 or not variogram[-1]:
        return np.empty(0)
    level = np.flatnonzero(variogram[1:] < _LEVEL * variogram[:-1])
    end = level[0] + 1 if len(level) else len(variogram) - 1
    return 1 - variogram[:end] / max(variogram[end : end + 2].mean(), 1e-30)


def _significant(lags: np.ndarray, least: float) -> list[float]:
    count = max(np.flatnonzero(abs(lags) >= least), default=-1) + 1
    return [round(float(value), 3) for value in lags[:count].clip(-0.9, 0.99)]
