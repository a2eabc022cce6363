"""Kindlmann and Durkin's histogram of value against gradient magnitude, in which each boundary is an arc."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eaad.volumes.grids import grid_of
from eaad_filters.calculus.bcc import voxel_length
from eaad_filters.calculus.derivatives import gradient
from eaad_filters.compiler.expr import Expr, sqrt
from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.greyscale import INPUT, GreyScale, enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.statistics import formula_fields, sample, values_inside
from eaad_formats import Volume

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 160, 256
"""Of gradient magnitude and of value."""
_LEAST_LEVELS = 16


@dataclass(frozen=True)
class Histograms:
    counts: list[np.ndarray]
    """For each volume, indexed [gradient magnitude, value]."""
    values: tuple[float, float]
    steepest: float


class _Slopes:
    def __init__(self, volume: Volume, threads: int) -> None:
        grid = grid_of(volume.header)
        self.scene = MemoryScene(grid, threads, **{INPUT: volume.data.T})
        self.scale: GreyScale = enter_grey_levels(self.scene)
        slope = gradient(U, grid)
        self.magnitude: Expr = sqrt(slope.dot(slope)) * voxel_length(grid)
        values, magnitudes = sample(self.scene, U.here, self.magnitude)
        sloping, gaps = magnitudes[magnitudes > 0], np.diff(np.unique(values))
        self.steepest = 1.2 * float(np.quantile(sloping, 0.999)) * self.scale.step if len(sloping) else 0.0
        self.quantum = float(np.median(gaps)) * self.scale.step if len(gaps) >= _LEAST_LEVELS else 0.0
        """The step between values, as of integers or photon counts."""

    def count(self, low: float, high: float, steepest: float) -> np.ndarray:
        scale, quantum = self.scale, self.quantum

        def tally(block: Block, planes: range) -> np.ndarray:
            value, slope = (each.astype(np.float64) * scale.step for each in values_inside(block))
            # Values are spread over their step, or they would show as stripes.
            random = np.random.default_rng(planes.start)
            value += quantum * random.uniform(-0.5, 0.5, len(value))
            slope = abs(slope + quantum * random.uniform(-0.25, 0.25, len(value)))
            row = np.floor(slope * (_BINS[0] / steepest))
            column = np.floor((value + (scale.low - low)) * (_BINS[1] / (high - low)))
            shown = (row < _BINS[0]) & (column >= 0) & (column < _BINS[1])
            bins = (row * _BINS[1] + column)[shown].astype(np.intp)
            return np.bincount(bins, minlength=_BINS[0] * _BINS[1]).reshape(_BINS)

        return sum(
            self.scene.scan(Probe(formula_fields(self.scene, U.here, self.magnitude), tally)),
            np.zeros(_BINS, np.int64),
        )


def gradient_histograms(
    volumes: Sequence[Volume], window: tuple[float, float] | None = None, threads: int = 1
) -> Histograms:
    """Histograms of 3D volumes in shared bins. The gradient is per voxel of the smallest spacing."""
    measured = [_Slopes(volume, threads) for volume in volumes]
    low, high = min(each.scale.low for each in measured), max(each.scale.high for each in measured)
    margin = 0.01 * (high - low) or max(1.0, 1e-3 * abs(low))
    margin = max(margin, *(each.quantum / 2 for each in measured))
    low, high = window or (low - margin, high + margin)
    steepest = max(each.steepest for each in measured) or 1.0
    return Histograms([each.count(low, high, steepest) for each in measured], (low, high), steepest)


def draw_histograms(row: Sequence[Axes], histograms: Histograms, titles: Sequence[str]) -> None:
    """Darker is more, on the scale log10(count + 1)."""
    shades = [np.log10(counts + 1) for counts in histograms.counts]
    # A background's one huge bin would leave the arcs pale.
    darkest = max(float(np.quantile(each[each > 0], 0.995)) if each.any() else 1.0 for each in shades)
    extent = *histograms.values, 0, histograms.steepest
    for axes, shade, title in zip(row, shades, titles, strict=True):
        axes.imshow(shade, cmap="gray_r", vmin=0, vmax=darkest, origin="lower", extent=extent, aspect="auto")
        axes.set_xlabel("value")
        axes.set_title(title, size=9)
        axes.locator_params(nbins=5)
        axes.spines[:].set(visible=True)
