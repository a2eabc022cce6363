"""Runs a job on a Dask array."""

from __future__ import annotations

from typing import Any

import dask.array
import numpy as np

from eaad.errors import ParameterError
from eaad.running.filtering import Filtering
from eaad.storage.lazy_scene import LazyScene
from eaad.volumes.casting import Caster
from eaad_filters.solver.greyscale import INPUT, MASK, RESULT


def filter_lazily(filtering: Filtering, data: Any, mask: Any, **others: Any) -> Any:
    """A Dask array with the shape and chunks of `data`, and the bytes of a run in memory.

    `others` are further side inputs, by their fields' names.
    """
    if filtering.job.method.whole_volume_bytes:
        raise ParameterError(
            f"{filtering.parameters['method']} needs the whole volume; compute the Dask array first"
        )
    arrays = {INPUT: data, MASK: mask, **others}
    given = {name: dask.array.asarray(array) for name, array in arrays.items() if array is not None}
    header, frames = filtering.header, []
    for index in range(header.frames):
        scene = LazyScene(filtering.grid, **{name: _frame(array, index) for name, array in given.items()})
        scene.apply(filtering.filter_scene(index, scene))
        frames.append(scene.array(RESULT).map_blocks(Caster(header.dtype), dtype=header.dtype))
    return dask.array.stack(frames).reshape(data.shape[::-1]).T.rechunk(data.chunks)


def _frame(array: Any, index: int) -> Any:
    """One volume as [z, y, x]. A single volume serves for every frame."""
    array = array[:, :, np.newaxis] if array.ndim == 2 else array
    series = array.shape[:2:-1]
    return array.T[np.unravel_index(index % np.prod(series, dtype=int), series)]
