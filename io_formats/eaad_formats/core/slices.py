"""Folders with one file for each slice: which files belong together, and what lies beside them."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import show_shape
from eaad_formats.core.text import as_utf8, decode, number_or_nan
from eaad_formats.core.volume import Geometry, Header

_POSITION = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_ROUNDED = 1.6
"""How much the even steps between places may differ, when names have few digits."""
_LARGEST_GAP = 10


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]+", path.name)]


def _counter(paths: list[Path]) -> int:
    """Which of the numbers in these names counts the slices: the one that varies most."""
    columns = list(zip(*map(_numbers, paths), strict=False))
    return max(range(len(columns))[::-1], key=lambda column: len(set(columns[column])), default=-1)


def _kind(path: Path) -> str:
    return path.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")


def _positions(paths: list[Path]) -> tuple[int, dict[Path, float]]:
    """Which number of like names varies most, and its values if they are signed or decimal: z_-0.25."""
    columns = list(zip(*(_POSITION.findall(path.stem) for path in paths), strict=True))
    counter = max(range(len(columns))[::-1], key=lambda column: len(set(columns[column])), default=-1)
    words = dict(zip(paths, columns[counter] if columns else (), strict=False))
    is_padded = any(re.match(r"-0[0-9]+$", word) for word in words.values())
    if all(
        word[0] == "-" and (is_padded or not re.search(f"[_= ]{word}", path.stem))
        for path, word in words.items()
    ):
        words = {path: word[1:] for path, word in words.items()}  # a hyphen, as in slice-001
    is_count = all(word.isdecimal() for word in words.values())
    return counter, {} if is_count else {path: float(word) for path, word in words.items()}


def _by_position(files: list[Path]) -> list[dict[Path, float]]:
    """The stacks whose slices are named after their places, each in order."""
    by_pattern = defaultdict(list)
    for path in files:
        by_pattern[_POSITION.sub("0", path.stem.lower()), _kind(path)].append(path)
    found = []
    for group in by_pattern.values():
        counter, places = _positions(group)
        if len(places) < 2:
            continue
        stacks = defaultdict(list)
        for path in group:
            words = _POSITION.findall(path.stem)
            stacks[*words[:counter], *words[counter + 1 :]].append(path)
        is_one = len(set(places.values())) == len(group)
        ordered = [
            {path: places[path] for path in sorted(paths, key=places.__getitem__)}
            for paths in ([group] if is_one else stacks.values())
        ]
        found += ordered if all(_are_places(list(each.values())) for each in ordered) else []
    return found


def _are_places(numbers: list[float]) -> bool:
    """Names like 1.01 to 1.30 and 2.01 to 2.30 are two counts, and so are 1.1 to 1.12."""
    steps = np.diff(numbers)
    if not len(steps) or steps.min() <= 0:
        return False
    fractions = defaultdict(set)
    for number in numbers:
        fractions[math.floor(number)].add(round(number % 1, 9))
    is_counted = (
        numbers[0] >= 0 and any(n % 1 for n in numbers) and len({*map(frozenset, fractions.values())}) == 1
    )
    return steps.max() < steps.min() * (_ROUNDED if is_counted else _LARGEST_GAP)


def _stacks(paths: list[Path], may_be_unnumbered: bool) -> list[list[Path]]:
    """Names that differ in more than a slice number, such as a channel's, belong to different stacks."""
    by_pattern = defaultdict(list)
    for path in paths:
        by_pattern[re.sub(r"[0-9]+", "0", path.stem.lower()), _kind(path)].append(path)
    if may_be_unnumbered and len(by_pattern) == len(paths):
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


def _gap_warnings(paths: list[Path], places: dict[Path, float]) -> list[str]:
    is_placed = paths[0] in places
    steps = np.diff([places[path] for path in paths]).tolist() if is_placed else _steps(paths)
    usual = min(steps, default=0) * (_ROUNDED if is_placed else 1)
    gaps = [index for index, step in enumerate(steps) if step > usual]
    return [f"slices may be missing: {paths[i + 1].name} follows {paths[i].name}." for i in gaps[:3]]


def choose_stack(files: list[Path], wanted: str | None, warnings: list[str]) -> list[Path]:
    """The slices in order. Lone files beside a single numbered stack, such as a preview, are no slices."""
    placed = _by_position(files)
    places = {path: place for stack in placed for path, place in stack.items()}
    rest = [path for path in files if path not in places]
    stacks = [*map(list, placed), *_stacks(rest, may_be_unnumbered=not placed)]
    numbered = [paths for paths in stacks if len(paths) > 1]
    if wanted is None and len(numbered) == 1 and len(numbered[0]) > len(stacks):
        paths = numbered[0]
        if others := [each[0].name for each in stacks if each is not paths]:
            warnings.append(f"{', '.join(others[:3])} is not named like the slices, and is ignored.")
    else:
        descriptions = [f"{len(paths)} files from {paths[0].name}" for paths in stacks]
        paths = stacks[choose(descriptions, wanted, f"its file names make {len(stacks)} different stacks")]
    warnings += _gap_warnings(paths, places) if len(paths) > 1 else []
    return paths


def require_alike(path: Path, found: Header, first_path: Path, first: Header) -> None:
    if (found.shape, found.dtype) != (first.shape, first.dtype):
        raise Refusal(
            f"{path.name} is {show_shape(found.shape)} {found.dtype}, but {first_path.name} is "
            f"{show_shape(first.shape)} {first.dtype}. Move the files that do not belong."
        )


def with_logged_spacing(source: Input, header: Header, paths: list[Path]) -> Header:
    """Bruker's SkyScan reconstructions have their voxel size in a log that is named like the slices."""
    prefix = paths[0].stem.rstrip("0123456789")
    logs = (paths[0].with_name(f"{name}.log") for name in (prefix, prefix.rstrip("_"), f"{prefix}_"))
    log = next((each for each in logs if each.is_file()), None)
    if log is None or header.geometry.spacing or "_rec" not in prefix.lower():
        return header
    source.data_files.append(log)
    section = decode(as_utf8(log.read_bytes())).partition("[Reconstruction]")[2]
    stated = re.search(r"(?:^|[\r\n])\s*Pixel Size \([uµ]m\)\s*=\s*(\S+)", section)
    size = number_or_nan(stated and stated[1].replace(",", "."))
    if not 0 < size < 1e9:
        return header
    # Slices keep the number of their section, also when only every nth was reconstructed.
    step = min(_steps(paths), default=1) or 1
    return replace(header, geometry=Geometry((size, size, float(f"{size * step:.12g}")), unit="um"))
