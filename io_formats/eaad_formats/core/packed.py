"""Arrays whose attributes say how their numbers stand for values, by NetCDF's conventions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eaad_formats.core.binary import real_type, unpack
from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.volume import Header, Scaling

ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
"""They are in stored numbers, so they do not hold for scaled values."""


def numbers_in(value: Any, name: str) -> list[Any]:
    """They keep their type, as a float cannot tell all 64-bit integers apart."""
    try:
        found = np.ravel(value)
        return list(found if found.dtype.kind in "iuf" else found.astype(float))
    except (TypeError, ValueError):
        raise Refusal(f"its {name} is {one_line(value, 40)}, which is no number. Correct it.") from None


def one_number(value: Any, name: str) -> float:
    if len(found := {*map(float, numbers_in(value, name))}) != 1 or not math.isfinite(min(found)):
        raise Refusal(f"its {name} is not one finite number. Correct it, or apply it and save the result.")
    return min(found)


@dataclass(frozen=True)
class Packed:
    """value = stored · slope + intercept, or NaN where one of `missing` is stored."""

    stored: np.dtype
    slope: float = 1.0
    intercept: float = 0.0
    missing: tuple[Any, ...] = ()
    is_unsigned: bool = False

    @classmethod
    def of(cls, stored: np.dtype, attributes: Mapping[str, Any]) -> Packed:
        slope, intercept = (
            one_number(attributes.get(n, d), n) for n, d in (("scale_factor", 1), ("add_offset", 0))
        )
        is_unsigned = stored.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower()
        packed = cls(stored, slope, intercept, is_unsigned=is_unsigned)
        for name in ("_FillValue", "missing_value"):
            packed = packed.missing_at(*numbers_in(attributes.get(name, ()), name))
        return packed

    def missing_at(self, *numbers: Any) -> Packed:
        """A number that the type cannot hold marks nothing."""
        with np.errstate(all="ignore"):
            cast = [(np.asarray(number).astype(self.stored)[()], number) for number in numbers]
        held = (
            own for own, number in cast if own == number or (self.stored.kind == "f" and np.isfinite(own))
        )
        return replace(self, missing=(*self.missing, *held))

    @property
    def is_scaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    @property
    def _scaling(self) -> Scaling:
        meant = np.dtype(f"u{self.stored.itemsize}") if self.is_unsigned else self.stored
        return Scaling(meant, self.slope, self.intercept)

    @property
    def dtype(self) -> np.dtype:
        if self.is_scaled or (self.missing and self.stored.kind != "f"):
            return real_type(self._scaling)
        return self._scaling.dtype

    def describe(self, header: Header) -> Header:
        return replace(header, dtype=self.dtype, scaling=self._scaling if self.is_scaled else None)

    def values(self, stored: np.ndarray) -> np.ndarray:
        meant = stored.view(self._scaling.dtype)
        values = (
            unpack(meant, self._scaling, self.dtype)
            if self.is_scaled
            else meant.astype(self.dtype, copy=False)
        )
        return (
            np.where(np.isin(stored, self.missing), self.dtype.type("nan"), values)
            if self.missing
            else values
        )

    def inherited(self, attributes: Mapping[Any, Any]) -> dict[Any, Any]:
        """Those that are still true of the values."""
        spent = ATTRIBUTES + RANGES * (self.is_scaled or self.is_unsigned)
        return {name: value for name, value in attributes.items() if name not in spent}
