"""Sorting DICOM slices into regular volumes, and naming what keeps them from being one."""

from __future__ import annotations

import itertools
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eaad_formats.formats.dicom.datasets import Source


@dataclass(frozen=True)
class Repeat:
    """What tells slices at one position apart, the slowest first. What a file does not state is 0."""

    part: int
    """Magnitude, phase, real or imaginary."""
    indices: tuple[int, ...]
    """An enhanced file's own dimensions."""
    time: float
    echo: float
    makers: tuple[float, ...]
    """Counters in private fields."""
    acquisition: float
    contrast: tuple[str, ...]
    """Diffusion weighting and the like, which tell volumes apart and give them no order."""
    instance: float
    clock: float
    """Seconds since midnight."""

    @property
    def counters(self) -> tuple[float, ...]:
        return (self.part, *self.indices, self.time, self.echo, *self.makers, self.acquisition)


@dataclass(frozen=True)
class Weighting:
    """The diffusion weighting of one image."""

    b: float
    direction: tuple[float, ...] | None
    is_in_plane: bool = False
    """Whether the direction is along a row, a column and their normal, in place of the patient's LPS."""


@dataclass(frozen=True, eq=False)
class Slice:
    """One image: a file, a frame of one, or a tile of a mosaic."""

    source: Source
    frame: int
    series: str
    series_number: int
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
    padding: tuple[int, int] | None
    """The least and the greatest stored number that mark a pixel as no part of the image."""
    repeat: Repeat
    weighting: Weighting | None
    is_diffusion: bool
    frame_time: float | None
    repetition_time: float
    is_3d: bool
    """Whether it was excited as a whole, so that the repetition time is not that from volume to volume."""
    is_projection: bool
    runs_backwards: bool
    """Whether the file stacks its frames against their normal, and that order is kept."""
    tile: tuple[int, int, int] | None = None
    """Its number in the mosaic, and its left and top there."""

    @property
    def window(self) -> tuple[slice, slice]:
        _, left, top = self.tile or (0, 0, 0)
        return slice(top, top + self.size[1]), slice(left, left + self.size[0])

    @cached_property
    def height(self) -> float:
        """The position along the slice's normal."""
        assert self.orientation is not None and self.position is not None
        return float(np.cross(*self.orientation) @ self.position) * (-1 if self.runs_backwards else 1)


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


def usual_gap(stack: Stack) -> float:
    gaps = [after[0].height - before[0].height for before, after in itertools.pairwise(stack)]
    return statistics.median_low(gaps or [0.0])


def tolerance(usual: float) -> float:
    """Positions are written with few digits."""
    return min(0.02 * usual + 0.02, usual / 4)


def _even_runs(stack: Stack, causes: list[str]) -> list[Stack]:
    """Cut the stack wherever the distance between slices is not the usual one."""
    gaps = [after[0].height - before[0].height for before, after in itertools.pairwise(stack)]
    usual = usual_gap(stack)
    cuts = [index + 1 for index, gap in enumerate(gaps) if abs(gap - usual) > tolerance(usual)]
    if not cuts:
        return [stack]
    causes.append(
        f"a gap of {gaps[cuts[0] - 1]:.4g} mm between slices that are {usual:.4g} mm apart (--gaps takes "
        "all slices)"
    )
    runs = [stack[start:end] for start, end in itertools.pairwise([0, *cuts, len(stack)])]
    result: list[Stack] = []
    for alone, neighbours in itertools.groupby(runs, lambda run: len(run) == 1):
        stretch = list(neighbours)
        # Slices left alone may be a stretch with another spacing.
        result += _even_runs([run[0] for run in stretch], []) if alone else stretch
    return result


def _sort_repeats(stack: Stack) -> None:
    """Put the same volume first, second and so on at every position.

    A counter says which volume a slice is of only if it takes the same values at every position. Some
    scanners count otherwise within a volume, and some number their files in no order.
    """

    def is_shared(values: list[list[object]]) -> bool:
        return all(Counter(each) == Counter(values[0]) for each in values)

    width = min(len(each.repeat.counters) for place in stack for each in place)
    shared = [
        i for i in range(width) if is_shared([[s.repeat.counters[i] for s in place] for place in stack])
    ]

    def counters(each: Slice) -> tuple[float, ...]:
        return tuple(map(each.repeat.counters.__getitem__, shared))

    for place in stack:
        place.sort(key=lambda each: (counters(each), each.repeat.instance, each.frame))
    kinds: list[list[object]] = [
        [(counters(each), each.repeat.contrast) for each in place] for place in stack
    ]
    if is_shared(kinds):
        for place, own in zip(stack, kinds, strict=True):
            waiting = defaultdict(list)
            for kind, each in zip(own[::-1], place[::-1], strict=True):
                waiting[kind].append(each)
            place[:] = [waiting[kind].pop() for kind in kinds[0]]


def _unplaced(group: list[Slice]) -> Stack:
    group = sorted(group, key=lambda each: each.repeat.instance)
    if group[0].tile:
        numbers = sorted({each.tile[0] for each in group if each.tile})
        return [[each for each in group if each.tile and each.tile[0] == number] for number in numbers]
    return [group] if group[0].frame_time or group[0].is_projection else [[each] for each in group]


def _stacks(group: list[Slice], causes: list[str], with_gaps: bool) -> list[Stack]:
    if group[0].orientation is None:
        return [_unplaced(group)]
    stack: Stack = []
    for each in sorted(group, key=lambda each: each.height):
        if not stack or each.height - stack[-1][0].height > _SAME_PLACE:
            stack.append([])
        stack[-1].append(each)
    _sort_repeats(stack)
    if len({len(place) for place in stack}) == 1:
        return [stack] if with_gaps else _even_runs(stack, causes)
    causes.append("more slices at some positions than at others")

    def label(each: Slice) -> tuple[float, ...]:
        return each.repeat.part, each.repeat.time, each.repeat.echo, each.repeat.acquisition

    parts = defaultdict(list)
    labelled = len(set(map(label, group))) > 1
    for place in stack:
        for index, each in enumerate(place):
            parts[label(each) if labelled else (index,)].append(each)
    return [stack for _, part in sorted(parts.items()) for stack in _stacks(part, causes, with_gaps)]


def regular_stacks(slices: list[Slice], with_gaps: bool) -> tuple[list[Stack], list[str]]:
    """The evenly spaced volumes among the slices, largest first, and why there is more than one."""
    causes: list[str] = []
    stacks = [stack for group in _groups(slices, causes) for stack in _stacks(group, causes, with_gaps)]
    return sorted(stacks, key=lambda stack: -len(stack)), list(dict.fromkeys(causes))
