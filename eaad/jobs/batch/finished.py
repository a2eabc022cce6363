"""Whether an output that exists is the one that a run would write."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eaad.errors import DataError
from eaad.jobs.batch.receipts import Receipt, fingerprint_of_output
from eaad.running.filtering import Filtering
from eaad.volumes.grids import require_same_grid
from eaad.volumes.history import show
from eaad.volumes.sources import planes_per_block
from eaad_formats import Header, OpenVolume, ReadOptions, VolumeFileError, open_volume
from eaad_formats.core.registry import RAW, TIFF, format_by_suffix


class ForeignOutput(DataError):
    """An output that is not this run's, and may be somebody's only copy."""

    def __init__(self, target: Path, cause: str) -> None:
        super().__init__(f"{target} {cause}. Choose another --out-dir, or add --force to replace it.")


def what_is_unfinished(
    found: Receipt, wanted: Receipt, target: Path, beside: Mapping[str, Path], header: Header
) -> str | None:
    """Why the work must be done again; None if it is finished. `header` is the one that it would write."""
    if found.outputs is None:
        return f"the run that wrote {target} did not end"
    for role in sorted(found.inputs.keys() | wanted.inputs.keys()):
        if found.inputs.get(role) != wanted.inputs.get(role):
            other = f"from another input, {found.source}" if found.source != wanted.source else None
            cause = (other or "before its input changed") if role == "input" else f"with another {role}"
            raise ForeignOutput(target, f"was made {cause}")
    for name in sorted(found.settings.keys() | wanted.settings.keys()):
        if (then := found.settings.get(name)) != (now := wanted.settings.get(name)):
            raise ForeignOutput(target, f"was made with other settings: its {name} is {then}, not {now}")
    if fingerprint_of_output(target) != found.outputs.get(target.name):
        if _whole_header(target, header):
            raise ForeignOutput(target, "has been changed since it was made")
        return f"{target} is damaged or incomplete"
    for name, path in beside.items():
        if fingerprint_of_output(path) != found.outputs.get(name, ""):
            return f"{path} is missing or has changed"
    return None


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
    except VolumeFileError:
        return None


def _is_cut_short(path: Path, volume: OpenVolume, expected: Header) -> bool:
    """A folder that has lost some slices still reads as a volume, and so does a TIFF without its end."""
    if path.is_dir():
        return math.prod(volume.header.shape) < math.prod(expected.shape)
    if volume.format == TIFF.name:
        from eaad_formats.formats.tiff.reader import has_every_page

        return not has_every_page(path, volume.header.shape[2] * volume.header.frames)
    return False
