"""Folders with one file for each slice: which files belong together, and what lies beside them."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal
from eaad_formats.core.opened import show_shape
from eaad_formats.core.text import as_utf8, decode, number_or_nan
from eaad_formats.core.volume import Geometry, Header


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]+", path.name)]


def _counter(paths: list[Path]) -> int:
    """Which of the numbers in these names counts the slices: the one that varies most."""
    columns = list(zip(*map(_numbers, paths), strict=False))
    return max(range(len(columns))[::-1], key=lambda column: len(set(columns[column])), default=-1)


def _kind(path: Path) -> str:
    return path.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")


def _stacks(paths: list[Path]) -> list[list[Path]]:
    """Names that differ in more than a slice number, such as a channel's, belong to different stacks."""
    by_pattern = defaultdict(list)
    for path in paths:
        by_pattern[re.sub(r"[0-9]+", "0", path.stem.lower()), _kind(path)].append(path)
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


def _steps(paths: list[Path]) -> list[int]:
    """How far each slice's number is from the next one's."""
    if (counter := _counter(paths)) < 0:
        return []
    return [
        _numbers(after)[counter] - _numbers(before)[counter] for before, after in itertools.pairwise(paths)
    ]


def _gap_warnings(paths: list[Path]) -> list[str]:
    steps = _steps(paths)
    gaps = [index for index, step in enumerate(steps) if step != min(steps)]
    return [f"slices may be missing: {paths[i + 1].name} follows {paths[i].name}." for i in gaps[:3]]


def choose_stack(files: list[Path], wanted: str | None, warnings: list[str]) -> list[Path]:
    """The slices in order. Lone files beside a single numbered stack, such as a preview, are no slices."""
    stacks = _stacks(files)
    numbered = [paths for paths in stacks if len(paths) > 1]
    if wanted is None and len(numbered) == 1 and len(numbered[0]) > len(stacks):
        paths = numbered[0]
        if others := [each[0].name for each in stacks if each is not paths]:
            warnings.append(f"{', '.join(others[:3])} is not named like the slices, and is ignored.")
    else:
        descriptions = [f"{len(paths)} files from {paths[0].name}" for paths in stacks]
        paths = stacks[choose(descriptions, wanted, f"its file names make {len(stacks)} different stacks")]
    warnings += _gap_warnings(paths) if len(paths) > 1 else []
    return paths


def require_alike(path: Path, found: Header, first_path: Path, first: Header) -> None:
    if (found.shape, found.dtype) != (first.shape, first.dtype):
        raise Refusal(
            f"{path.name} is {show_shape(found.shape)} {found.dtype}, but {first_path.name} is "
            f"{show_shape(first.shape)} {first.dtype}. Move the files that do not belong."
        )


def with_logged_spacing(header: Header, paths: list[Path]) -> Header:
    """Bruker's SkyScan reconstructions have their voxel size in a log that is named like the slices."""
    prefix = paths[0].stem.rstrip("0123456789")
    logs = (paths[0].with_name(f"{name}.log") for name in (prefix, prefix.rstrip("_"), f"{prefix}_"))
    log = next((each for each in logs if each.is_file()), None)
    if log is None or header.geometry.spacing or "_rec" not in prefix.lower():
        return header
    section = decode(as_utf8(log.read_bytes())).partition("[Reconstruction]")[2]
    stated = re.search(r"(?:^|[\r\n])\s*Pixel Size \([uµ]m\)\s*=\s*(\S+)", section)
    size = number_or_nan(stated and stated[1].replace(",", "."))
    if not 0 < size < 1e9:
        return header
    # Slices keep the number of their section, also when only every nth was reconstructed.
    step = min(_steps(paths), default=1) or 1
    return replace(header, geometry=Geometry((size, size, float(f"{size * step:.12g}")), unit="um"))
