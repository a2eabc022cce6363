"""Runs a job for a caller in Python, and gives back the kind of object that came in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from eaad.files import warn
from eaad.running.filtering import Filtering
from eaad.running.job import Job
from eaad.running.settings import Settings
from eaad.sources import ArraySupply, as_volume
from io_formats import Volume


def filter_data(job: Job, data: Any, spacing: Sequence[float] | None, mask: Any, settings: Settings) -> Any:
    supply = ArraySupply(as_volume(data, spacing), "the volume")
    mask_supply = None if mask is None else ArraySupply(as_volume(mask, name="the mask"), "the mask")
    filtering = Filtering(job, supply, settings, mask_supply)
    result = filtering.to_volume()
    warn(filtering.warnings)
    return result if isinstance(data, Volume) else result.data.reshape(np.shape(data))
