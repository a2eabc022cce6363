"""Finds everything a kernel's code depends on, in any file, so that an edit can never meet stale code."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

FOREIGN_MODULES = math, np
"""What their names mean in a kernel is Numba's affair."""


def fingerprint(function: Callable[..., Any]) -> str:
    """Of the function and every plain Python function that it reaches, however deep."""
    found: list[Any] = [function]
    parts = []
    for each in found:
        references = tuple(_references(each))
        for value in _leaves(references):
            if isinstance(value, FunctionType) and not hasattr(value, "is_primitive") and value not in found:
                found.append(value)
        parts.append((_describe(each.__code__), _describe(references, found)))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _describe(value: Any, functions: list[Any] | None = None) -> Any:
    """A function is told by its place among `functions`, as two may have one name."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, value.co_argcount, _describe(value.co_consts)
    if isinstance(value, tuple):
        return tuple(_describe(each, functions) for each in value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, FunctionType) and functions and value in functions:
        return functions.index(value)
    return value.__name__ if isinstance(value, ModuleType | FunctionType) else repr(value)


def _references(function: Any) -> Iterator[Any]:
    names = list(names_in(function.__code__))
    values = [function.__defaults__, tuple((function.__kwdefaults__ or {}).items())]
    values += [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    opened = list(FOREIGN_MODULES)
    for value in values:
        yield value
        for module in _leaves(value):
            if isinstance(module, ModuleType) and module not in opened:
                opened.append(module)
                values += [(name, vars(module)[name]) for name in names if name in vars(module)]


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for each in value:
            yield from _leaves(each)
    else:
        yield value
