"""The facts that `eaad info` gives."""

from __future__ import annotations

import copy
import dataclasses
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from eaad.volumes.grids import orientation
from eaad.volumes.sources import VolumeSource, planes_per_block


def _just_read(source: VolumeSource) -> dict[str, Any]:
    deque(source.blocks(planes_per_block(source.header)), maxlen=0)
    return {}


def describe_volume(
    source: VolumeSource, also: Callable[[VolumeSource], dict[str, Any]] = _just_read
) -> dict[str, Any]:
    """What the file does not state is None. The range is that of the finite voxels, or of their magnitudes.

    `also` finds more facts in the same reading. It must go through the source once.
    """
    header, geometry = source.header, source.header.geometry
    ends: list[float] = []
    nans = infinities = 0

    def tally(block: np.ndarray) -> np.ndarray:
        nonlocal nans, infinities
        values = np.abs(block) if block.dtype.kind == "c" else block
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            nans += int(np.count_nonzero(np.isnan(values)))
            infinities += int(np.count_nonzero(np.isinf(values)))
            values = values[finite]
        if values.size:
            ends.extend((values.min().item() + 0, values.max().item() + 0))
        return block

    tallied: Any = copy.copy(source)
    tallied.blocks = lambda planes: map(tally, source.blocks(planes))
    more = also(tallied)
    return {
        "shape": header.shape,
        "dtype": header.dtype.name,
        "lattice": header.lattice,
        "spacing": geometry.spacing,
        "units": geometry.unit,
        "origin": geometry.origin,
        "directions": geometry.directions,
        "space": geometry.space,
        "orientation": orientation(geometry),
        "series": [dataclasses.asdict(axis) for axis in header.series],
        "range": [min(ends), max(ends)] if ends else None,
        "nan_count": nans,
        "inf_count": infinities,
        "history": header.history,
        "fields": dict(header.fields),
        **more,
    }
