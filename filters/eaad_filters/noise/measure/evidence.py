"""What a volume, or a pair of repeats, shows of its noise in each cell."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.compiler.fields import INSIDE, Stored, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.measure import network
from eaad_filters.noise.measure.arithmetic import Arithmetic
from eaad_filters.noise.measure.cells import look_at_cells, voxels_in
from eaad_filters.noise.measure.features import Features, features_of
from eaad_filters.noise.measure.lattice import CUBE, Lattice
from eaad_filters.noise.measure.smoothing import blurs_of, smooth_map
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.solver.scene import Scene

DIFFERENCE = Stored("difference")
"""Half the difference of two acquisitions whose mean is `U`. It is pure noise, as strong as that of `U`."""

_LEAST_CELLS = 4
_OUTLIER = 30
"""Of a wave's energy over its median. Gaussian noise passes it once in 5,000 times."""


@dataclass(frozen=True)
class Evidence:
    """Arrays have a row for each cell. Levels are log2 of a standard deviation, in one acquisition."""

    lattice: Lattice
    voxels: np.ndarray
    """The grey levels of one acquisition, before any transform."""
    slopes_and_grain: np.ndarray
    """log2 of the strength of the longest waves and of the short ones."""
    seen: Features
    opinion: network.Opinion
    is_repeated: bool

    @functools.cached_property
    def means(self) -> np.ndarray:
        return self.voxels.mean(axis=1, dtype=float)

    @property
    def live(self) -> np.ndarray:
        return self.seen.live[:, 0] > 0

    @property
    def levels(self) -> np.ndarray:
        return self.opinion.levels[:, 0].astype(float) + self.seen.unit

    @property
    def weights(self) -> np.ndarray:
        return self.opinion.weights[:, 0].astype(float)

    @property
    def uncertainty(self) -> np.ndarray:
        """The error to expect in `map`."""
        return np.exp2(self.opinion.uncertainty[:, 0], dtype=float)

    @property
    def shows_noise(self) -> bool:
        return self.is_repeated or self.opinion.noisy.item() > 0

    def around(self, values: np.ndarray, chosen: np.ndarray, width: float) -> np.ndarray:
        """The mean of the chosen cells nearby, or of all of them where none is near."""
        blur = self.lattice.blur(width, not self.lattice.by_slice)
        sums, totals = (
            Arithmetic().along(blur, np.array([values * chosen, chosen], np.float32).T).T.astype(float)
        )
        return (sums + 1e-3 * np.sum(values * chosen) / max(chosen.sum(), 1)) / (totals + 1e-3)

    def map(self, explained: np.ndarray | float = 0.0) -> np.ndarray:
        """Smooth, of what is left of the levels beside a part that is `explained` otherwise."""
        ops, opinion = Arithmetic(), self.opinion
        sides = network.sides_of_step(ops, opinion)
        left = opinion.levels - np.asarray(explained, np.float32).reshape(-1, 1)
        maps = smooth_map(ops, blurs_of(self.lattice), left, opinion.weights * sides, opinion.gains)
        # Cells that say nothing, as beside a mask, continue the map of the object.
        return np.where(self.live, (maps * sides).sum(axis=1), maps[:, 0]).astype(float) + self.seen.unit

    def spectrum(self, levels: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The variance of each wave of the blocks around these cells, over the square of these levels."""
        seen = self.seen._replace(live=self.seen.live * counted[:, np.newaxis])
        own = np.asarray(levels - self.seen.unit, np.float32)[:, np.newaxis]
        logs = network.spectrum_from(Arithmetic(), self.lattice, seen, self.opinion, own)
        return np.exp2(logs, dtype=float).reshape(self.lattice.block)

    def plain_spectrum(self, levels: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The same where all is noise, but for a few blocks in which something moved."""
        live = self.seen.live * counted[:, np.newaxis]
        sums = np.hstack(
            [np.asarray(np.exp2(2 * (levels - self.seen.unit)), np.float32)[:, np.newaxis] * live, live]
        )
        variances, shares = Arithmetic().along(self.lattice.block_means, sums).T.astype(float)
        whole = shares >= 0.9 * shares.max()
        energies = self.seen.blocks[whole] * (shares / variances.clip(1e-30))[whole, np.newaxis]
        means = np.minimum(energies, _OUTLIER * np.median(energies, axis=0)).mean(axis=0)
        means = means.reshape(self.lattice.block)
        # The blocks' mean was left out, and is taken to be like the lowest frequencies.
        means[0, 0, 0] = np.mean([means.take(1, axis)[0, 0] for axis in range(3) if means.shape[axis] > 1])
        return means + 1e-12


def lattice_of(scene: Scene) -> Lattice | None:
    """Over the box of what is inside; None if that is a mere line."""
    box = [*map(range, scene.grid.shape[::-1])]
    if scene.inside and scene.voxels_inside:
        planes, rows, columns = zip(*scene.scan(Probe(scene.inside, _shadows)), strict=True)
        used = map(np.flatnonzero, (np.concatenate(planes), np.any(rows, axis=0), np.any(columns, axis=0)))
        box = [range(each[0], each[-1] + 1) for each in used]
    return Lattice.over(box, scene.grid.spacing[::-1]) if sorted(map(len, box))[1] >= CUBE[0] else None


def gather_evidence(scene: Scene, lattice: Lattice, stabiliser: Stabiliser | None = None) -> Evidence | None:
    """As it would be after stabilising; None if hardly a cell varies."""
    is_repeated = DIFFERENCE.name in scene
    fields = [U.name, *[DIFFERENCE.name] * is_repeated]
    cells = look_at_cells(scene, lattice, fields, functools.partial(_view, stabiliser))
    if np.count_nonzero(cells.live) < _LEAST_CELLS:
        return None
    plain = not (stabiliser or is_repeated)
    voxels = cells.voxels if plain else voxels_in(scene, lattice, fields, _first_acquisition)
    if is_repeated:  # a difference has lost the object's brightness
        cells = replace(cells, voxels=stabiliser.forward(voxels) if stabiliser else voxels)
    seen = features_of(cells)
    opinion = network.opinion_on(Arithmetic(), lattice, seen)
    return Evidence(
        lattice, voxels.reshape(cells.live.size, -1), cells.slopes_and_grain, seen, opinion, is_repeated
    )


def _view(stabiliser: Stabiliser | None, block: Block) -> np.ndarray:
    transform = stabiliser.forward if stabiliser else np.asarray
    if DIFFERENCE.name not in block.fields:
        return transform(block[U.name])
    first, second = (transform(block[U.name] + sign * block[DIFFERENCE.name]) for sign in (1, -1))
    return (first - second) * np.float32(math.sqrt(0.5))


def _first_acquisition(block: Block) -> np.ndarray:
    return block[U.name] + block[DIFFERENCE.name] if DIFFERENCE.name in block.fields else block[U.name]


def _shadows(block: Block, planes: range) -> list[np.ndarray]:
    return [np.array(block[INSIDE.name].any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))]
