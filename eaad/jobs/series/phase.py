"""The units of a phase image: radians, or whatever a scanner maps one turn to."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eaad.errors import DataError

_TURN = 2 * math.pi
_USUAL_TURNS = (360.0, 1000 * _TURN, *(2.0**bits for bits in range(8, 17)))
"""Degrees, milliradians, and the ranges of integers."""
_UNIT_TURNS = (1.0, 0.0), (1.0, -0.5), (2.0, -1.0), (2.0, 0.0)
"""Phase in turns or in units of π, each with where it begins."""
_NEARLY = 0.9


def _largest_step(values: np.ndarray) -> float:
    return max(np.nan_to_num(abs(np.diff(values, axis=axis))).max(initial=0) for axis in range(3))


@dataclass(frozen=True)
class PhaseUnits:
    turn: float = _TURN
    low: float | None = None
    """Where the values begin, if they are wrapped into one turn."""

    @classmethod
    def of(cls, parts: Iterable[np.ndarray], name: str) -> PhaseUnits:
        """A phase that wraps jumps by a whole turn somewhere, which shows what a turn is."""
        low, high, jump, whole = math.inf, -math.inf, 0.0, True
        inner_jump = 0.0
        for frame in (frame for part in parts for frame in part):
            if (finite := np.isfinite(frame)).any():
                values = np.where(finite, frame, np.nan).astype(float)
                low, high = min(low, float(np.nanmin(values))), max(high, float(np.nanmax(values)))
                jump, whole = max(jump, _largest_step(values)), whole and not (values[finite] % 1).any()
                values[values == 0] = np.nan  # The step onto a masked background is no wrap.
                inner_jump = max(inner_jump, _largest_step(values))
        span, size = high - low, max(-low, high)
        wraps = span > 0 and jump > _NEARLY * span
        # A header's scale factor may have shrunk the turn; its two ends are then equally far from 0.
        if wraps and span < 0.1 and abs(low + high) < 0.02 * span:
            return cls(span, low)
        for turn, start in _UNIT_TURNS:
            is_within = start - turn / 1000 <= low and high <= start + 1.001 * turn
            if is_within and inner_jump > _NEARLY * turn:
                return cls(turn, start)
        if size <= 1.001 * _TURN:
            return cls(_TURN, None if span > 1.001 * _TURN else 0.0 if high > 1.001 * math.pi else -math.pi)
        for turn in _USUAL_TURNS:
            for start in (
                (0.0, -turn / 2) if (wraps or whole) and _NEARLY * turn < span <= 1.001 * turn else ()
            ):
                if start - turn / 1000 <= low and high <= start + 1.001 * turn:
                    return cls(turn, start)
        if wraps:
            return cls(span + whole, low)
        if whole:
            raise DataError(
                f"{name} runs from {low:g} to {high:g} and never wraps, so its units are unknown; "
                "convert it to radians"
            )
        return cls()

    def radians(self, phase: np.ndarray) -> np.ndarray:
        return phase * np.float64(_TURN / self.turn)

    def turned(self, phase: np.ndarray, radians: np.ndarray) -> np.ndarray:
        """In these units. A voxel that is not turned keeps its value."""
        with np.errstate(invalid="ignore"):
            result = phase + ((radians + np.float64(math.pi)) % _TURN - math.pi) * (self.turn / _TURN)
            result = result if self.low is None else (result - self.low) % self.turn + self.low
        return np.where(radians == 0, phase, result).astype(np.float32)
