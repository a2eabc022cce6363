"""Runs a job for a caller in Python, and gives back the kind of object that came in."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from eaad.api.images import unwrap
from eaad.errors import no_effect
from eaad.running.filtering import Filtering
from eaad.running.job import Job
from eaad.running.settings import Settings
from eaad.volumes.files import warn
from eaad.volumes.supplies import ArraySupply, as_volume, like
from eaad_formats import Volume


def filter_data(
    job: Job,
    given: Any,
    spacing: Sequence[float] | None,
    mask: Any,
    channel_axis: int | None,
    settings: Settings,
) -> Any:
    data, restore = unwrap(given, channel_axis)
    supply = ArraySupply(as_volume(_stand_in(data) if _is_lazy(data) else data, spacing), "the volume")
    mask = unwrap(mask, channel_axis if getattr(mask, "ndim", -1) == getattr(given, "ndim", 0) else None)[0]
    checked_mask = _stand_in(mask) if _is_lazy(data) and _is_lazy(mask) else mask
    mask_supply = None if mask is None else ArraySupply(as_volume(checked_mask, name="the mask"), "the mask")
    filtering = Filtering(job, supply, settings, mask_supply)
    if _is_lazy(data):
        from eaad.running.lazy import filter_lazily

        result = filter_lazily(filtering, data, mask.data if isinstance(mask, Volume) else mask)
    else:
        result = like(data, filtering.to_volume())
    both = spacing is not None and settings.ignore_spacing
    warn(filtering.warnings + no_effect(spacing=both and "on the filtering beside ignore-spacing"))
    return restore(result)


def spelt_plainly(parameters: dict[str, Any]) -> dict[str, Any]:
    """`lambda_` is how Python spells a parameter named lambda."""
    return {name.removesuffix("_"): value for name, value in parameters.items()}


def _is_lazy(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def _stand_in(lazy: Any) -> np.ndarray:
    """An array of the same shape and type that takes no memory."""
    return np.broadcast_to(np.zeros((), lazy.dtype), lazy.shape)
