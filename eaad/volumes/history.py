"""The line that each command adds to its output's header."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eaad.version import __version__
from eaad_formats import Header


def history_line(command: str, values: Mapping[str, Any]) -> str:
    """No time, path or thread count belongs in `values`: the same run must give the same bytes."""
    shown = (f"{name}={show(value)}" for name, value in values.items() if value is not None)
    return " ".join((f"eaad {__version__} {command}", *shown))


def with_history(header: Header, command: str, values: Mapping[str, Any]) -> Header:
    return replace(header, history=(*header.history, history_line(command, values)))


def show(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(show, value))
    return f"{value:.9g}" if isinstance(value, float) else str(value)
