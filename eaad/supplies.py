"""Keeping a supply's blocks in memory."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from eaad.sources import ArraySupply, Supply, planes_per_block
from io_formats import Volume
from io_formats.atomic import is_special


def gather(supply: Supply) -> Volume:
    data = np.empty(supply.header.shape[::-1], supply.header.dtype)
    planes, done = data.reshape(-1, *data.shape[-2:]), 0
    for block in supply.blocks(planes_per_block(supply.header)):
        planes[done : done + len(block)] = block
        done += len(block)
    return Volume(data.T, supply.header)


def like(given: Any, result: Volume) -> Any:
    """The result as the kind of object that the caller gave: a `Volume`, or an array of that shape."""
    return result if isinstance(given, Volume) else result.data.reshape(np.shape(given))


def rereadable(supply: Supply, path: str) -> Supply:
    """A file as it is; a pipe, which can be gone through only once, from memory."""
    return ArraySupply(gather(supply), supply.name) if path == "-" or is_special(Path(path)) else supply
