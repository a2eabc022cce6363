"""The volumes that a path, a pattern or a list names."""

from __future__ import annotations

import glob
import itertools
import locale
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from eaad.errors import DataError, ParameterError
from eaad.jobs.batch import bids
from eaad.volumes.finding import volumes_in
from eaad_formats import split_suffix
from eaad_formats.core.companions import SUFFIXES as _SIDECARS
from eaad_formats.core.inputs import is_zarr_store
from eaad_formats.core.registry import format_by_suffix
from eaad_formats.core.text import as_utf8

_DATA_SUFFIX_OF = {".nhdr": ".raw", ".mhd": ".raw", ".hdr": ".img"}


def read_list(path: str) -> list[str]:
    """One path on each line, as a person or a Windows editor may have saved them."""
    try:
        content = as_utf8(sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"cannot read the list {path}: {error.strerror}") from error
    lines = (_decode(line).strip() for line in content.splitlines())
    return [line.strip('"') for line in lines if line and not line.startswith("#")]


def _decode(line: bytes) -> str:
    try:
        return os.fsdecode(line)
    except UnicodeDecodeError:  # only on Windows, whose older programs write its own code page
        return line.decode(locale.getencoding(), "replace")


def absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100  (links keep the names that the user gave them)


def data_file(path: Path) -> Path | None:
    stem, suffix = split_suffix(path)
    return Path(stem + _DATA_SUFFIX_OF[suffix.lower()]) if suffix.lower() in _DATA_SUFFIX_OF else None


def expand(text: str, out_dir: Path) -> tuple[Path, list[Path]]:
    """The folder that a path or pattern starts from, and its volumes."""
    path = Path(text)
    if text == "-":
        raise ParameterError("a batch reads files, not standard input; for a list of names use --from-list -")
    if path.exists() or not glob.has_magic(text):
        folders = _folders(path, out_dir, _may_hold_volumes) if path.is_dir() else ()
        inner = _without_companions([each for folder in folders for each in volumes_in(folder)]) or [path]
        return absolute(path).parent if path in inner else path, inner
    anchor = Path(*itertools.takewhile(lambda part: not glob.has_magic(part), path.parts))
    matches = _once(_matches(anchor, path.parts[len(anchor.parts) :], out_dir))
    if not (matches := [each for each in matches if not _is_output(each, anchor, out_dir)]):
        raise DataError(f"no file matches {text}")
    return anchor, _without_companions(matches)


def _folders(top: Path, out_dir: Path, enter: Callable[[Path], bool] = lambda folder: True) -> Iterator[Path]:
    """Every visible folder from `top` down, once: under its own name if it has one there, else a link's."""
    real_top = top.resolve()
    plain, linked, seen = deque([top]), deque[Path](), set(real_top.parents)
    while plain or linked:
        folder = (plain or linked).popleft()
        if (real := folder.resolve()) in seen or _is_output(folder, top, out_dir):
            continue
        seen.add(real)
        yield folder
        if not is_zarr_store(folder):
            for child in sorted(folder.iterdir()):
                if not child.name.startswith(".") and child.is_dir() and enter(child):
                    (plain if child.resolve() == real / child.name else linked).append(child)


def _may_hold_volumes(folder: Path) -> bool:
    return not bids.is_annex(folder)


def _matches(folder: Path, parts: Sequence[str], out_dir: Path) -> Iterator[Path]:
    """As `glob`, whose ** would go round a circle of links again and again."""
    if not parts:
        yield folder
    elif folder.is_dir() and parts[0] == "**":
        for each in _folders(folder, out_dir):
            yield from _matches(each, parts[1:], out_dir) if parts[1:] else volumes_in(each)
    elif folder.is_dir():
        for name in sorted(glob.glob(parts[0], root_dir=folder)):  # noqa: PTH207
            yield from _matches(folder / name, parts[1:], out_dir)


def _once(paths: Iterator[Path]) -> list[Path]:
    """One of the paths that reach the same place through linked folders; if possible, one without links."""
    places: dict[Path, Path] = {}
    for path in paths:
        place = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
        if place not in places or _links(path) < _links(places[place]):
            places[place] = path
    return list(places.values())


def _links(path: Path) -> int:
    return sum(each.is_symlink() for each in (path, *path.parents))


def _is_output(path: Path, anchor: Path, out_dir: Path) -> bool:
    """Whether a search from `anchor` has strayed into the outputs."""
    outputs = out_dir.resolve()
    return not anchor.resolve().is_relative_to(outputs) and path.resolve().is_relative_to(outputs)


def _without_companions(paths: list[Path]) -> list[Path]:
    """Leaves out the data files of headers that are in the list, and the sidecars of its volumes."""
    companions = {*map(data_file, paths)}
    volumes = (split_suffix(path)[0] for path in paths if format_by_suffix(path))
    companions |= {Path(stem + suffix) for stem in volumes for suffix in _SIDECARS}
    return [path for path in paths if path not in companions]
