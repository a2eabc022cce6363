"""What a format's writer is given to write to."""

from __future__ import annotations

import errno
import itertools
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eaad_formats.core.errors import Refusal
from eaad_formats.core.registry import sibling, suffix_of
from eaad_formats.core.streams import deflated
from eaad_formats.core.text import MAX_HEADER


@dataclass(frozen=True)
class WriteOptions:
    force: bool = False
    compress: bool = False
    """For NRRD, MetaImage, TIFF and HDF5."""
    zarr_version: int | None = None
    """2 or 3; by default that of a Zarr source, or else 3."""
    format: str | None = None
    """For a folder: "dicom" or "tiff-slices"."""
    pack: str | None = None
    """NIfTI: an integer type to store the values in, with a slope and an intercept that fit them."""


@dataclass(frozen=True)
class Output:
    names: Sequence[Path]
    """The final names: the one asked for, then its data file."""
    places: Sequence[Path]
    """Where each is written for now. Empty for standard output."""
    resources: ExitStack
    options: WriteOptions

    @property
    def suffix(self) -> str:
        return suffix_of(self.names[0])

    @property
    def scratch(self) -> Path | None:
        """A folder for data that must wait, on the output's own disk if it has one."""
        return self.places[0].parent if self.places and self.places[0] != self.names[0] else None

    def spool(self) -> Any:
        """A nameless temporary file that lasts until the output is written."""
        import tempfile

        return self.resources.enter_context(tempfile.TemporaryFile(dir=self.scratch))

    def save_with_header(self, header: bytes, body: Iterable[Any]) -> None:
        """Both in one file, or the body in the data file if there is one."""
        if len(self.names) == 1:
            self.save(itertools.chain([header], body))
        else:
            self.save(body, 1)
            self.save([header])

    def save(self, pieces: Iterable[Any], index: int = 0) -> None:
        """Write byte strings to one of the files, gzipped if its name says so."""
        if suffix_of(self.names[index]).endswith("gz"):
            pieces = deflated(pieces)
        if self.places:
            with self.places[index].open("wb") as file:
                file.writelines(pieces)
            return
        for piece in pieces:
            _print(memoryview(piece))


def _print(rest: memoryview) -> None:
    try:
        while rest:  # Under `python -u` one call may write only a part.
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # Its word for a closed pipe.
            raise BrokenPipeError from error
        raise


def data_file_reference(data: Path) -> str:
    """Teem and ITK take some beginnings for a keyword or a root, unless a folder comes first."""
    return f"./{data.name}" if re.match(r"LIST|LOCAL|SKIPLIST|~|.:", data.name, re.IGNORECASE) else data.name


def refers_to(header: Path, data: Path) -> bool:
    """Whether both exist, and the detached header names this data file."""
    if not (header.is_file() and data.exists()):
        return False
    with header.open("rb") as file:
        text = file.read(MAX_HEADER)
    return bool(re.search(rb"(?:^|[\s:=])(\./)?" + re.escape(bytes(Path(data.name))) + rb"\s*$", text, re.M))


def detached_data_file(path: Path, suffix: str) -> Path:
    """The data file for a detached header, unless a header of the other format lives off it."""
    data = sibling(path, suffix)
    data = data.with_name(data.name.replace("%", "percent"))  # Teem and ITK would take it for a pattern.
    for other in (sibling(path, ".nhdr"), sibling(path, ".mhd")):
        if other != path and refers_to(other, data):
            raise Refusal(f"its data file {data.name} belongs to {other.name}. Choose another name.")
    if not data.name.isprintable() or data.name != data.name.strip():
        raise Refusal("a header cannot refer to a data file of this name. Choose a plainer one.")
    return data
