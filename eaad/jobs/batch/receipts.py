"""What each output of a batch was made from. docs/clusters.md describes the files."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eaad.version import __version__
from eaad.volumes.history import show
from eaad.volumes.sources import planes_per_block
from eaad_formats import OpenVolume, VolumeFileError, atomic_path, open_volume
from eaad_formats.core import registry
from eaad_formats.core.errors import blame

FORMAT_VERSION = 1
_FOLDER = ".eaad"
# Every file that these are read from is known. Others may be folders, or refer to further files.
_KNOWN_BY_BYTES = {
    each.name
    for each in (registry.NIFTI, registry.NRRD, registry.METAIMAGE, registry.MRC, registry.MGH, registry.NPY)
}


@dataclass(frozen=True)
class Receipt:
    source: str
    """The input's path, from the output's folder."""
    settings: dict[str, Any]
    inputs: dict[str, str]
    """The fingerprints of the input and the side inputs, by their roles."""
    revision: int
    outputs: dict[str, str] | None = None
    """The fingerprints of what was written and of the sidecars, by name. None while the work goes on."""
    version: str = __version__
    found: dict[str, Any] | None = None
    """The noise and the warnings, for an overview. Older receipts lack it."""

    @classmethod
    def of(cls, target: Path) -> Receipt | None:
        """None too for one that cannot be understood: its output is then as good as one without."""
        try:
            content: dict[str, Any] = {"found": None, **json.loads(_place(target).read_bytes())}
            receipt = cls(**{each.name: content[each.name] for each in dataclasses.fields(cls)})
            tables = receipt.settings, receipt.inputs, receipt.outputs or {}, receipt.found or {}
            sound = isinstance(receipt.source, str) and all(isinstance(each, dict) for each in tables)
            return receipt if sound and content["format_version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, target: Path) -> None:
        place = _place(target)
        with blame(str(place.parent), "write"):
            place.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(place, force=True) as temporary:
            content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}
            temporary.write_text(json.dumps(content, indent=1) + "\n", "ascii")

    def names(self, source: Path, target: Path) -> bool:
        return self.source == path_from(target.parent, source)


def holds_receipts(folder: Path) -> bool:
    return (folder / _FOLDER).is_dir()


def path_from(folder: Path, path: Path) -> str:
    """Relative where it can be, so that a study and its outputs may move together."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()


def short_name(text: str) -> str:
    """A file name that any system takes, and that stands for this text alone."""
    readable = "".join(each if each.isascii() and each.isalnum() else "-" for each in text[-60:]).strip("-")
    return f"{readable}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:16]}"


def fingerprint(volume: OpenVolume) -> str:
    """It comes from the content alone. Sizes and times survive `cp -p`, and change with a mere copy."""
    if volume.format in _KNOWN_BY_BYTES:
        return "+".join(dict.fromkeys(map(_of_file, (volume.origin.path, *volume.origin.companions))))
    header = volume.header
    facts = header.shape, header.dtype.name, header.lattice, dataclasses.astuple(header.geometry)
    digest = hashlib.sha256(show(facts).encode())
    for block in volume.blocks(planes_per_block(header)):
        digest.update(block.data)
    return digest.hexdigest()


def fingerprint_of_output(path: Path) -> str | None:
    """Of a volume or any other file; None if it is missing, or a folder that cannot be read.

    A file is known by its bytes, as it may be damaged in parts that eaad does not read.
    """
    format = registry.format_by_suffix(path)
    try:
        if path.is_dir() or (format and format.name in _KNOWN_BY_BYTES):  # which may be two files
            with open_volume(path) as volume:
                return fingerprint(volume)
    except VolumeFileError:  # damaged, or raw
        pass
    return _of_file(path) if path.is_file() else None


def _of_file(path: Path) -> str:
    with blame(str(path), "read"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _place(target: Path) -> Path:
    name = target.name if len(os.fsencode(target.name)) < 200 else short_name(target.name)
    return target.parent / _FOLDER / f"{name}.json"
