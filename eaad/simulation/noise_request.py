"""The noise that a user asks to add."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad.errors import ParameterError, did_you_mean
from eaad.volumes.sources import as_numbers

KINDS = ("gaussian", "rician", "poisson", "speckle", "gamma", "salt-pepper", "uniform")

LARGEST_LEVEL = {"speckle": 1e6, "gamma": 1e6, "salt-pepper": 1.0}
"""The kinds whose level is a plain ratio."""
_MOST_COILS = 128
_WIDEST = 16


@dataclass(frozen=True)
class AddedNoise:
    """What was asked for, checked without looking at any voxel."""

    kind: str
    level: float | str | None = None
    snr: float | None = None
    seed: int | None = None
    clip: tuple[float, float] | None = None
    correlation: float | Sequence[float] | None = None
    coils: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ParameterError(f"there is no noise called {self.kind!r}.{did_you_mean(self.kind, KINDS)}")
        if (self.level is None) == (self.snr is None):
            raise ParameterError("give either the noise level or the SNR")
        if self.snr is not None and not abs(self.snr) <= 300:
            raise ParameterError(f"the SNR must be between -300 and 300 dB, not {self.snr:g}")
        if self.seed is not None and not (isinstance(self.seed, int | np.integer) and self.seed >= 0):
            raise ParameterError(f"the seed must be a whole number from 0 up, not {self.seed}")
        if self.clip is not None and not (len(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise ParameterError(f"clip must be two numbers, the lower first, not {self.clip}")
        largest = LARGEST_LEVEL.get(self.kind, 1e300)
        if self.level is not None and not 0 <= self.number <= largest:
            limit = f"from 0 to {largest:g}" if self.kind in LARGEST_LEVEL else "from 0 up"
            raise ParameterError(
                f"the {self.kind} level must be a number {limit}, or a percentage such as 9%, "
                f"not {self.level!r}"
            )
        if self.coils is not None:
            if not (isinstance(self.coils, int | np.integer) and 1 <= self.coils <= _MOST_COILS):
                raise ParameterError(
                    f"coils must be a whole number from 1 to {_MOST_COILS}, not {self.coils}"
                )
            if self.kind != "rician":
                raise ParameterError(f"coils have no effect on {self.kind} noise; choose the type rician")
        if len(self.widths) != 3 or not all(0 <= width <= _WIDEST for width in self.widths):
            raise ParameterError(
                f"the correlation must be one width or three, from 0 to {_WIDEST} voxels, "
                f"not {self.correlation}"
            )
        if any(self.widths) and self.kind in ("poisson", "salt-pepper"):
            raise ParameterError(f"{self.kind} noise hits each voxel on its own, so it has no correlation")

    @property
    def widths(self) -> list[float]:
        """Of the noise's blur along x, y and z, in voxels."""
        widths = as_numbers(np.ravel(0 if self.correlation is None else self.correlation))
        return widths * 3 if len(widths) == 1 else widths

    @property
    def is_percentage(self) -> bool:
        return str(self.level).strip().endswith("%")

    @property
    def number(self) -> float:
        try:
            return float(str(self.level).strip().removesuffix("%")) / (100 if self.is_percentage else 1)
        except ValueError:
            return math.nan

    @property
    def needs_survey(self) -> bool:
        """Whether the voxels are read twice."""
        of_maximum = self.is_percentage and self.kind not in LARGEST_LEVEL
        return self.snr is not None or self.kind == "salt-pepper" or of_maximum
