"""Gets a group's chunks done: here or on a cluster, and not again if a checkpoint holds them."""

from __future__ import annotations

import functools
import hashlib
import json
import logging
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eaad.jobs.series.layout import CHUNK_BYTES, Box, SeriesChunk
from eaad.jobs.series.tasks import Arrays, Task
from eaad.storage.checkpoint import Checkpoint
from eaad.storage.stores import blaming
from eaad_filters.methods.series.chunk import TALLIES, Outcome

_FACTS = "correlation", "components", "stabilised", "removed", "movement"

_log = logging.getLogger("eaad.checkpoint")


@dataclass
class Executor:
    threads: int
    checkpoint: Checkpoint | None = None
    cluster: Any = None
    shared: Path = Path()
    """Where chunks wait for the cluster's workers."""

    def outcomes(
        self, task: Task, group: range, chunks: Sequence[SeriesChunk], read: Callable[[int], Arrays]
    ) -> Iterator[tuple[int, Outcome]]:
        """With each chunk's number."""
        if not self.checkpoint:
            yield from self._done(task, chunks, range(len(chunks)), read)
            return
        folder, wanted = self.checkpoint.frame_folder(group.start), []
        for number in range(len(chunks)):
            if (path := folder / f"brick-{number}.npz").exists():
                _log.info("taking finished chunks from the checkpoint")
                yield number, self._restored(self.checkpoint, path, _digest(read(number)))
            else:
                wanted.append(number)
        for number, outcome in self._done(task, chunks, wanted, read):
            _save(folder / f"brick-{number}.npz", outcome, _digest(read(number)))
            yield number, outcome

    def _done(
        self, task: Task, chunks: Sequence[SeriesChunk], numbers: Sequence[int], read: Callable[[int], Arrays]
    ) -> Iterator[tuple[int, Outcome]]:
        if not self.cluster:
            for number in numbers:
                yield number, task(read(number), chunks[number].core_within, self.threads)
            return
        paths = {number: self.shared / f"{os.urandom(8).hex()}.npz" for number in numbers}

        def handed_over(number: int) -> tuple[Path, Box]:
            with blaming(self.shared):
                np.savez(paths[number], **read(number))  # type: ignore[arg-type]
            return paths[number], chunks[number].core_within

        results = self.cluster.map(
            functools.partial(_on_a_worker, task), map(handed_over, numbers), CHUNK_BYTES
        )
        for number, outcome in zip(numbers, results, strict=True):
            paths[number].unlink()
            yield number, outcome

    @staticmethod
    def _restored(checkpoint: Checkpoint, path: Path, digest: str) -> Outcome:
        try:
            with np.load(path) as file:
                arrays = dict(file)
            facts, tallies = json.loads(str(arrays.pop("facts"))), [arrays.pop(name) for name in TALLIES]
            stored = facts.pop("input_sha256")
            outcome = Outcome(arrays, *tallies, **facts)
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise checkpoint.refusal("is damaged") from error
        if stored != digest:
            raise checkpoint.refusal("was made from other voxels or another mask")
        return outcome


def _on_a_worker(task: Task, item: tuple[Path, Box]) -> Outcome:
    with np.load(item[0]) as file:
        return task(dict(file), item[1])


def _save(path: Path, outcome: Outcome, digest: str) -> None:
    facts = {name: getattr(outcome, name) for name in _FACTS}
    arrays: dict[str, Any] = {name: getattr(outcome, name) for name in TALLIES} | outcome.fields
    with blaming(path.parent):
        with path.with_suffix(".new").open("wb") as file:
            np.savez(file, facts=json.dumps(facts | {"input_sha256": digest}), **arrays)
            file.flush()
            os.fsync(file.fileno())
        path.with_suffix(".new").replace(path)


def _digest(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()
