"""What a format's writer is given to write to."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eaad_formats.core.errors import Refusal
from eaad_formats.core.registry import sibling, suffix_of
from eaad_formats.core.streams import deflated


@dataclass(frozen=True)
class Output:
    names: Sequence[Path]
    """The final names: the one asked for, then its companions."""
    places: Sequence[Path]
    """Where each is written for now. Empty for standard output."""
    resources: ExitStack
    compress: bool = False
    zarr_version: int | None = None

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
        """Both in one file, or the body in the companion if there is one."""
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
            rest = memoryview(piece)
            while rest:  # Under `python -u` one call may write only a part.
                rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()


def detached_data_file(path: Path, suffix: str) -> Path:
    """The data file for a detached header, unless a header of the other format lives off it."""
    data = sibling(path, suffix)
    for other in (sibling(path, ".nhdr"), sibling(path, ".mhd")):
        if (
            other != path
            and other.is_file()
            and data.exists()
            and bytes(Path(data.name)) in other.read_bytes()
        ):
            raise Refusal(f"its data file {data.name} belongs to {other.name}. Choose another name.")
    if not data.name.isprintable() or data.name != data.name.strip():
        raise Refusal("a header cannot refer to a data file of this name. Choose a plainer one.")
    return data
