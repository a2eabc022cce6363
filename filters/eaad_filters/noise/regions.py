"""A bounded, evenly spread sample of a scene's bricks. It depends on neither threads nor slabs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from eaad_filters.compiler.fields import INSIDE, Stored, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.cells import CellGrid, Cells, Corner
from eaad_filters.noise.sampling import spread
from eaad_filters.solver.scene import Scene

T = TypeVar("T")
Transform = Callable[[np.ndarray], np.ndarray]

DIFFERENCE = Stored("difference")
"""Half the difference of two acquisitions whose mean is `U`. It is pure noise, as strong as that of `U`."""

_SAMPLE_CELLS = 2**13
_MOST_LAYERS = 16


@dataclass(frozen=True)
class Brick:
    corner: Corner
    values: np.ndarray
    inside: np.ndarray | None = None
    difference: np.ndarray | None = None

    @classmethod
    def of(cls, block: Block, grid: CellGrid, corner: Corner) -> Brick:
        """A view of the block."""
        planes, rows, columns = grid.voxels_of(corner)
        fields = block.cut(planes).fields
        window = np.s_[:, rows.start : rows.stop, columns.start : columns.stop]
        inside, difference = (
            fields[each.name][window] if each.name in fields else None for each in (INSIDE, DIFFERENCE)
        )
        return cls(corner, fields[U.name][window], inside, difference)

    @property
    def is_varied(self) -> bool:
        some = self.values[::2, ::2, ::2]
        some = some if self.inside is None else some[self.inside[::2, ::2, ::2] > 0]
        return bool(some.size and some.min() < some.max())

    def measured(self, padding: float | None) -> np.ndarray:
        """Which voxels are inside, and not at the grey level of the padding."""
        varied = np.ones(self.values.shape, bool) if padding is None else self.values != padding
        return varied if self.inside is None else varied & (self.inside > 0)

    def copy(self) -> Brick:
        inside, difference = (
            None if each is None else each.copy() for each in (self.inside, self.difference)
        )
        return Brick(self.corner, self.values.copy(), inside, difference)

    def evidence(self, transform: Transform | None) -> np.ndarray:
        """What shows the noise, once the values have been transformed."""
        if self.difference is None:
            return transform(self.values) if transform else self.values
        if not transform:
            return self.difference
        return (transform(self.values + self.difference) - transform(self.values - self.difference)) / 2

    def examine(self, grid: CellGrid, transform: Transform | None, darkest: np.ndarray) -> Cells:
        """The means are those of the values as they are."""
        cells = grid.examine(self.corner, self.evidence(transform), self.inside)
        if self.difference is not None:  # pure noise lies some four deviations above its least value
            heights = 4 * np.sqrt(cells.energies[..., 128:].mean(axis=-1))
        else:
            heights = cells.heights - (transform(darkest) if transform else darkest)
        plain = not transform and self.difference is None
        means = cells.means if plain else grid.means(self.corner, self.values)
        return cells._replace(means=means, heights=heights)


@dataclass(frozen=True)
class Sample:
    grid: CellGrid
    bricks: list[Brick]
    complete: bool
    """Whether every brick that is neither constant nor outside is here."""
    padded: bool
    """Whether some were constant or outside."""

    @property
    def is_repeated(self) -> bool:
        return self.bricks[0].difference is not None

    @property
    def darkest(self) -> np.ndarray:
        """Grey level 0, unless the user gave a range that starts above some values."""
        return np.array([min(0, *(brick.values.min() for brick in self.bricks))], np.float32)


def take_sample(scene: Scene) -> Sample:
    grid = CellGrid(scene.grid.shape[::-1])
    firsts = grid.corners[0]
    if not scene.inside:  # a small mask could fall between the layers
        firsts = [firsts[place] for place in spread(len(firsts), _MOST_LAYERS)]
    candidates = [corner for first in firsts for corner in grid.layer(first)]
    flags = for_each_brick(scene, grid, candidates, lambda brick: brick.is_varied)
    varied = [corner for corner, flag in zip(candidates, flags, strict=True) if flag]
    chosen = [varied[place] for place in spread(len(varied), _SAMPLE_CELLS // math.prod(grid.brick))]
    complete = len(chosen) == len(varied) and len(firsts) == len(grid.corners[0])
    return Sample(grid, for_each_brick(scene, grid, chosen, Brick.copy), complete, not all(flags))


def brick_fields(scene: Scene) -> list[str]:
    return [U.name, *scene.inside, *[DIFFERENCE.name] * (DIFFERENCE.name in scene)]


def for_each_brick(
    scene: Scene, grid: CellGrid, corners: Sequence[Corner], measure: Callable[[Brick], T]
) -> list[T]:
    """`corners` are in rising order of z."""
    layers: dict[range, list[Corner]] = {}
    for corner in corners:
        layers.setdefault(grid.voxels_of(corner)[0], []).append(corner)

    def of_layer(block: Block, planes: range) -> list[T]:
        return [measure(Brick.of(block, grid, corner)) for corner in layers[planes]]

    return [
        each for found in scene.scan(Probe(brick_fields(scene), of_layer), list(layers)) for each in found
    ]
