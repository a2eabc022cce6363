"""A bounded, evenly spread sample of a scene's blocks. It depends on neither threads nor slabs."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.scene import Scene

Sides = tuple[int, ...]
"""A block's size as [z, y, x]."""

_SAMPLE_VOXELS, _MOST_LAYERS = 2**19, 48
_LEAST_INSIDE = 0.2
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Blocks:
    values: np.ndarray
    """`U` as [z, y, x, block]. With the blocks last, NumPy's inner loops are long."""
    inside: np.ndarray
    places: dict[range, np.ndarray]
    """For each layer's planes, which of its tiles were taken."""
    left_out: bool
    """Whether some blocks were constant or outside."""

    def __len__(self) -> int:
        return self.values.shape[3]

    @property
    def sides(self) -> Sides:
        return self.values.shape[:3]

    @property
    def axes(self) -> list[int]:
        """The array axes along which a block has more than one voxel."""
        return [axis for axis, side in enumerate(self.sides) if side > 1]

    def again(self, scene: Scene, name: str = U.name) -> np.ndarray:
        """The same voxels of another field, or of `U` as it is now."""
        return _cut_out(scene, name, self.sides, self.places)

    def ends(self) -> tuple[float, float]:
        """The lowest and highest value. Those outside are means of those inside, and change neither."""
        return float(self.values.min()), float(self.values.max())


def take_sample(scene: Scene) -> Blocks:
    """For what is measured on voxels, and not on cells: their values, padding, and what a filter removed."""
    shape = scene.grid.shape[::-1]
    longest = 16 if min(shape) >= 4 else 48
    return gather_blocks(scene, tuple(size // -(-size // longest) for size in shape), _SAMPLE_VOXELS)


def gather_blocks(scene: Scene, sides: Sides, voxels: int) -> Blocks:
    """Up to about `voxels` voxels of `U`, from the blocks that are not constant or nearly all outside."""
    nz, depth = scene.grid.shape[2], sides[0]
    layers = [range(z, z + depth) for z in range(nz % depth // 2, nz - depth + 1, depth)]
    if not scene.inside:  # a small mask could fall between the layers
        layers = [layers[place] for place in spread(len(layers), _MOST_LAYERS)]
    usable = np.array(
        list(scene.scan(Probe([U.name, *scene.inside], functools.partial(_usable, sides)), layers))
    )
    layer, tile = np.argwhere(usable)[spread(usable.sum(), max(voxels // math.prod(sides), 1))].T
    places = {layers[each]: tile[layer == each] for each in np.unique(layer)}
    values = _cut_out(scene, U.name, sides, places)
    inside = _cut_out(scene, INSIDE.name, sides, places) > 0 if scene.inside else np.ones(values.shape, bool)
    return Blocks(values, inside, places, not usable.all())


def _usable(sides: Sides, block: Block, planes: range) -> np.ndarray:
    def glimpse(name: str) -> np.ndarray:
        tiles = _tiles(block[name], sides)[glimpsed(sides)]
        return tiles.reshape(-1, math.prod(tiles.shape[3:]))

    values = glimpse(U.name)
    if INSIDE.name not in block.fields:
        return values.min(axis=0) < values.max(axis=0)
    return (values.min(axis=0) < values.max(axis=0)) & (glimpse(INSIDE.name).mean(axis=0) >= _LEAST_INSIDE)


def _cut_out(scene: Scene, name: str, sides: Sides, places: dict[range, np.ndarray]) -> np.ndarray:
    def cut(block: Block, planes: range) -> np.ndarray:
        tiles = _tiles(block[name], sides)
        return tiles[(..., *np.divmod(places[planes], tiles.shape[4]))]

    parts = scene.scan(Probe([name], cut), list(places))
    return np.ascontiguousarray(np.concatenate([np.empty((*sides, 0), scene.dtype(name)), *parts], axis=3))


def glimpsed(sides: Sides) -> tuple[slice, ...]:
    """The few voxels of a block that decide whether it counts as constant."""
    return tuple(slice(min(side // 4, 2), None, min(max(side // 2, 1), 4)) for side in sides)


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` places, one from each equal stretch, and in step with no period."""
    if count <= most:
        return np.arange(count)
    edges = np.arange(most + 1) * count // most
    return edges[:-1] + (np.arange(most) * _GOLDEN % 1 * np.diff(edges)).astype(np.int64)


def part(array: np.ndarray, axis: int, start: int | None, stop: int | None = None) -> np.ndarray:
    """A slice along one axis."""
    return array[(*[slice(None)] * axis, slice(start, stop))]


def _tiling(shape: Sides, sides: Sides) -> list[int]:
    return [each for size, side in zip(shape, sides, strict=True) for each in (size // side, side)]


def _tiles(planes: np.ndarray, sides: Sides) -> np.ndarray:
    """A view of one layer of blocks, centred in the plane, as [z, y, x, row, column]."""
    whole = tuple(
        slice(size % side // 2, size % side // 2 + size // side * side)
        for size, side in zip(planes.shape, sides, strict=True)
    )
    return planes[whole].reshape(_tiling(planes.shape, sides))[0].transpose(0, 2, 4, 1, 3)
