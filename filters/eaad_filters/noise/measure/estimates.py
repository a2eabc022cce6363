"""Runs the gauge: on a sample for what holds everywhere, and on the whole volume for the level."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.cells import CellGrid, Cells
from eaad_filters.noise.measure import network as gauge
from eaad_filters.noise.measure.seams import Seams, without_seams
from eaad_filters.noise.measure.weights import TrainedGauge
from eaad_filters.noise.model.spectrum import LEAST_VARIANCE, Spectrum
from eaad_filters.noise.regions import Brick, Sample, Transform, brick_fields
from eaad_filters.solver.scene import Scene

_CELLS_AT_ONCE = 2048
"""So that the network's arrays stay in the processor's cache."""
_MOST_NODES = 2**21
"""Of a map. In a larger volume a node stands for several cells."""
_LOUDER = 0.2
"""In octaves, between the level of a brick and that of the volume."""
_OUTLIER = 30
"""Of a coefficient's energy over its median. Gaussian noise passes it once in 5,000 times."""


@dataclass(frozen=True)
class Levels:
    """The noise in some cells. The arrays have one shape."""

    logs: np.ndarray
    """log2 of the standard deviation."""
    doubts: np.ndarray
    """The error to expect in that; infinite where a cell says nothing."""
    means: np.ndarray
    """The grey level, before any transform."""

    @property
    def live(self) -> np.ndarray:
        return np.isfinite(self.doubts)

    @property
    def typical(self) -> float:
        """The standard deviation, as a root mean square."""
        return float(f"{math.sqrt(np.exp2(2 * self.logs[self.live]).mean()):.4g}")

    @property
    def unevenness(self) -> float:
        """By how much one level for all cells would be off, as far as the gauge can tell."""
        logs, doubts = self.logs[self.live], self.doubts[self.live]
        return float(np.mean(np.hypot(logs - np.median(logs), doubts))) if len(logs) else math.inf

    def arrays(self) -> np.ndarray:
        return np.stack([self.logs, self.doubts, self.means])


