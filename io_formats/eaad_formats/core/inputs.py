"""Where a volume comes from: a file, a folder or a pipe, perhaps compressed as a whole."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.streams import Stream, codec_of


def natural_order(path: Path) -> list[tuple[int, int | str]]:
    """A sort key that puts z2 before z10."""
    parts = re.split(r"([0-9]+)", str(path).lower())
    return [(0, int(part)) if index % 2 else (1, part) for index, part in enumerate(parts)]


def files_in(folder: Path) -> list[Path]:
    """The visible files, in natural order."""
    paths = (path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir())
    return sorted(paths, key=natural_order)


def files_below(folder: Path, depth: int = 4) -> Iterator[Path]:
    """As `files_in`, and then those of the sub-folders, as on a DICOM disc."""
    yield from files_in(folder)
    for child in sorted(folder.iterdir(), key=natural_order) if depth else ():
        if child.is_dir() and not child.is_symlink() and not child.name.startswith("."):
            yield from files_below(child, depth - 1)


def is_dicom_file(path: Path) -> bool:
    """Gzipped or not."""
    if not path.is_file():
        return False
    if path.name.lower().endswith((".dcm", ".ima", ".dcm.gz", ".ima.gz")):
        return True
    with path.open("rb") as file, suppress(Refusal):
        stream = Stream(file)
        return (
            stream.decompressed("gzip" if codec_of(stream.peek(3)) == "gzip" else None).read(132)[128:]
            == b"DICM"
        )
    return False


def is_zarr_store(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


class Input:
    """Hands out streams over one path, and closes all that a reader opened."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.resources = ExitStack()
        self.is_folder = path != "-" and self.path.is_dir()
        self.data_files: list[Path] = []
        """The other files that the volume is read from."""
        self._pipe: Stream | None = None
        self._unpacked_pipe: Stream | None = None
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise Refusal("nothing is piped in. Pipe a NRRD or NIfTI volume in, or name a file.")
            self._pipe = Stream(sys.stdin.buffer)
        elif not self.is_folder and not self.path.is_file():
            self._pipe = self.open(self.path)

    @property
    def is_pipe(self) -> bool:
        return self._pipe is not None

    def open(self, path: Path) -> Stream:
        """Another file, as it is."""
        file = self.resources.enter_context(path.open("rb", buffering=0))
        status = os.fstat(file.fileno())
        return Stream(file, status.st_size if stat.S_ISREG(status.st_mode) else None)

    def stream(self, offset: int = 0, unpack: bool = True) -> Stream:
        """The content from `offset` on, with any gzip or bzip2 wrapping removed if `unpack`."""
        stream = self._unpacked_pipe or self._pipe or self.open(self.path)
        if unpack and self._unpacked_pipe is None:
            stream = stream.decompressed(codec_of(stream.peek(3)))
            self._unpacked_pipe = stream if self.is_pipe else None
        if offset < stream.position:
            raise Refusal("a pipe can be read only once. Save it to a file first.")
        stream.skip(offset - stream.position)
        return stream

    def data_file(self, name: str) -> Path:
        """A file that the header names, relative to the header's folder."""
        path = self.path.parent / name
        beside_target = self.path.resolve().parent / name
        for candidate in (path, beside_target, self.path.parent / name.replace("\\", "/")):
            if candidate.is_file():
                self.data_files.append(candidate)
                return candidate
        raise Refusal(f"its companion file {one_line(path)} is missing. Put it there.")

    def plain_file(self) -> Path:
        """A seekable, uncompressed file with this content, for libraries that need one."""
        stream = self.stream()
        if stream.size is not None:
            return self.path
        import tempfile

        copy = Path(self.resources.enter_context(tempfile.TemporaryDirectory(prefix="eaad-"))) / "volume"
        with copy.open("wb") as file:
            file.writelines(stream.chunks())
        return copy
