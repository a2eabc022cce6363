"""Tells label volumes and masks from images, as smoothing would make nonsense of their values."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from eaad.volumes.sources import VolumeSource, planes_per_block

_WORDS = re.compile(r"mask|label|atlas|parc|segment|(?<![a-z])([ad]?seg|roi|annot(ation)?)s?(?![a-z])")
_ENOUGH_VOXELS = 50_000
_LEAST_SHARE = 0.6
"""Of the voxels in objects that equal their neighbour. Noisy images stay far below it."""


def is_named_like_labels(path: Path) -> bool:
    return bool(_WORDS.search(path.name.lower()))


def holds_labels(source: VolumeSource) -> bool:
    """Whether it is whole numbers in patches, or just two values. An image is known after a few planes."""
    background, values, inside, level = None, set[float](), 0, 0
    for block in source.blocks(planes_per_block(source.header)):
        if block.dtype.kind == "c":
            return False
        if block.dtype.kind == "f" and np.any((block := np.nan_to_num(block)) != np.rint(block)):
            return False
        background = _commonest(block[0]) if background is None else background
        objects = block != background
        inside += int(np.count_nonzero(objects))
        level += int(np.count_nonzero(objects[..., 1:] & (block[..., 1:] == block[..., :-1])))
        if (found := block[objects]).size:
            values |= {found.min().item(), found.max().item()}
        if inside >= _ENOUGH_VOXELS:
            break
    return len(values) == 1 or level > _LEAST_SHARE * inside


def _commonest(plane: np.ndarray) -> np.generic:
    values, counts = np.unique(plane, return_counts=True)
    return values[counts.argmax()]
