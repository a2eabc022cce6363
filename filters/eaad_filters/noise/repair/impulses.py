"""Salt and pepper: voxels that were set to the lowest or the highest value, whatever they held."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.calculus.smoothing import box_mean
from eaad_filters.compiler.expr import Expr, maximum, minimum, total, where
from eaad_filters.compiler.fields import Field, Staged, Stored, U, per_slice
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import Grid, along
from eaad_filters.noise.sampling import Blocks, gather_blocks, glimpsed, part
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import extremes, means

SALT_PEPPER = "salt-pepper"

_HIT = Stored("hit")
_SAMPLE_VOXELS = 2**20
_LEAST_HITS = 8
_FAR = (0.15, 0.6)
"""Of the range: how far from its neighbours' mean an impulse must be; the second is for busy volumes."""
_MISSED = 1e-4
"""The share of impulses that may pass for true extremes, because many of their neighbours were hit too."""
_MOST_CORRELATION = 0.25
_RAISED = 0.02
"""Of a peak's height."""
_RELAXATIONS = 6


@dataclass(frozen=True)
class Impulses:
    lowest: float
    highest: float
    pepper: float
    """The fraction of voxels that were set to the lowest grey level."""
    salt: float
    stuck: bool = False
    """Whether their value lies so far from all others that hardly any voxel can truly have it."""

    @property
    def fraction(self) -> float:
        return self.pepper + self.salt


def impulse_blocks(scene: Scene) -> Blocks:
    """The sample in which impulses are sought."""
    shape = scene.grid.shape[::-1]
    longest = 8 if min(shape) >= 4 else 16
    return gather_blocks(
        scene, tuple(min(2 ** int(math.log2(size)), longest) for size in shape), _SAMPLE_VOXELS
    )


def find_impulses(scene: Scene, blocks: Blocks, expected: bool = False) -> Impulses | None:
    """If they are `expected`, a single wild voxel counts; otherwise its value must recur."""
    if not len(blocks) or not any(side > 2 for side in blocks.sides):
        return None
    found = _find_stuck(scene, blocks, 1 if expected else 2) or _find_scattered(blocks)
    if not found or expected:
        return found
    ends = (found.pepper, found.lowest), (found.salt, found.highest)
    pepper, salt = (0.0 if rate and _are_peaks(scene, end) else rate for rate, end in ends)
    return replace(found, pepper=pepper, salt=salt) if pepper or salt else None


def _are_peaks(scene: Scene, end: float) -> bool:
    """Whether the lone voxels at this value have raised neighbours, as saturated markers do."""
    grid = replace(scene.grid, lattice="cc")
    distance = Staged(abs(U.here - end))
    near, far = (
        total(distance[along(axis, side * step)] for axis in grid.axes for side in (1, -1)) for step in (1, 2)
    )
    crowd = box_mean(Staged(where(distance.here > 0, 0, 1)), grid, 2).here
    lone = (distance.here <= 0) & (crowd < 1.5 / 5 ** len(grid.axes))
    rise, height, squares = means(
        scene, *(where(lone, each, 0) for each in (far - near, far, (far - near) ** 2))
    )
    return rise > _RAISED * height and rise > 3 * math.sqrt(squares / scene.voxels_inside)


def _find_scattered(blocks: Blocks) -> Impulses | None:
    lowest, highest = blocks.ends()
    pepper, salt = _rate(blocks, lowest, highest), _rate(blocks, highest, lowest)
    if not pepper and not salt:
        return None
    # Pepper does not show on a dark volume, nor salt on a bright one.
    pepper, salt = (max(pepper or 0, salt or 0) if each is None else each for each in (pepper, salt))
    return Impulses(lowest, highest, pepper, salt)


def _find_stuck(scene: Scene, blocks: Blocks, least: int) -> Impulses | None:
    """Hot or dead voxels far outside the range of the rest. They can be too few for any sample to hold."""
    lowest, highest = extremes(scene)
    some = blocks.values[::2, ::2, ::2]
    rest = some[(lowest < some) & (some < highest)]
    low, high = (float(rest.min()), float(rest.max())) if len(rest) else (0, 0)
    pepper, salt = (
        _stuck_share(scene, end, edge, least) if abs(end - edge) > high - low > 0 else 0.0
        for end, edge in ((lowest, low), (highest, high))
    )
    if not pepper and not salt:
        return None
    # The other end may have ordinary impulses, to be judged by the range of the rest.
    tamed = replace(blocks, values=blocks.values.clip(low if pepper else lowest, high if salt else highest))
    pepper, salt = pepper or _rate(tamed, lowest, high) or 0.0, salt or _rate(tamed, highest, low) or 0.0
    return Impulses(lowest, highest, pepper, salt, stuck=True)


def _stuck_share(scene: Scene, end: float, edge: float, least: int) -> float:
    """The share of voxels at `end`, if they are scattered and few others lie in the gap from `edge`."""
    grid = replace(scene.grid, lattice="cc")
    distance = abs(U.here - end)
    crowd, window = _crowd(distance <= 0, grid, 1)
    alone = crowd < 2.5  # or one of a pair
    conditions = (distance <= 0, (distance <= 0) & alone, distance < 0.75 * abs(end - edge))
    others = where(distance > 0, 0, (crowd - 1) / (window - 1))
    share, lonely, beyond, pairs = means(scene, *(where(each, 1, 0) for each in conditions), others)
    # A large share leaves none alone even by chance, but only a region makes neighbours alike.
    if pairs - share**2 > _MOST_CORRELATION * share * (1 - share):
        return 0.0
    scattered = lonely > share * (1 - share) ** window / 2 and round(lonely * scene.voxels_inside) >= least
    return share if scattered and beyond < 1.5 * share else 0.0


