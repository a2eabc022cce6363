"""A bounded, evenly spread sample of a scene's blocks. It depends on neither threads nor slabs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.scene import Scene

Sides = tuple[int, ...]
"""A block's size as [z, y, x]."""

_MOST_LAYERS = 48
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Blocks:
    values: np.ndarray
    """`U` as [z, y, x, block]. With the blocks last, NumPy's inner loops are long."""
    inside: np.ndarray

    def __len__(self) -> int:
        return self.values.shape[3]

    @property
    def sides(self) -> Sides:
        return self.values.shape[:3]

    @property
    def axes(self) -> list[int]:
        """The array axes along which a block has more than one voxel."""
        return [axis for axis, side in enumerate(self.sides) if side > 1]

    def ends(self) -> tuple[float, float]:
        """The lowest and highest value. Those outside are means of those inside, and change neither."""
        return float(self.values.min()), float(self.values.max())


def gather_blocks(scene: Scene, sides: Sides, voxels: int, name: str = U.name) -> Blocks:
    """Up to about `voxels` voxels, from the blocks that are mostly inside and not constant.

    `U` decides which those are; the values are those of the field `name`.
    """
    masked = INSIDE.name in scene
    reads = U.name, name, *scene.inside
    nz, depth = scene.grid.shape[2], sides[0]
    layers = [range(z, z + depth) for z in range(nz % depth // 2, nz - depth + 1, depth)]
    if not masked:  # a small mask could fall between the layers
        layers = [layers[place] for place in spread(len(layers), _MOST_LAYERS)]

    def candidates(block: Block, planes: range) -> np.ndarray:
        def glimpse(name: str) -> np.ndarray:
            tiles = _tiles(block.cut(planes)[name], sides)[glimpsed(sides)]
            return tiles.reshape(-1, math.prod(tiles.shape[3:]))

        values = glimpse(U.name)
        varied = values.min(axis=0) < values.max(axis=0)
        return np.flatnonzero(varied & (glimpse(INSIDE.name).mean(axis=0) >= 0.5) if masked else varied)

    counts = list(scene.scan(Probe(reads, lambda *where: len(candidates(*where))), layers))
    picks = spread(sum(counts), max(voxels // math.prod(sides), 1))
    ends = np.cumsum(counts)
    wanted = {
        layer.start: picks[(end - count <= picks) & (picks < end)] - (end - count)
        for layer, count, end in zip(layers, counts, ends, strict=True)
    }

    def cut_out(block: Block, planes: range) -> list[np.ndarray]:
        places = candidates(block, planes)[wanted[planes.start]]
        tiled = [_tiles(block[each], sides) for each in reads[1:]]
        return [tiles[(..., *np.divmod(places, tiles.shape[4]))] for tiles in tiled]

    parts = list(scene.scan(Probe(reads, cut_out), [each for each in layers if len(wanted[each.start])]))
    if not parts:
        return Blocks(np.empty((*sides, 0), np.float32), np.empty((*sides, 0), bool))
    values, *inside = (
        np.ascontiguousarray(np.concatenate(each, axis=3)) for each in zip(*parts, strict=True)
    )
    return Blocks(values, inside[0].view(bool) if masked else np.ones(values.shape, bool))


def glimpsed(sides: Sides) -> tuple[slice, ...]:
    """The few voxels of a block that decide whether it counts as constant."""
    return tuple(slice(side // 4, None, max(side // 2, 1)) for side in sides)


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
