"""The facts that `eaad info` gives."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from eaad.volumes.grids import orientation
from eaad.volumes.supplies import Supply, planes_per_block


def describe_volume(supply: Supply) -> dict[str, Any]:
    """What the file does not state is None. The range is that of the finite voxels."""
    header, geometry = supply.header, supply.header.geometry
    ends, nans, infinities = [], 0, 0
    for block in supply.blocks(planes_per_block(header)):
        if block.dtype.kind == "f" and not (finite := np.isfinite(block)).all():
            nans += int(np.count_nonzero(np.isnan(block)))
            infinities += int(np.count_nonzero(np.isinf(block)))
            block = block[finite]
        if block.size:
            ends += [block.min().item() + 0, block.max().item() + 0]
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
    }