def _rate(blocks: Blocks, end: float, other_end: float) -> float | None:
    """How often a voxel has the value `end` where its neighbours give no reason; None if that is nowhere.

    Impulses are independent, so leaving out voxels with such a neighbour does not change their rate. It
    does leave out thin lines and saturated regions.
    """
    at_end, extent = blocks.values == end, abs(other_end - end)
    if np.count_nonzero(at_end) < _LEAST_HITS:
        return 0.0
    axes = [axis for axis in blocks.axes if blocks.sides[axis] > 2]
    inner = tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(3))
    distance, between = abs(blocks.values - np.float32(end)), blocks.values != other_end
    count = _neighbour_sum(between.view(np.uint8), axes, inner)
    around = np.where(count, _neighbour_sum(distance * between, axes, inner) / count.clip(1), extent)
    fair = blocks.inside.copy()
    fair[glimpsed(blocks.sides)] = False  # an impulse there is why a flat block was taken
    company = _neighbour_sum(at_end.view(np.uint8), axes, inner)
    # The tail of clipped noise reaches the end too, but more of it falls just short.
    next_value = np.where(at_end, np.inf, distance).min()
    near = ~at_end[inner] & (
        distance[inner] <= np.maximum(around / 4, next_value * (next_value < extent / 2))
    )
    for far in _FAR:
        apart = fair[inner] & (around > far * extent)
        eligible = apart & (company == 0)
        trials, hits = np.count_nonzero(eligible), np.count_nonzero(eligible & at_end[inner])
        if hits < _LEAST_HITS:
            return 0.0 if trials > 100 * _LEAST_HITS else None
        if hits > 2 * np.count_nonzero(eligible & near):
            # Dense impulses leave few voxels alone, so count those with the usual company too.
            return float(at_end[inner][apart & (company <= 3 ** len(axes) * hits / trials)].mean())
    return None


def _neighbour_sum(values: np.ndarray, axes: list[int], inner: tuple[slice, ...]) -> np.ndarray:
    sums = values
    for axis in axes:
        sums = part(sums, axis, 0, -2) + part(sums, axis, 1, -1) + part(sums, axis, 2)
    return sums - values[inner]


def remove_impulses(scene: Scene, impulses: Impulses) -> None:
    """Interpolate the voxels that were hit, with the least bending. Every other voxel keeps its value."""
    grid = replace(scene.grid, lattice="cc")
    radius = 1 if len(grid.axes) == 3 else 2
    missed = _MISSED**3 if impulses.stuck else _MISSED  # one that stayed would outweigh all other error
    pepper = _lonely(U.here <= impulses.lowest, impulses.pepper, missed, grid, radius)
    salt = _lonely(U.here >= impulses.highest, impulses.salt, missed, grid, radius)
    scene.apply(sweep(grid, hit=where(pepper | salt, 1, 0)))
    hit = _HIT.here > 0
    values, weights, plain = (
        box_mean(field, grid, radius).here
        for field in (Staged(where(hit, 0, U.here)), Staged(1 - _HIT.here), U)
    )
    scene.apply(sweep(grid, u=where(hit, where(weights > 0, values / weights, plain), U.here)))
    # Jacobi's method for the biharmonic equation, with a step that is stable even if every voxel was hit.
    step = 1.85 / sum(4 / grid.spacing[axis] ** 2 for axis in grid.axes) ** 2
    relaxed = U.here - step * _laplacian(Staged(_laplacian(U, grid)), grid)
    bounded = maximum(minimum(relaxed, impulses.highest), impulses.lowest)
    scene.apply(sweep(grid, u=where(hit, bounded, U.here)), _RELAXATIONS)
    scene.drop(_HIT.name)


def _lonely(extreme: Expr, rate: float, missed: float, grid: Grid, radius: int) -> Expr:
    """Extreme voxels with no more extreme neighbours than impulses alone would give them."""
    crowd, window = _crowd(extreme, grid, radius)
    chances = [math.comb(window - 1, k) * rate**k * (1 - rate) ** (window - 1 - k) for k in range(window)]
    most = int(np.searchsorted(np.cumsum(chances), 1 - missed)) + 1.5 if rate else 0.01
    return extreme & (crowd < most)


def _crowd(members: Expr, grid: Grid, radius: int) -> tuple[Expr, int]:
    """How many members a box around each voxel holds, and how many voxels.

    At a border the box moves inwards. Mirrored, it would count a voxel in a corner eight times.
    """
    count, window = Staged(where(members, 1, 0)), 1
    for axis in reversed(grid.axes):
        places, width = np.arange(grid.shape[axis]), min(2 * radius + 1, grid.shape[axis])
        first = (places - radius).clip(0, len(places) - width) - places
        count = Staged(
            total(
                count[along(axis, step)] * per_slice(axis, (first <= step) & (step < first + width))
                for step in range(1 - width, width)
            )
        )
        window *= width
    return count.here, window


def _laplacian(field: Field, grid: Grid) -> Expr:
    return total(
        (field[along(axis)] + field[along(axis, -1)] - 2 * field.here) * grid.spacing[axis] ** -2
        for axis in grid.axes
    )
