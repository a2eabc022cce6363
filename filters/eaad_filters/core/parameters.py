"""Typed parameters. Validation, help and the reference page all come from these declarations."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from eaad_filters.core.grid import Grid

Values = Mapping[str, Any]
"""Parameters and estimates by name. Estimates are plain numbers, text or lists, so they fit in a report."""


class ParameterError(ValueError):
    """A method, parameter or value that cannot be used."""


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float | str | None
    """None if it is worked out from the data or the other parameters."""
    help: str
    unit: str = ""
    kind: type = float
    """float, int or str."""
    above: float | None = None
    least: float | None = None
    most: float | None = None
    choices: tuple[Any, ...] = ()
    check_on_grid: Callable[[Any, Grid], object] | None = None
    """Raises for a value that does not fit the volume, before any voxel is read."""
    idle: Callable[[Values], str | bool] | None = None
    """Given all the values, the words for `no_effect` if others switch this one off."""
    needs_depth: bool = False
    """Whether it does nothing on a single slice."""

    @property
    def limits(self) -> str:
        if self.choices:
            return " or ".join(map(str, self.choices))
        bounds = ("above", self.above), ("at least", self.least), ("at most", self.most)
        words = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        noun = {float: "a number", int: "a whole number", str: "text"}[self.kind]
        return f"{noun}, {words}" if words else noun

    def check(self, value: Any) -> Any:
        """The value in the parameter's own type. Numbers may be given as text."""
        checked = str(value).strip() if self.kind is str else self._number(value)
        if checked is None or (self.choices and checked not in self.choices):
            raise ParameterError(f"{self.name} must be {self.limits}, not {value!r}")
        return checked

    def _number(self, value: Any) -> float | None:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            return None
        try:
            number = float(value)
        except (ValueError, OverflowError):
            return None
        fits = (
            math.isfinite(number)
            and (self.kind is float or number.is_integer())
            and (self.above is None or number > self.above)
            and (self.least is None or number >= self.least)
            and (self.most is None or number <= self.most)
        )
        return self.kind(number) if fits else None


def check_values(parameters: Iterable[Parameter], given: Values, owner: str) -> dict[str, Any]:
    known = {parameter.name: parameter for parameter in parameters}
    for name in given:
        if name not in known:
            raise ParameterError(
                f"{owner} has no parameter {name!r}.{did_you_mean(name, known)} It has: {', '.join(known)}"
            )
    return {name: known[name].check(value) for name, value in given.items()}


def no_effect(**reasons: object) -> list[str]:
    """A warning for each option that has a reason: `rho=is_given and is_off and "at lambda 0"`."""
    return [f"{name.replace('_', '-')} has no effect {why}." for name, why in reasons.items() if why]


def did_you_mean(word: str, known: Iterable[str]) -> str:
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""
