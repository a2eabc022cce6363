"""A field's planes on disk. Plain reads and writes, since mapped pages would count as resident memory."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from eaad.errors import DataError
from eaad_filters.core.grid import Grid


class NamelessStore:
    """One temporary file without a name, so that not even SIGKILL leaves it behind."""

    def __init__(self, folder: Path, grid: Grid, dtype: np.dtype) -> None:
        self.dtype, self._folder, self._grid = dtype, folder, grid
        self._plane_bytes = grid.shape[0] * grid.shape[1] * dtype.itemsize
        self._lock = threading.Lock()
        with blaming(folder):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def read(self, planes: range) -> np.ndarray:
        array = np.empty(self._grid.array_shape(len(planes)), self.dtype)
        with self._lock, blaming(self._folder):
            _fill(array, self._file, planes.start * self._plane_bytes)
        return array

    def write(self, planes: range, array: np.ndarray) -> None:
        with self._lock, blaming(self._folder):
            self._file.seek(planes.start * self._plane_bytes)
            self._file.write(np.ascontiguousarray(array, self.dtype).data)
            self._file.flush()


@dataclass(frozen=True)
class FolderStore:
    """One file for each run of planes, so that many machines can write, and a task can be done twice."""

    folder: Path
    grid: Grid
    dtype: np.dtype
    pieces: Sequence[range]
    durable: bool = False
    """Whether a written piece must survive the loss of the machine."""

    def create(self) -> FolderStore:
        with blaming(self.folder):
            self.folder.mkdir()
        return self

    def read(self, planes: range) -> np.ndarray:
        array = np.empty(self.grid.array_shape(len(planes)), self.dtype)
        for piece in self.pieces:
            if common := overlap(piece, planes):
                with blaming(self.folder), (self.folder / str(piece.start)).open("rb") as file:
                    part = array[common.start - planes.start : common.stop - planes.start]
                    _fill(part, file, (common.start - piece.start) * part[0].nbytes)
        return array

    def write(self, planes: range, array: np.ndarray) -> None:
        """`planes` is one of the pieces."""
        temporary = self.folder / f"{planes.start}.{os.urandom(4).hex()}"
        with blaming(self.folder):
            with temporary.open("wb") as file:
                file.write(np.ascontiguousarray(array, self.dtype).data)
                if self.durable:
                    file.flush()
                    os.fsync(file.fileno())
            temporary.replace(self.folder / str(planes.start))


Store = NamelessStore | FolderStore


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


@contextmanager
def blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise DataError(
            f"cannot keep working files in {folder}: {cause}. Make room, or name another folder."
        ) from error


def _fill(array: np.ndarray, file: IO[bytes], position: int) -> None:
    file.seek(position)
    if file.readinto(array.data) != array.nbytes:  # type: ignore[attr-defined]
        raise OSError("a working file is cut short")
