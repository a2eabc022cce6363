"""Sorting DICOM slices into regular volumes, and naming what keeps them from being one."""

from __future__ import annotations

import itertools
import statistics
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True, eq=False)
class Slice:
    """One image: a file, or a frame of one."""

    path: Path
    frame: int
    series: str
    label: str
    size: tuple[int, int, int]
    """Columns, rows, samples."""
    stored: np.dtype
    bits: int
    pixel: tuple[float, float] | None
    thickness: float | None
    orientation: np.ndarray | None
    """The LPS directions of x and y."""
    position: np.ndarray | None
    slope: float
    intercept: float
    repeat: tuple[float, ...]
    """Time point, echo and acquisition: what tells slices at one position apart."""
    instance: float
    frame_time: float | None

    @property
    def height(self) -> float:
        """The position along the slice's normal."""
        assert self.orientation is not None and self.position is not None
        return float(np.cross(*self.orientation) @ self.position)


Stack = list[list[Slice]]
"""Slices by position, then by repeat."""
_SAME_PLACE = 1e-3


def _alike(a: Slice, b: Slice) -> bool:
    if a.size != b.size or not np.allclose(a.pixel or 0, b.pixel or 0, rtol=1e-4):
        return False
    if a.orientation is None or b.orientation is None:
        return a.orientation is b.orientation
    return bool(np.abs(a.orientation - b.orientation).max() < 1e-3)


def _groups(slices: list[Slice], causes: list[str]) -> list[list[Slice]]:
    by_series: dict[str, list[list[Slice]]] = defaultdict(list)
    for each in slices:
        groups = by_series[each.series]
        if (group := next((group for group in groups if _alike(group[0], each)), None)) is None:
            groups.append(group := [])
        group.append(each)
    if len(by_series) > 1:
        causes.append(f"{len(by_series)} series")
    for groups in by_series.values():
        if len(groups) > 1:
            one_size = len({(group[0].size, group[0].pixel) for group in groups}) == 1
            causes.append("mixed orientations" if one_size else "mixed orientations or image sizes")
    return [group for groups in by_series.values() for group in groups]


def _even_runs(stack: Stack, causes: list[str]) -> list[Stack]:
    """Cut the stack wherever the distance between slices is not the usual one."""
    gaps = [after[0].height - before[0].height for before, after in itertools.pairwise(stack)]
    usual = statistics.median_low(gaps or [0.0])
    cuts = [
        index + 1 for index, gap in enumerate(gaps) if abs(gap - usual) > min(0.02 * usual + 0.02, usual / 4)
    ]
    if not cuts:
        return [stack]
    causes.append(f"a gap of {gaps[cuts[0] - 1]:.4g} mm between slices that are {usual:.4g} mm apart")
    runs = [stack[start:end] for start, end in itertools.pairwise([0, *cuts, len(stack)])]
    result: list[Stack] = []
    for alone, neighbours in itertools.groupby(runs, lambda run: len(run) == 1):
        stretch = list(neighbours)
        # Slices left alone may be a stretch with another spacing.
        result += _even_runs([run[0] for run in stretch], []) if alone else stretch
    return result


def _stacks(group: list[Slice], causes: list[str]) -> list[Stack]:
    if group[0].orientation is None:
        group = sorted(group, key=lambda each: each.instance)
        return [[group]] if group[0].frame_time else [[[each] for each in group]]
    stack: Stack = []
    for each in sorted(group, key=lambda each: each.height):
        if not stack or each.height - stack[-1][0].height > _SAME_PLACE:
            stack.append([])
        stack[-1].append(each)
    for place in stack:
        place.sort(key=lambda each: (each.repeat, each.instance, each.frame))
    if len({len(place) for place in stack}) == 1:
        return _even_runs(stack, causes)
    causes.append("more slices at some positions than at others")
    parts = defaultdict(list)
    labelled = len({each.repeat for each in group}) > 1
    for place in stack:
        for index, each in enumerate(place):
            parts[each.repeat if labelled else (index,)].append(each)
    return [stack for _, part in sorted(parts.items()) for stack in _stacks(part, causes)]


def regular_stacks(slices: list[Slice]) -> tuple[list[Stack], list[str]]:
    """The evenly spaced volumes among the slices, largest first, and why there is more than one."""
    causes: list[str] = []
    stacks = [stack for group in _groups(slices, causes) for stack in _stacks(group, causes)]
    return sorted(stacks, key=lambda stack: -len(stack)), list(dict.fromkeys(causes))
