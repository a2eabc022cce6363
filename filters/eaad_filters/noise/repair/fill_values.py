"""Fill values: numbers that stand for "no data", such as the largest float, or 1e6 among small ones."""

from __future__ import annotations

import functools

import numpy as np

from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.solver.greyscale import INPUT, MASK, selected
from eaad_filters.solver.scene import Scene

_APART = 30
"""A fill value is so many times as far from zero as any measured one."""
_WIDEST_DETECTOR = 2**16 - 1
_SOLID = 0.75
"""The share of its voxels whose neighbour along some axis has it too."""
_MOST_VALUES = 3
_GLIMPSE = 61


def mask_fill_values(scene: Scene) -> dict[float, int]:
    """Takes them out of the scene's `MASK`, before it has grey levels. Gives how many voxels have each."""
    if found := find_fill_values(scene):
        reads = INPUT, *[MASK] * (MASK in scene)
        scene.apply(Operator(reads, {MASK: "uint8"}, 0, functools.partial(_mask, [*found])))
    return found


def find_fill_values(scene: Scene) -> dict[float, int]:
    """The values furthest from zero, if those that are left are far smaller, and not all alike.

    Scattered voxels that a detector can have given are stuck, and are left to be filled in as impulses.
    """
    fields = [INPUT, *[MASK] * (MASK in scene)]
    glimpses = np.concatenate(list(scene.scan(Probe(fields, _glimpse))))
    values = np.unique(glimpses[np.isfinite(glimpses)])
    values = values[np.argsort(-abs(values), kind="stable")]
    gaps = np.flatnonzero(abs(values[:-2]) / _APART > abs(values[1:-1]))
    if not len(gaps := gaps[gaps < _MOST_VALUES]):
        return {}
    suspects = values[: gaps[-1] + 1]
    probe = Probe(fields, functools.partial(_tally, suspects))
    tallies, others = zip(*scene.scan(probe), strict=True)
    return {
        value: count
        for value, (count, *beside) in zip(suspects.tolist(), np.sum(tallies, axis=0).tolist(), strict=True)
        if abs(value) / _APART > max(others)
        and (abs(value) > _WIDEST_DETECTOR or max(beside) > _SOLID * count)
    }


def _inside(block: Block) -> np.ndarray:
    return block[INPUT][selected(block[MASK])] if MASK in block.fields else block[INPUT].ravel()


def _glimpse(block: Block, planes: range) -> np.ndarray:
    """The two ends, and a few values between them."""
    if not len(values := _inside(block)):
        return np.empty(0)
    ends = [np.fmin.reduce(values), np.fmax.reduce(values)]
    if not np.isfinite(ends).all() and len(values := values[np.isfinite(values)]):
        ends = [values.min(), values.max()]
    return np.r_[ends, values[:: len(values) // _GLIMPSE | 1]].astype(float)


def _tally(suspects: np.ndarray, block: Block, planes: range) -> tuple[np.ndarray, float]:
    """For each: its voxels, and those beside another along each axis. And how far from zero the rest go."""
    tallies = []
    for value in suspects:
        equal = block[INPUT] == value
        pairs = equal[1:] & equal[:-1], equal[:, 1:] & equal[:, :-1], equal[..., 1:] & equal[..., :-1]
        tallies.append([np.count_nonzero(each) for each in (equal, *pairs)])
    values = _inside(block)
    others = values[np.isfinite(values) & ~np.isin(values, suspects)]
    return np.array(tallies), float(abs(others.astype(float)).max(initial=0))


def _mask(values: list[float], source: Block, target: Block) -> None:
    for z in target.planes:
        measured = ~np.isin(source.plane(INPUT, z), values)
        target.plane(MASK, z)[:] = (
            measured & selected(source.plane(MASK, z)) if MASK in source.fields else measured
        )
