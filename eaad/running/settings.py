"""The options of a run that are not the job's own."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass

from numpy.typing import DTypeLike

from eaad.errors import ParameterError
from eaad.volumes.files import Destination, require_one_rounding
from eaad.volumes.sources import as_numbers


@dataclass(frozen=True)
class Settings:
    intensity_range: tuple[float, float] | None = None
    ignore_spacing: bool = False
    dtype: DTypeLike = "float32"
    threads: int | None = None
    force: bool = False
    compress: bool = False
    zarr_version: int | None = None
    max_memory: int | None = None
    """Bytes; by default what the process was granted."""
    scratch: str | None = None
    checkpoint: str | None = None
    scheduler: str | None = None
    format: str | None = None
    pack: str | None = None

    def __post_init__(self) -> None:
        require_one_rounding(self.dtype, self.pack)
        if (given := self.intensity_range) is not None:
            ends = as_numbers(given)
            if not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
                raise ParameterError(
                    f"the intensity range must be two finite numbers, the lower first, not {given}"
                )
            object.__setattr__(self, "intensity_range", (ends[0], ends[1]))
        if self.threads is not None and not (isinstance(self.threads, numbers.Integral) and self.threads > 0):
            raise ParameterError(f"threads must be a whole number from 1 up, not {self.threads!r}")

    def destination(self, path: str | os.PathLike[str]) -> Destination:
        return Destination(path, self.force, self.compress, self.zarr_version, self.format, self.pack)

    def side_destination(self, path: str | os.PathLike[str]) -> Destination:
        """For a residual, a map or a snapshot, which --format and --pack do not concern."""
        return Destination(path, self.force, self.compress, self.zarr_version)
