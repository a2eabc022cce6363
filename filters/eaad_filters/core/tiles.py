"""Mirrored copies of parts of a block, for kernels that read far around each voxel."""

from __future__ import annotations

import numpy as np

from eaad_filters.core.grid import mirror


def mirrored_places(part: range, halo: int, size: int) -> np.ndarray:
    """The samples of an axis that stand for `part` and `halo` more on either side."""
    return np.array([mirror(place, size) for place in range(part.start - halo, part.stop + halo)])
