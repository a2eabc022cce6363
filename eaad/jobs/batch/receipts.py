"""What each output of a batch was made from. docs/clusters.md describes the files."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from eaad.version import __version__
from eaad.volumes.history import show
from eaad.volumes.sources import planes_per_block
from eaad_formats import OpenVolume, VolumeFileError, open_volume
from eaad_formats.core import registry
from eaad_formats.core.atomic import LITTER, write_small
from eaad_formats.core.companions import SUFFIXES, beside
from eaad_formats.core.errors import blame
from eaad_formats.core.output_set import OutputSet
from eaad_formats.core.staging import path_from

FORMAT_VERSION = 2
_FOLDER = ".eaad"
# Every file that these are read from is known. Others may be folders, or refer to further files.
_KNOWN_BY_BYTES = {
    each.name
    for each in (registry.NIFTI, registry.NRRD, registry.METAIMAGE, registry.MRC, registry.MGH, registry.NPY)
}


class Mark(TypedDict):
    """What a file or a folder held."""

    sha256: str
    bytes: int | None
    """None for a mark from a version 1 receipt, whose hash is that of `fingerprint` for a volume."""


@dataclass(frozen=True)
class Receipt:
    source: str
    """The input's path, from the output's folder."""
    settings: dict[str, Any]
    inputs: dict[str, str]
    """The fingerprints of the input and the side inputs, by their roles."""
    revision: int
    outputs: dict[str, dict[str, Mark]] | None = None
    """The files of each output, by name. None in version 1 while the work went on."""
    version: str = __version__
    found: dict[str, Any] | None = None
    """The noise and the warnings, for an overview. Older receipts lack it."""
    input_files: str | None = None
    """The hash of all files of the input, which covers the metadata that a fingerprint may leave out."""

    @classmethod
    def of(cls, target: Path) -> Receipt | None:
        """None too for one that cannot be understood: its output is then as good as one without."""
        try:
            content: dict[str, Any] = {"found": None, "input_files": None}
            content |= json.loads(place_of(target).read_bytes())
            if content["format_version"] == 1:
                content |= {"format_version": 2, "outputs": _from_version_1(content["outputs"], target)}
            receipt = cls(**{each.name: content[each.name] for each in dataclasses.fields(cls)})
            marks = [mark for files in (receipt.outputs or {}).values() for mark in files.values()]
            sound = all(
                isinstance(each, dict) for each in (receipt.settings, receipt.inputs, receipt.found or {})
            )
            sound &= all(isinstance(m["sha256"], str) and isinstance(m["bytes"], int | None) for m in marks)
            is_known = isinstance(receipt.source, str) and content["format_version"] == FORMAT_VERSION
            return receipt if sound and is_known else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def listing(self, outputs: OutputSet) -> Receipt:
        """With all that is ready to be given its name."""
        listed: dict[str, dict[str, Mark]] = {}
        for output, path, content in outputs.files():
            listed.setdefault(output.name, {})[path.name] = mark_of(content)
        return dataclasses.replace(self, outputs=listed)

    def save(self, target: Path) -> None:
        place = place_of(target)
        with blame(str(place.parent), "write"):
            place.parent.mkdir(parents=True, exist_ok=True)
        content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}
        write_small(place, json.dumps(content, indent=1).encode() + b"\n", force=True)

    def names(self, source: Path, target: Path) -> bool:
        return self.source == path_from(target.parent, source)


def _from_version_1(outputs: dict[str, str] | None, target: Path) -> dict[str, dict[str, Mark]] | None:
    """It lists the input's sidecars, of which those beside the output are copies."""
    if outputs is None:
        return None
    copies = {f"input{suffix}": beside(target, suffix).name for suffix in SUFFIXES}
    listed: dict[str, dict[str, Mark]] = {}
    for name, digest in outputs.items():
        files = listed.setdefault(target.name if name in copies else name, {})
        files[copies.get(name, name)] = Mark(sha256=digest, bytes=None)
    return listed


def holds_receipts(folder: Path) -> bool:
    return (folder / _FOLDER).is_dir()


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


def files_beyond_fingerprint(volume: OpenVolume) -> list[Path]:
    """The files that hold its metadata, unless its fingerprint covers every byte."""
    if volume.format in _KNOWN_BY_BYTES:
        return []
    path, parts = volume.origin.path, volume.origin.companions
    return [*dict.fromkeys([path, *parts] if path.is_file() else parts or _files_below(path))]


def hash_of_files(paths: Iterable[Path]) -> str:
    """Their names and order do not count."""
    return hashlib.sha256(" ".join(sorted(map(_of_file, paths))).encode()).hexdigest()


def mark_of(path: Path) -> Mark:
    if not path.is_dir():
        return Mark(sha256=_of_file(path), bytes=path.stat().st_size)
    files = _files_below(path)
    listed = json.dumps({file.relative_to(path).as_posix(): _of_file(file) for file in files}, sort_keys=True)
    size = sum(file.stat().st_size for file in files)
    return Mark(sha256=hashlib.sha256(listed.encode()).hexdigest(), bytes=size)


def still_has(path: Path, mark: Mark) -> bool:
    if not path.exists():
        return False
    if mark["bytes"] is not None:
        return mark_of(path) == mark
    format = registry.format_by_suffix(path)
    with suppress(VolumeFileError):  # damaged, or raw
        if path.is_dir() or (format and format.name in _KNOWN_BY_BYTES):  # which may be two files
            with open_volume(path) as volume:
                return fingerprint(volume) == mark["sha256"]
    return path.is_file() and _of_file(path) == mark["sha256"]


def _files_below(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file() and path.name not in LITTER]


def _of_file(path: Path) -> str:
    with blame(str(path), "read"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def place_of(target: Path) -> Path:
    name = target.name if len(os.fsencode(target.name)) < 200 else short_name(target.name)
    return target.parent / _FOLDER / f"{name}.json"
