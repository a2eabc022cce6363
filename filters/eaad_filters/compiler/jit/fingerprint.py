"""Finds everything a kernel's code depends on, in any file, so that an edit can never meet stale code."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def functions_used(function: Callable[..., Any]) -> list[Any]:
    """The function and every plain Python function that it calls by name, however deep."""
    found = [function]
    for each in found:
        for value in _references(each):
            if isinstance(value, FunctionType) and not hasattr(value, "is_primitive") and value not in found:
                found.append(value)
    return found


def fingerprint(function: Callable[..., Any]) -> str:
    parts = [
        (_describe(each.__code__), _describe(each.__defaults__), _describe(tuple(_references(each))))
        for each in functions_used(function)
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _references(function: Any) -> Iterator[Any]:
    yield from (
        function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__
    )
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any) -> Any:
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts)
    if isinstance(value, tuple):
        return tuple(map(_describe, value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return value.__name__ if isinstance(value, ModuleType | FunctionType) else repr(value)