class Gauging:
    """One look at a sample, through a transform of the intensities if one is given."""

    def __init__(
        self,
        sample: Sample,
        spacing: Sequence[float],
        transform: Transform | None = None,
        quietest: float = 0.0,
    ) -> None:
        """Cells that vary less than `quietest` count as masked."""
        self._sample = sample
        self._reader = _Reader(sample, spacing, transform, quietest)
        groups = self._reader.groups(sample.bricks)
        seen, cells = zip(*map(self._reader.glance, groups), strict=True)
        self.energies = np.concatenate([each.energies[each.live][:, :64] for each in cells])
        """Of the cosine transforms of the cells that are live."""
        whole = gauge.Glance(*(np.concatenate(each, axis=1) for each in zip(*seen, strict=True)))
        self._summary = gauge.summarise(self._reader.network, whole)
        readings = [self._reader.read(each, self._summary) for each in seen]
        self._reading = gauge.Reading(*(np.concatenate(each, axis=1) for each in zip(*readings, strict=True)))
        self.levels = _levels(self._reading, whole, np.concatenate([each.means for each in cells]))
        """For [brick, z, y, x]."""

    @property
    def shows_noise(self) -> bool:
        """The less is known of its level, the better must be the odds that there is any."""
        doubts = self.levels.doubts[self.levels.live]
        return bool(len(doubts) and self._summary.noisy.item() > np.median(doubts))

    def spectrum(self) -> tuple[Spectrum, float]:
        """And log2 of the factor by which the noise is stronger than the cells' levels say."""
        grid, bricks, transform = self._sample.grid, self._sample.bricks, self._reader.transform
        some = slice(None), *grid.spaced(len(bricks))
        energies = np.stack(
            [grid.block_energies(each.corner, each.evidence(transform), some[1:]) for each in bricks]
        )
        energies *= TrainedGauge.exp2(-2 * self.levels.logs[some].clip(-30, 30))[..., np.newaxis]
        live = self.levels.live[some]
        if not live.any():
            return Spectrum(), 0.0
        if not self._sample.is_repeated:
            frequencies = np.stack(
                np.meshgrid(*(np.arange(side) / side for side in grid.block), indexing="ij"), -1
            )
            blocks = energies[live][np.newaxis], self._reading.attention[0][some][live][np.newaxis]
            logs = gauge.read_spectrum(self._reader.network, *blocks, self._summary, np.float32(frequencies))
            variances = np.exp2(logs[0], dtype=float)
        else:
            variances = _mean_energies(energies[live].astype(float), grid.block)
        power = float(variances.mean())
        return Spectrum(np.maximum(variances / power, LEAST_VARIANCE).round(4)), math.log2(power) / 2

    def everywhere(self, scene: Scene, thorough: bool = True) -> tuple[Levels, list[np.ndarray]]:
        """The levels on a lattice of nodes [z, y, x], and the nodes' places along each axis.

        Unless it is `thorough`, only the sample's nodes get a level.
        """
        grid, reader, summary = self._sample.grid, self._reader, self._summary
        nodes = _Nodes(grid)
        sampled = [brick.corner for brick in self._sample.bricks]
        known = [nodes.sums(sampled, self.levels)]
        if self._sample.complete or not thorough:
            return nodes.levels(known)
        layers = {grid.voxels_of((first, 0, 0))[0]: first for first in grid.corners[0]}

        def of_layer(block: Block, planes: range) -> _Sums:
            bricks = [
                Brick.of(block, grid, corner)
                for corner in grid.layer(layers[planes])
                if corner not in sampled
            ]
            bricks, found = [each for each in bricks if each.is_varied], [np.empty((3, 0, *grid.brick))]
            for group in reader.groups(bricks):
                seen, cells = reader.glance(group)
                found.append(_levels(reader.read(seen, summary), seen, cells.means).arrays())
            return nodes.sums([each.corner for each in bricks], Levels(*np.concatenate(found, axis=1)))

        return nodes.levels(
            itertools.chain(known, scene.scan(Probe(brick_fields(scene), of_layer), list(layers)))
        )


