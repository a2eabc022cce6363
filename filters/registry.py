"""Finds methods by name: this package's modules, then the `eaad.filters` entry points."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

from filters.core.method import Method
from filters.core.parameters import ParameterError, did_you_mean

DEFAULT_METHOD = "eaad"


def method_names() -> list[str]:
    return list(dict.fromkeys((DEFAULT_METHOD, *sorted(_built_in()), *sorted(_third_party()))))


def find_method(name: str) -> Method:
    if module := _built_in().get(name):
        return importlib.import_module(f"filters.{module}").METHOD
    if not (entry := _third_party().get(name)):
        names = method_names()
        raise ParameterError(
            f"there is no method {name!r}.{did_you_mean(name, names)} There are: {', '.join(names)}"
        )
    try:
        method = entry.load()
    except Exception as error:
        raise ParameterError(f"the plugin {name!r} ({entry.value}) failed to load: {error}") from error
    if not isinstance(method, Method):
        raise ParameterError(f"the plugin {name!r} ({entry.value}) is not an eaad.plugin.Method")
    return method


def _built_in() -> dict[str, str]:
    """A method's module has its name, so only the one that is used gets imported."""
    modules = {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"registry"}
    return {
        DEFAULT_METHOD if module == "edge_aware" else module.replace("_", "-"): module for module in modules
    }


def _third_party() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="eaad.filters")}
