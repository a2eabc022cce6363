"""A checkpoint folder, and the run that it belongs to. docs/clusters.md describes the format."""

from __future__ import annotations

import json
import logging
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eaad.errors import DataError
from eaad.storage.stores import blaming
from eaad_filters.core.locking import exclusively

FORMAT_VERSION = 1
_INDEX = "checkpoint.json"
_FRAME = "eaad-frame-"
_IDENTITY = "command", "method", "shape", "input_type"

_log = logging.getLogger("eaad.checkpoint")


def is_begun(folder: Path) -> bool:
    return os.path.exists(folder / _INDEX)  # noqa: PTH110  (which is false for a name that is too long)


class Checkpoint:
    def __init__(self, folder: Path, description: Mapping[str, Any], revision: int) -> None:
        self.folder, self._revision = folder, revision
        self._description = json.loads(json.dumps({**description, "byte_order": sys.byteorder}))

    @contextmanager
    def opened(self) -> Iterator[Checkpoint]:
        """Refuses the checkpoint of another run. When this run succeeds, its files are removed."""
        with blaming(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        with exclusively(self.folder / "eaad.lock") as alone:
            if not alone:
                raise DataError(
                    f"another run is using the checkpoint in {self.folder}. Give each its own folder."
                )
            if (stored := self.read(self.folder / _INDEX)) is None or not self._can_resume(stored):
                self._remove_frames()
                index = {
                    "format_version": FORMAT_VERSION,
                    "revision": self._revision,
                    "run": self._description,
                }
                self.write(self.folder / _INDEX, index)
            yield self
            self._remove_frames()
            (self.folder / _INDEX).unlink()

    def frame_folder(self, index: int) -> Path:
        folder = self.folder.resolve() / f"{_FRAME}{index}"
        with blaming(self.folder):
            folder.mkdir(exist_ok=True)
        return folder

    def refusal(self, cause: str) -> DataError:
        return DataError(f"the checkpoint in {self.folder} {cause}. Name another folder, or delete this one.")

    def read(self, path: Path) -> dict[str, Any] | None:
        try:
            return dict(json.loads(path.read_bytes()))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError) as error:
            raise self.refusal(f"has a damaged {path.name}") from error

    def write(self, path: Path, content: Mapping[str, Any]) -> None:
        temporary = path.with_suffix(".new")
        with blaming(self.folder):
            with temporary.open("w") as file:
                json.dump(content, file)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)

    def _can_resume(self, stored: Mapping[str, Any]) -> bool:
        """Raises for the checkpoint of another run."""
        if (version := stored.get("format_version")) != FORMAT_VERSION:
            raise self.refusal(f"has format version {version}, and this eaad reads {FORMAT_VERSION}")
        if not isinstance(stored.get("run"), dict):
            raise self.refusal(f"has a damaged {_INDEX}")
        changed = stored.get("revision", 0) != self._revision
        # Only the stored keys are compared, so that a later release may add parameters.
        for key, value in stored["run"].items():
            if (now := self._description.get(key)) != value and (key in _IDENTITY or not changed):
                raise self.refusal(f"is of another run: its {key} is {value}, not {now}")
        if changed:
            _log.info(f"the method has changed since {self.folder} was saved, so the run starts again")
        return not changed

    def _remove_frames(self) -> None:
        for path in self.folder.glob(f"{_FRAME}*"):
            shutil.rmtree(path, ignore_errors=True)
