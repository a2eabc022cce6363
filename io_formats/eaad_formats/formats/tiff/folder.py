"""A folder of TIFF slices as one volume."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eaad_formats.core import registry
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.inputs import Input, files_in
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane, show_shape
from eaad_formats.core.volume import Geometry
from eaad_formats.formats.tiff.metadata import describe
from eaad_formats.formats.tiff.reader import open_tiff, strictly, tiff_contents


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]+", path.name)]


def _counter(paths: list[Path]) -> int:
    """Which of the numbers in these names counts the slices: the one that varies most."""
    columns = list(zip(*map(_numbers, paths), strict=False))
    return max(range(len(columns))[::-1], key=lambda column: len(set(columns[column])), default=-1)


def _stacks(paths: list[Path]) -> list[list[Path]]:
    """Names that differ in more than a slice number, such as a channel's, belong to different stacks."""
    by_pattern = defaultdict(list)
    for path in paths:
        by_pattern[re.sub(r"[0-9]+", "0", path.stem.lower())].append(path)
    if len(by_pattern) == len(paths):
        return [paths]
    stacks = defaultdict(list)
    for pattern, group in by_pattern.items():
        counter = _counter(group)
        distinct = counter < 0 or len({_numbers(path)[counter] for path in group}) == len(group)
        for path in group:
            rest = [] if distinct else [n for column, n in enumerate(_numbers(path)) if column != counter]
            stacks[pattern, *rest].append(path)
    return list(stacks.values())


def _gap_warnings(paths: list[Path]) -> list[str]:
    if (counter := _counter(paths)) < 0:
        return []
    steps = [
        _numbers(after)[counter] - _numbers(before)[counter] for before, after in itertools.pairwise(paths)
    ]
    gaps = [index for index, step in enumerate(steps) if step != min(steps)]
    return [f"slices may be missing: {paths[i + 1].name} follows {paths[i].name}." for i in gaps[:3]]


@contextmanager
def _slice(source: Input, path: Path) -> Iterator[tuple[Any, Contents]]:
    with blame(str(path), "read"), ExitStack() as resources, strictly():
        tiff = open_tiff(source, path, resources)
        yield tiff, tiff_contents(tiff, ReadOptions())


def read(source: Input, options: ReadOptions) -> Contents:
    stacks = _stacks(
        [path for path in files_in(source.path) if registry.format_by_suffix(path) is registry.TIFF]
    )
    with strictly():
        first = open_tiff(source, stacks[0][0], source.resources)
        if first.is_ome and first.series[0].is_multifile:
            return tiff_contents(first, options)
    descriptions = [f"{len(paths)} files from {paths[0].name}" for paths in stacks]
    paths = stacks[
        choose(descriptions, options.series, f"its file names make {len(stacks)} different stacks")
    ]
    if len(paths) == 1:
        with strictly():
            return tiff_contents(open_tiff(source, paths[0], source.resources), replace(options, series=None))
    warnings = _gap_warnings(paths)
    with _slice(source, paths[0]) as (tiff, contents):
        single = contents.header
        shape = (*single.shape[:2], len(paths), *single.shape[3:])
        bare = replace(single, shape=shape, geometry=Geometry(), dtype=(single.scaling or single).dtype)
        series = tiff.series[0]
        header = describe(bare, tiff, series.keyframe, 0 if series.kind == "ome" else None, warnings)
    for path in paths:
        with _slice(source, path) as (_, contents):
            found = contents.header
        if found.shape[2] > 1:
            raise Refusal(f"{path.name} is a whole stack, not a slice. Name one file.")
        if (found.shape, found.dtype) != (single.shape, single.dtype):
            raise Refusal(
                f"{path.name} is {show_shape(found.shape)} {found.dtype}, but {paths[0].name} is "
                f"{show_shape(single.shape)} {single.dtype}. Move the files that do not belong."
            )

    def plane(index: int) -> np.ndarray:
        frame, z = divmod(index, len(paths))
        out = np.empty((1, *single.shape[1::-1]), single.dtype)
        with _slice(source, paths[z]) as (_, contents):
            contents.fill(frame, out)
        return out

    return Contents(header, fill_by_plane(plane), warnings)
