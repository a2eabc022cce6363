"""What a few planes tell of a pattern: where its lines may lie, and whether there is one on them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.core.grid import Grid
from eaad_filters.noise.repair.patterns.slopes import (
    TINY,
    all_four,
    gradients,
    local_mean,
    plane_of,
    quantile,
)
from eaad_filters.solver.scene import Scene

T = TypeVar("T")

LEAST_SIDE = 24
_MOST_POINTS = 2**17


def has_room(grid: Grid) -> bool:
    return grid.lattice == "cc" and min(grid.shape[:2]) >= LEAST_SIDE


def spread_planes(scene: Scene, most: int) -> list[int]:
    depth = scene.grid.shape[2]
    count = min(most, depth)
    return [(2 * place + 1) * depth // (2 * count) for place in range(count)]


def look(scene: Scene, planes: Sequence[int], measure: Callable[..., T], side: int | None = None) -> list[T]:
    """`measure(plane, measured)` of each of these planes, or of a square in its middle."""
    window = tuple(middle(size, side or size) for size in scene.grid.shape[1::-1])
    probe = Probe([U.name, *scene.inside], functools.partial(_measure, measure, scene.black, window))
    return list(scene.scan(probe, [range(z, z + 1) for z in planes]))


def middle(size: int, most: int) -> slice:
    return slice(max(size - most, 0) // 2, (size + most) // 2)


def levelled_gradients(plane: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, ...]:
    """Along x and y, levelled so that a faint line counts as much as a strong edge; and the factor."""
    valid = all_four(measured)
    gx, gy = (each * valid for each in gradients(plane))
    energy = local_mean(gx * gx + gy * gy)
    factor = valid / np.sqrt(energy + (quantile(energy, valid, 0.5) + TINY))
    return gx * factor, gy * factor, factor


def points(*fields: np.ndarray) -> tuple[np.ndarray, ...]:
    """The x and y of a bounded number of corners, and the fields there."""
    size, columns = fields[0].size, fields[0].shape[1]
    stride = size // _MOST_POINTS + 1
    while np.gcd(stride, columns) > 1:  # or whole columns would be missed
        stride += 1
    places = np.arange(0, size, stride)
    rows = places // columns
    x, y = (each.astype("f4") + 0.5 for each in (places - rows * columns, rows))
    return x, y, *(each.ravel()[::stride].copy() for each in fields)


def _measure(measure: Callable[..., T], black: float, window: tuple[slice, ...], block: Block, z: range) -> T:
    return measure(*plane_of(block, z.start, black, window))
