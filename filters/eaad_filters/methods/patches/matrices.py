"""Small matrices times vectors, inside a `@kernel`."""

from __future__ import annotations

from typing import Any

import numpy as np

from eaad_filters.compiler.jit.vectors import load

WIDEST = 8
"""Columns of a matrix. Eight sums at once keep the multipliers busy and still fit in the registers."""


def transform(array: np.ndarray, at: int, step: int, count: int, matrices: np.ndarray, which: int) -> Any:
    """`count` vectors, `step` apart, times one of `matrices`. Results that go unused cost nothing."""
    value = load(array, at)
    a, b = value * matrices[which, 0, 0], value * matrices[which, 0, 1]
    c, d = value * matrices[which, 0, 2], value * matrices[which, 0, 3]
    e, f = value * matrices[which, 0, 4], value * matrices[which, 0, 5]
    g, h = value * matrices[which, 0, 6], value * matrices[which, 0, 7]
    for j in range(1, count):
        value = load(array, at + j * step)
        a, b = a + value * matrices[which, j, 0], b + value * matrices[which, j, 1]
        c, d = c + value * matrices[which, j, 2], d + value * matrices[which, j, 3]
        e, f = e + value * matrices[which, j, 4], f + value * matrices[which, j, 5]
        g, h = g + value * matrices[which, j, 6], h + value * matrices[which, j, 7]
    return a, b, c, d, e, f, g, h


def pick(results: Any, column: int) -> Any:
    return results[column & (WIDEST - 1)]  # the mask tells the compiler that no IndexError can arise