class _Reader:
    def __init__(
        self, sample: Sample, spacing: Sequence[float], transform: Transform | None, quietest: float
    ) -> None:
        grid, self._darkest, self._least_energy = sample.grid, sample.darkest, quietest**2
        self.grid, self.transform, self.network = grid, transform, TrainedGauge(grid.present)
        self._about = np.array(gauge.circumstances(grid.shape, spacing[::-1]), np.float32).reshape(
            1, 1, 1, 1, 1, -1
        )

    def groups(self, bricks: Sequence[Brick]) -> list[Sequence[Brick]]:
        size = max(_CELLS_AT_ONCE // math.prod(self.grid.brick), 1)
        return [bricks[start : start + size] for start in range(0, len(bricks), size)]

    def glance(self, bricks: Sequence[Brick]) -> tuple[gauge.Glance, Cells]:
        found = (brick.examine(self.grid, self.transform, self._darkest) for brick in bricks)
        cells = Cells(*map(np.stack, zip(*found, strict=True)))
        cells = cells._replace(live=cells.live & (cells.energies[..., -1] >= self._least_energy))
        live = cells.live[np.newaxis, ..., np.newaxis].astype(np.float32)
        heights = cells.heights[np.newaxis, ..., np.newaxis]
        return gauge.glance(self.network, cells.energies[np.newaxis], heights, live, self._about), cells

    def read(self, seen: gauge.Glance, summary: gauge.Summary) -> gauge.Reading:
        """The rest of the volume misleads where a brick is much louder, as amid a quiet background.

        So such a brick is also read as a volume of its own, and the surer reading prevails.
        """
        reading = gauge.read(self.network, seen, summary)
        alone = gauge.Glance(*(each.swapaxes(0, 1) for each in seen))
        own = gauge.summarise(self.network, alone)
        louder = ((own.level - summary.level > _LOUDER) & (own.noisy > 0)).ravel()
        if louder.any():
            alone = gauge.Glance(*(part[louder] for part in alone))
            own = gauge.Summary(*(part[louder] for part in own))
            level, doubt, _ = (each[:, 0] for each in gauge.read(self.network, alone, own))
            share = 1 / (1 + TrainedGauge.exp2(4 * (doubt - reading.doubt[0, louder])))
            reading.level[0, louder] += share * (level - reading.level[0, louder])
            reading.doubt[0, louder] += share * (doubt - reading.doubt[0, louder])
        return reading


def _levels(reading: gauge.Reading, seen: gauge.Glance, means: np.ndarray) -> Levels:
    logs, doubts, live = (each[0, ..., 0].astype(float) for each in (reading.level, reading.doubt, seen.live))
    return Levels(logs, np.where(live, np.exp2(doubts), np.inf), means.astype(float))


def _mean_energies(energies: np.ndarray, block: tuple[int, ...]) -> np.ndarray:
    """Of pure noise. What moved between two acquisitions is no part of it."""
    means = np.minimum(energies, _OUTLIER * np.median(energies, axis=0)).mean(axis=0).reshape(block)
    # The blocks' mean was left out, and is taken to be like the lowest frequencies.
    means[0, 0, 0] = np.mean([means.take(1, axis)[0, 0] for axis in range(3) if block[axis] > 1])
    return means + 1e-12


_Sums = tuple[np.ndarray, np.ndarray]
"""Nodes by their flat index; and for each the sum of the weights, of the weighted logs and means, and the
count."""


class _Nodes:
    """Gathers the cells' levels on a lattice of bounded size."""

    def __init__(self, grid: CellGrid) -> None:
        self._grid = grid
        long_axes = max(sum(count > 1 for count in grid.counts), 1)
        step = math.ceil((math.prod(grid.counts) / _MOST_NODES) ** (1 / long_axes))
        self._of_cell = [np.arange(count) // step for count in grid.counts]
        self._shape = tuple(int(each[-1]) + 1 for each in self._of_cell)

    def sums(self, corners: Sequence[tuple[int, int, int]], levels: Levels) -> _Sums:
        parts = (
            [nodes[part] for nodes, part in zip(self._of_cell, self._grid.cells_of(each), strict=True)]
            for each in corners
        )
        places = np.array([np.ravel_multi_index(np.ix_(*each), self._shape) for each in parts], np.int64)
        live = levels.live.ravel()
        nodes, which = np.unique(places.ravel()[live], return_inverse=True)
        logs, doubts, means = levels.arrays().reshape(3, -1)[:, live]
        return nodes, np.array(
            [np.bincount(which, each) for each in (doubts**-2, logs / doubts**2, means, 1 + 0 * logs)]
        )

    def levels(self, parts: Iterable[_Sums]) -> tuple[Levels, list[np.ndarray]]:
        totals = np.zeros((4, math.prod(self._shape)))
        for nodes, sums in parts:
            totals[:, nodes] += sums
        weights, logs, means, counts = totals.reshape(4, *self._shape)
        doubts = np.where(counts, np.sqrt(counts / weights.clip(1e-30)), np.inf)
        places = [
            np.bincount(nodes, at) / np.bincount(nodes)
            for nodes, at in zip(self._of_cell, self._grid.centres, strict=True)
        ]
        logs = without_seams(logs / weights.clip(1e-30), doubts, self._seams())
        return Levels(logs, doubts, means / counts.clip(1)), places

    def _seams(self) -> list[Seams]:
        """Bricks may overlap by a cell, or leave one out."""
        return [
            [
                (int(nodes[min(first + side, second)]) - 1, int(nodes[max(first + side, second) - 1]) + 1)
                for first, second in itertools.pairwise(corners)
            ]
            for nodes, corners, side in zip(self._of_cell, self._grid.corners, self._grid.brick, strict=True)
        ]
