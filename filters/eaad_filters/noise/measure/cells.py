"""What each cell of the lattice shows: its voxels, and the strength of the waves in and around it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.cosines import dct_basis
from eaad_filters.calculus.layers import Layer
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.core.grid import mirror
from eaad_filters.noise.measure.lattice import CUBE, SQUARE, Lattice
from eaad_filters.solver.scene import Scene

Sides = tuple[int, ...]
View = Callable[[Block], np.ndarray]
"""Gives the planes that are to be looked at, such as the stabilised values."""

_LEAST_INSIDE = 0.7


@dataclass(frozen=True)
class _Window:
    sides: Sides
    waves: Sides
    """How many of the lowest frequencies are kept along each axis."""
    edges: tuple[int, ...]
    """A band is a box of frequencies between these, ..."""
    shells: tuple[tuple[int, int], ...]
    """... or those whose orders add up to something in one of these ranges."""

    @functools.cached_property
    def bands(self) -> np.ndarray:
        """[frequency, band]"""
        orders = np.indices(self.waves).reshape(3, -1)
        boxes = np.ravel_multi_index(tuple(np.digitize(orders, self.edges)), (len(self.edges) + 1,) * 3)
        shells = [(low <= orders.sum(axis=0)) & (orders.sum(axis=0) <= high) for low, high in self.shells]
        return np.array([*(boxes == each for each in np.unique(boxes)[1:]), *shells]).T


_WINDOWS = (
    _Window(
        CUBE, CUBE, (1, 2), ((1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6), (7, 9), (2, 9), (4, 9), (6, 9))
    ),
    _Window((8, 8, 8), CUBE, (1,), ((1, 1), (2, 2), (3, 3), (4, 5), (6, 9))),
    _Window(SQUARE, SQUARE, (1, 3, 6), ((1, 2), (3, 4), (5, 6), (7, 8), (9, 14), (3, 14), (6, 14))),
    _Window((1, 16, 16), SQUARE, (1, 4), ((1, 2), (3, 4), (5, 7), (8, 14))),
)
BANDS = sum(window.bands.shape[1] for window in _WINDOWS)


@dataclass(frozen=True)
class Cells:
    """Each array starts with the lattice's three axes."""

    lattice: Lattice
    voxels: np.ndarray
    energies: np.ndarray
    """The mean square in each band; 0 in one that a thin volume lacks."""
    live: np.ndarray
    """False for a cell that is constant or mostly outside, which says nothing of the noise."""
    blocks: np.ndarray
    """The squares of the cosine transforms around the lattice's `block_cells`, without their means."""

    @property
    def slopes_and_grain(self) -> np.ndarray:
        """[cell, 2]: log2 of the strength of a cell's longest waves, and of its short ones."""
        place = [each.sides for each in _WINDOWS].index(self.lattice.cell)
        end = sum(each.bands.shape[1] for each in _WINDOWS[: place + 1])
        first = end - len(_WINDOWS[place].shells)
        last = end - 1 if self.lattice.by_slice else end - 2
        return np.log2(self.energies[..., [first, last]].reshape(-1, 2) + 1e-12, dtype=float) / 2


def look_at_cells(scene: Scene, lattice: Lattice, fields: Sequence[str], view: View) -> Cells:
    """`view` reads these `fields`."""
    z_axis, groups = lattice.axes.index(0), _layers_by_planes(lattice)
    look = functools.partial(_look_at_layers, lattice, groups, view)
    parts = zip(*scene.scan(Probe([*fields, *scene.inside], look), list(groups)), strict=True)
    voxels, energies, shares, blocks = (np.concatenate(each, axis=z_axis) for each in parts)
    live = (voxels.min(axis=-1) < voxels.max(axis=-1)) & (shares >= _LEAST_INSIDE)
    # Voxels outside were filled in smoothly, and add nothing.
    energies /= shares.clip(_LEAST_INSIDE)[..., np.newaxis]
    blocks /= shares[np.ix_(*lattice.block_cells)].clip(_LEAST_INSIDE)[..., np.newaxis]
    return Cells(lattice, voxels, energies, live, blocks)


def voxels_in(scene: Scene, lattice: Lattice, fields: Sequence[str], view: View) -> np.ndarray:
    """Only the `voxels` of `look_at_cells`."""
    groups = _layers_by_planes(lattice)
    parts = scene.scan(
        Probe(fields, functools.partial(_voxels_of_layers, lattice, groups, view)), list(groups)
    )
    return np.concatenate(list(parts), axis=lattice.axes.index(0))


