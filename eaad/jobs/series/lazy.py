"""A joint or complex denoising of Dask arrays: each chunk is one task."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import dask
import dask.array
import numpy as np

from eaad.jobs.series.groups import Tally
from eaad.jobs.series.layout import Box, shape_of
from eaad.jobs.series.runner import COMPLEX, JointFiltering
from eaad.jobs.series.tasks import Task
from eaad.running.filtering import Filtering
from eaad.running.lazy import filter_lazily
from eaad_filters.solver.greyscale import INPUT, MASK


def filter_dask_array(filtering: Filtering, data: Any, others: Mapping[str, Any]) -> Any:
    """`others` are the mask and the side inputs, by their fields' names."""
    if isinstance(filtering, JointFiltering):
        return _filter_jointly(filtering, data, others)
    return filter_lazily(
        filtering, data, others.get(MASK), **{name: others[name] for name in others.keys() - {MASK}}
    )


def _filter_jointly(filtering: JointFiltering, data: Any, others: Mapping[str, Any]) -> Any:
    """It has the bytes of a run in memory. Only the few chunks that decide on each group are read now."""
    groups, tallies = filtering.groups, {}
    layout, series = groups.layout, {name: _as_frames(each) for name, each in {INPUT: data, **others}.items()}
    parts: dict[str, list[Any]] = {name: [] for name in groups.results}
    for group in layout.groups:
        own = {
            name: each[group.start : group.stop] if len(each) > 1 else each for name, each in series.items()
        }
        chunks = [
            {name: each[(slice(None), *chunk.whole)] for name, each in own.items()} for chunk in layout.chunks
        ]
        task = groups.planner.task(group, functools.partial(_computed, chunks))
        tallies[group] = Tally(group, task.together)
        work = dask.delayed(functools.partial(_fields, task))
        done = [work(arrays, chunk.core_within) for arrays, chunk in zip(chunks, layout.chunks, strict=True)]
        for name, joined in parts.items():
            pieces = np.empty(len(done), object)
            for number, chunk in enumerate(layout.chunks):
                shape = len(group), *shape_of(chunk.core)
                pieces[number] = dask.array.from_delayed(done[number][name], shape, np.float32)
            joined.append(dask.array.block(pieces.reshape([*map(len, layout.grid)]).tolist()))
    filtering.joint_job.tally_of = lambda frame: tallies[layout.group_of(frame)]
    fields = {name: dask.array.concatenate(each).reshape(data.shape[::-1]).T for name, each in parts.items()}
    fields |= {**others, **({COMPLEX: data} if filtering.gives_complex else {})}
    return filter_lazily(
        filtering, abs(data) if filtering.gives_complex else data, fields.pop(MASK, None), **fields
    )


def _as_frames(array: Any) -> Any:
    array = dask.array.asarray(array)
    array = array[:, :, np.newaxis] if array.ndim == 2 else array
    return array.T.reshape(-1, *array.shape[2::-1])


def _computed(chunks: list[dict[str, Any]], number: int) -> dict[str, np.ndarray]:
    return dask.compute(chunks[number])[0]


def _fields(task: Task, arrays: Mapping[str, np.ndarray], core: Box) -> dict[str, np.ndarray]:
    return task({name: np.ascontiguousarray(each) for name, each in arrays.items()}, core).fields
