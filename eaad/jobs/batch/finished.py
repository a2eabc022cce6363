"""Whether an output that exists is the one that a run would write."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError
from eaad.jobs.batch.receipts import Mark, Receipt, still_has
from eaad.running.filtering import Filtering
from eaad.volumes.files import retyped
from eaad.volumes.grids import require_same_grid
from eaad.volumes.history import show
from eaad.volumes.sources import planes_per_block
from eaad_formats import Header, OpenVolume, ReadOptions, VolumeFileError, open_volume
from eaad_formats.core.choice import Undecided
from eaad_formats.core.companions import SUFFIXES, beside
from eaad_formats.core.errors import blame
from eaad_formats.core.registry import RAW, TIFF, format_by_suffix


class ForeignOutput(DataError):
    """An output that is not this run's, and may be somebody's only copy."""

    def __init__(self, target: Path, cause: str) -> None:
        super().__init__(f"{target} {cause}. Choose another --out-dir, or add --force to replace it.")


@dataclass(frozen=True)
class Expected:
    """All that a run would write."""

    target: Path
    header: Header
    sidecars: Mapping[Path, bytes]
    side_outputs: Sequence[Path]


def require_same_making(found: Receipt, wanted: Receipt, target: Path) -> None:
    for role in sorted(found.inputs.keys() | wanted.inputs.keys()):
        if found.inputs.get(role) != wanted.inputs.get(role):
            other = f"from another input, {found.source}" if found.source != wanted.source else None
            cause = (other or "before its input changed") if role == "input" else f"with another {role}"
            raise ForeignOutput(target, f"was made {cause}")
    for name in sorted(found.settings.keys() | wanted.settings.keys()):
        if (then := found.settings.get(name)) != (now := wanted.settings.get(name)):
            raise ForeignOutput(target, f"was made with other settings: its {name} is {then}, not {now}")
    if found.input_files not in (None, wanted.input_files):
        raise ForeignOutput(target, "was made before its input's metadata changed")


def what_is_unfinished(listed: Mapping[str, Mapping[str, Mark]], expected: Expected) -> str | None:
    """Why the work must be done again; None if it is finished. It raises if that would replace an edit."""
    target, marks = expected.target, {name: mark for files in listed.values() for name, mark in files.items()}
    side_header = retyped(expected.header, np.dtype("float32"))
    causes = [
        _fault_of_output(target, listed.get(target.name), expected.header),
        *(_fault_of_output(path, listed.get(path.name), side_header) for path in expected.side_outputs),
        *(_fault_of_sidecar(path, text, marks.get(path.name)) for path, text in expected.sidecars.items()),
    ]
    for path in {beside(target, suffix) for suffix in SUFFIXES} - {
        *expected.sidecars,
        *expected.side_outputs,
    }:
        if (mark := listed.get(target.name, {}).get(path.name)) and still_has(path, mark):
            causes.append(f"{path} is no longer among its input's sidecars")
    return next(filter(None, causes), None)


def _fault_of_output(path: Path, files: Mapping[str, Mark] | None, header: Header) -> str | None:
    if not path.exists():
        return f"{path} is missing"
    if not files or path.name not in files:
        raise ForeignOutput(path, "was not written by the run that its receipt tells of")
    own = (name for name in files if name == path.name or not name.endswith(SUFFIXES))
    if all(still_has(path.with_name(name), files[name]) for name in own):
        return None
    if path.is_dir() or format_by_suffix(path):
        is_edited = bool(_whole_header(path, header))
    else:
        is_edited = (size := files[path.name]["bytes"]) is not None and path.stat().st_size >= size
    if is_edited:
        raise ForeignOutput(path, "has been changed since it was made")
    return f"{path} is damaged or incomplete"


def _fault_of_sidecar(path: Path, wanted: bytes, mark: Mark | None) -> str | None:
    if not path.exists():
        return f"{path} is missing"
    with blame(str(path), "read"):
        found = path.read_bytes()
    if found == wanted:
        return None
    if mark and still_has(path, mark):
        return f"{path} is out of date"
    if wanted.startswith(found.rstrip(b"\0")):  # After a power cut, zeros may stand for the rest.
        return f"{path} is damaged or incomplete"
    raise ForeignOutput(path, "has been changed since it was made" if mark else "was not written by eaad")


def what_looks_unfinished(filtering: Filtering, defaults: Mapping[str, Any], target: Path) -> str | None:
    """For an output without a receipt: all that its own content can tell.

    A parameter that its history does not name may be newer than the output, so it counts as its default.
    """
    wanted, format = filtering.header, format_by_suffix(target)
    if not (found := _whole_header(target, wanted)):
        return f"{target} is damaged or incomplete"
    if not (format and format.keeps_notes):
        return None
    words = found.history[-1].split(" ") if found.history else []
    stated = dict(word.split("=", 1) for word in words[3:] if "=" in word)
    agree = (
        stated[name] == show(value) if name in stated else value in (None, defaults.get(name))
        for name, value in filtering.recorded.items()
    )
    same_type = found.dtype == wanted.dtype or wanted.dtype.name not in format.dtypes
    if not (same_type and words[2:3] == [filtering.job.command] and all(agree)):
        raise ForeignOutput(target, "was made with other settings")
    try:
        require_same_grid(filtering.source.name, wanted, str(target), found)
    except DataError:
        raise ForeignOutput(target, f"is on another grid than {filtering.source.name}") from None
    return None


def open_output(path: Path, expected: Header) -> OpenVolume:
    x, y, z = expected.shape[:3]
    raw = ReadOptions((x, y, z * expected.frames), expected.dtype)
    return open_volume(path, raw if format_by_suffix(path) is RAW else ReadOptions())


def _whole_header(path: Path, expected: Header) -> Header | None:
    """The header of a volume that can be read to its end."""
    try:
        with open_output(path, expected) as volume:
            deque(volume.blocks(planes_per_block(volume.header)), maxlen=0)
            return None if _is_cut_short(path, volume, expected) else volume.header
    except VolumeFileError as error:
        if isinstance(error.__cause__, Undecided) and not path.is_dir():  # A folder may have lost a slice.
            raise ForeignOutput(path, "holds several volumes") from None
        return None


def _is_cut_short(path: Path, volume: OpenVolume, expected: Header) -> bool:
    """A folder that has lost some slices still reads as a volume, and so does a TIFF without its end."""
    if path.is_dir():
        return math.prod(volume.header.shape) < math.prod(expected.shape)
    if volume.format == TIFF.name:
        from eaad_formats.formats.tiff.reader import has_every_page

        return not has_every_page(path, volume.header.shape[2] * volume.header.frames)
    return False