def voxels_of_cells(lattice: Lattice, planes: np.ndarray, first: int, layers: slice) -> np.ndarray:
    """[..., voxel], of some layers along z, from planes that start at `first`."""
    starts, sides = lattice.windows(lattice.cell), np.minimum(lattice.cell, lattice.sizes)
    z_axis = lattice.axes.index(0)
    starts[z_axis] = starts[z_axis][layers] - first
    windows = np.lib.stride_tricks.sliding_window_view(lattice.as_in_lattice(planes), tuple(sides))
    voxels = windows[np.ix_(*starts)]
    for axis, (side, wanted) in enumerate(zip(sides, lattice.cell, strict=True)):
        if side < wanted:
            voxels = voxels.take([mirror(place, side) for place in range(wanted)], 3 + axis)
    return voxels.reshape(*voxels.shape[:3], -1)


def _layers_by_planes(lattice: Lattice) -> dict[range, slice]:
    """Layers of cells whose planes mostly overlap are looked at together."""
    z_axis, groups, first = lattice.axes.index(0), {}, 0
    depth = max(sides[z_axis] for sides in (lattice.block, *(each.sides for each in _WINDOWS)))
    for _, members in itertools.groupby(
        lattice.windows([depth] * 3)[z_axis].tolist(), lambda start: start // 16
    ):
        own = list(members)
        groups[range(own[0], own[-1] + min(depth, lattice.sizes[z_axis]))] = slice(first, first + len(own))
        first += len(own)
    return groups


def _voxels_of_layers(
    lattice: Lattice, groups: dict[range, slice], view: View, block: Block, planes: range
) -> np.ndarray:
    return voxels_of_cells(lattice, view(block), planes.start, groups[planes])


def _look_at_layers(
    lattice: Lattice, groups: dict[range, slice], view: View, block: Block, planes: range
) -> list[np.ndarray]:
    values, layers, z_axis = view(block), groups[planes], lattice.axes.index(0)

    def squares(sides: Sides, waves: Sides, chosen: list[np.ndarray]) -> np.ndarray:
        chosen = [*chosen]
        chosen[z_axis] = chosen[z_axis][(layers.start <= chosen[z_axis]) & (chosen[z_axis] < layers.stop)]
        starts = [each[some] for each, some in zip(lattice.windows(sides), chosen, strict=True)]
        starts[z_axis] -= planes.start
        corners = lattice.in_volume_order(starts)
        layer = _transform(sides, waves, tuple(np.minimum(sides, lattice.sizes).tolist()), lattice.axes)
        found = np.empty((*map(len, corners), layer.outputs), np.float32)
        layer.convolve(values[..., np.newaxis], corners, found, [range(len(each)) for each in corners])
        return lattice.as_in_lattice(np.square(found, out=found))[..., : np.prod(waves)]

    every = [np.arange(count) for count in lattice.shape]
    energies = []
    for window in _WINDOWS:
        means = _band_means(window, tuple(np.minimum(window.sides, lattice.sizes).tolist()))
        energies.append(means(squares(window.sides, window.waves, every))[..., : window.bands.shape[1]])
    voxels = voxels_of_cells(lattice, values, planes.start, layers)
    shares = np.ones(voxels.shape[:3], np.float32)
    if INSIDE.name in block.fields:
        shares = voxels_of_cells(lattice, block[INSIDE.name], planes.start, layers).mean(-1, np.float32)
    blocks = squares(lattice.block, lattice.block, lattice.block_cells)
    return [voxels, np.concatenate(energies, axis=-1), shares, blocks]


def _waves(sides: Sides, waves: Sides, sizes: Sides) -> np.ndarray:
    """[z, y, x, frequency], without the mean. A window that is longer than the volume is folded into it."""
    along = []
    for side, count, size in zip(sides, waves, sizes, strict=True):
        rows = dct_basis(side)[:count] @ np.eye(size)[[mirror(place, size) for place in range(side)]]
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        along.append(np.where(lengths > 1e-6, rows / lengths.clip(1e-6), 0).round(12))
    weights = np.einsum("az,by,cx->zyxabc", *along).reshape(*sizes, -1)
    weights[..., 0] = 0
    return weights


@functools.cache
def _transform(sides: Sides, waves: Sides, sizes: Sides, axes: tuple[int, ...]) -> Layer:
    return Layer(_waves(sides, waves, sizes).transpose(*np.argsort(axes), 3)[..., np.newaxis, :])


@functools.cache
def _band_means(window: _Window, sizes: Sides) -> Layer:
    members = window.bands & _waves(window.sides, window.waves, sizes).any(axis=(0, 1, 2)).reshape(-1, 1)
    return Layer(members / members.sum(axis=0).clip(1))
