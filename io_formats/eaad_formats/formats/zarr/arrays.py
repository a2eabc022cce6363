"""Opening and creating Zarr arrays on the local disk."""

from __future__ import annotations

import itertools
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore


def open_node(path: Path, writable: bool = False) -> Any:
    with warnings.catch_warnings(action="ignore"):
        node = zarr.open(LocalStore(path, read_only=not writable), mode="r+" if writable else "r")
    return (
        node.with_config({"write_empty_chunks": True}) if writable and isinstance(node, zarr.Array) else node
    )


def chunk_indices(array: Any) -> Iterator[tuple[slice, ...]]:
    pairs = zip(array.shape, array.chunks, strict=True)
    return itertools.product(
        *([slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in pairs)
    )


def stored_chunks(array: Any, folder: Path) -> tuple[int, int]:
    """How many chunks or shards are on disk, and how many a whole array has.

    zarr-python would first list every one that the header claims.
    """
    pairs = zip(array.shape, array.shards or array.chunks, strict=True)
    names = (name for _, _, files in os.walk(folder, followlinks=True) for name in files)
    found = sum(bool(re.fullmatch(r"(c\.)?\d+(\.\d+)*", name)) for name in names)
    return found, math.prod(-(-size // step) for size, step in pairs)


def new_array(
    place: Path,
    shape: Sequence[int],
    dtype: np.dtype,
    chunks: Sequence[int],
    version: Any,
    names: Sequence[str],
    attributes: dict[str, Any],
    fill_value: Any = 0,
) -> Any:
    options: dict[str, Any] = {"compressors": ZstdCodec(level=1, checksum=True), "dimension_names": names}
    if version == 2:
        options = {
            "compressors": {"id": "zlib", "level": 1},
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        }
    return zarr.create_array(
        LocalStore(place),
        shape=tuple(shape),
        dtype=dtype,
        chunks=tuple(chunks),
        fill_value=fill_value,
        zarr_format=version,
        attributes=attributes,
        **options,
    )
