"""One frame's saved fields within a checkpoint."""

from __future__ import annotations

import functools
import hashlib
import os
import shutil
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eaad.errors import DataError
from eaad.storage.checkpoint import Checkpoint
from eaad.storage.stores import FolderStore, blaming
from eaad_filters.core.blocks import Block, Operator, Probe, runs
from eaad_filters.solver.scene import Scene

_INDEX = "saves.json"


class Saves:
    """The voxels are read and written by the scene's own workers."""

    def __init__(self, checkpoint: Checkpoint, index: int, scene: Scene, inputs: Sequence[str]) -> None:
        self._checkpoint, self._folder = checkpoint, checkpoint.frame_folder(index)
        digest = _digest(scene, inputs)
        self._index = checkpoint.read(self._folder / _INDEX) or {"input_sha256": digest, "saves": {}}
        if self._index.get("input_sha256") != digest:
            raise checkpoint.refusal("was made from other voxels or another mask")
        self._commit()

    def save(self, key: str, scene: Scene, names: Iterable[str], state: Mapping[str, Any]) -> None:
        """Replaces the earlier save under this key, once the new one is whole."""
        folder, spans, fields = self._folder / os.urandom(6).hex(), scene.spans(), {}
        with blaming(self._folder):
            folder.mkdir()
        for name in names:
            store = FolderStore(folder / name, scene.grid, scene.dtype(name), spans, durable=True).create()
            checksums = scene.scan(Probe([name], functools.partial(_keep, store, name)))
            fields[name] = {"dtype": store.dtype.name, "crc32": list(checksums)}
        self._index["saves"][key] = {
            "folder": folder.name,
            "planes": len(spans[0]),
            "fields": fields,
            "state": state,
        }
        self._commit()

    def restore(self, key: str, scene: Scene) -> dict[str, Any] | None:
        """Put a save's fields into the scene and give its state; None if there is no such save."""
        try:
            if (save := self._index["saves"].get(key)) is None:
                return None
            pieces = runs(range(scene.grid.shape[2]), save["planes"])
            for name, field in save["fields"].items():
                store = FolderStore(
                    self._folder / save["folder"] / name, scene.grid, np.dtype(field["dtype"]), pieces
                )
                if list(scene.scan(Probe([], functools.partial(_checksum, store)), pieces)) != field["crc32"]:
                    raise ValueError("a checksum differs")
                scene.apply(Operator((), {name: field["dtype"]}, 0, functools.partial(_fetch, store, name)))
            return dict(save["state"])
        except (AttributeError, DataError, KeyError, TypeError, ValueError) as error:
            raise self._checkpoint.refusal("is damaged") from error

    def _commit(self) -> None:
        self._checkpoint.write(self._folder / _INDEX, self._index)
        wanted = {save["folder"] for save in self._index["saves"].values()}
        for path in filter(Path.is_dir, self._folder.iterdir()):
            if path.name not in wanted:
                shutil.rmtree(path, ignore_errors=True)


def _digest(scene: Scene, names: Sequence[str]) -> str:
    def digests(block: Block, planes: range) -> bytes:
        return b"".join(
            hashlib.sha256(block[name][z].data).digest() for z in range(len(planes)) for name in names
        )

    return hashlib.sha256(b"".join(scene.scan(Probe(names, digests)))).hexdigest()


def _keep(store: FolderStore, name: str, block: Block, planes: range) -> int:
    store.write(planes, block[name])
    return zlib.crc32(block[name].data)


def _checksum(store: FolderStore, block: Block, planes: range) -> int:
    return zlib.crc32(store.read(planes).data)


def _fetch(store: FolderStore, name: str, source: Block, target: Block) -> None:
    for z in target.planes:
        target.plane(name, z)[:] = store.read(range(z, z + 1))[0]
