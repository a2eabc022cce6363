"""Runs a job for a caller in Python, and gives back the kind of object that came in."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from eaad.errors import ParameterError, no_effect
from eaad.jobs.series.choosing import filtering_for
from eaad.jobs.series.modes import is_joint
from eaad.running.job import Job, SideOutput
from eaad.running.settings import Settings
from eaad.volumes.files import warn
from eaad.volumes.images import unwrap
from eaad.volumes.sources import ArraySource, as_volume, like
from eaad_filters.solver.greyscale import MASK
from eaad_formats import SeriesAxis, Volume, output_set


def filter_data(
    job: Job,
    given: Any,
    spacing: Sequence[float] | None,
    mask: Any,
    channel_axis: int | None,
    settings: Settings,
    side_inputs: Mapping[str, tuple[str, Any]] | None = None,
    side_outputs: Sequence[SideOutput] = (),
    *,
    html: str | os.PathLike[str] | None = None,
    call: Callable[[], str] = str,
    progress: Callable[[float], object] | None = None,
) -> Any:
    """`side_inputs` gives, by field, what to call a volume and the volume or None. `call` is for the page."""
    if html:
        from eaad.side_outputs.page import Page

        side_outputs = [page := Page(html), *side_outputs]

    def tell(fraction: float) -> None:
        if progress:
            progress(fraction)

    data, restore = unwrap(given, channel_axis)
    volume = as_volume(
        _stand_in(data) if _is_lazy(data) else data, spacing, allow_complex=job.command == "denoise"
    )
    if channel_axis is not None and is_joint(job):
        axes = (*volume.header.series[:-1], SeriesAxis("channel"))
        volume = Volume(volume.data, replace(volume.header, series=axes))
    source = ArraySource(volume, "the volume")
    arrays, sources = {}, {}
    for field, (name, other) in {MASK: ("the mask", mask), **(side_inputs or {})}.items():
        if other is not None:
            other = unwrap(
                other, channel_axis if getattr(other, "ndim", -1) == getattr(given, "ndim", 0) else None
            )[0]
            checked = _stand_in(other) if _is_lazy(data) and _is_lazy(other) else other
            sources[field] = ArraySource(as_volume(checked, name=name), name)
            arrays[field] = other.data if isinstance(other, Volume) else other
    if progress and _is_lazy(data):
        raise ParameterError("a Dask array gives a lazy result, whose progress only Dask can report")
    filtering = filtering_for(job, source, settings, sources.pop(MASK, None), side_outputs, tell, sources)
    with output_set() if side_outputs else nullcontext():
        if not _is_lazy(data):
            tell(0.0)
            result = like(data, filtering.to_volume())
            tell(1.0)
        elif side_outputs:
            raise ParameterError("a Dask array gives a lazy result, beside which no file can be saved")
        else:
            from eaad.jobs.series.lazy import filter_dask_array

            result = filter_dask_array(filtering, data, arrays)
        both = spacing is not None and settings.ignore_spacing
        warnings = filtering.warnings + no_effect(spacing=both and "on the filtering beside ignore-spacing")
        if html:
            from eaad.jobs.summaries.account import account_of
            from eaad.jobs.summaries.advice import advice_on

            page.write(account_of(filtering, call(), warnings, advice_on(filtering.report())))
    warn(warnings)
    return restore(result)


def spelt_plainly(parameters: dict[str, Any]) -> dict[str, Any]:
    """`lambda_` is how Python spells a parameter named lambda."""
    return {name.removesuffix("_"): value for name, value in parameters.items()}


def _is_lazy(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def _stand_in(lazy: Any) -> np.ndarray:
    """An array of the same shape and type that takes no memory."""
    return np.broadcast_to(np.zeros((), lazy.dtype), lazy.shape)
