"""Which Numba is installed, and whether kernels can rely on it."""

from __future__ import annotations

import errno
import functools
import hashlib
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from eaad_filters.compiler.expr import LANES, maximum, where
from eaad_filters.compiler.jit.vectors import any_lane, load, splat, store

TESTED = (0, 62), (0, 68)
"""The first and last release whose private parts are known. Others are slower, and are tried out first."""


@functools.cache
def numba_identity() -> str:
    """Changes with its version. Importing it, or the package metadata, would slow every warm run."""
    spec = importlib.util.find_spec("numba")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    if folder and (folder / "_version.py").is_file():
        return hashlib.sha256((folder / "_version.py").read_bytes()).hexdigest()
    with blaming_numba():
        import numba

    return numba.__version__


def is_tested() -> bool:
    with blaming_numba():
        import numba

        return TESTED[0] <= tuple(numba.version_info.short) <= TESTED[1]


@contextmanager
def blaming_numba() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise OSError(
            errno.ENOTSUP,
            f"eaad cannot work with the Numba that is installed ({type(error).__name__}: {cause}). "
            f'Upgrade eaad, or run `pip install "numba<{TESTED[1][0]}.{TESTED[1][1] + 1}"`',
        ) from error


def try_out(compiled_trial: Callable[..., None]) -> None:
    """`trial` uses every kind of argument and of vector function, on whole numbers, which do not round."""
    values = (np.arange(6 * LANES, dtype=np.float32) % 23 - 7).reshape(2, 3, LANES)
    result, counts = np.zeros(LANES, np.float32), np.zeros((2, 3), np.uint8)
    with blaming_numba():
        compiled_trial(values, result, counts, 3, -2.0)
        expected = np.where(values > 3, np.maximum(values, 5) * -2, values).sum(axis=(0, 1))
        if not (np.array_equal(result, expected) and np.array_equal(counts, (values < -6).any(axis=2) * 3)):
            raise ArithmeticError("a trial kernel gave wrong numbers")


def trial(values: np.ndarray, result: np.ndarray, counts: np.ndarray, limit: int, scale: float) -> None:
    total = splat(0.0)
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            value = load(values[z], y * LANES)
            total += where(value > limit, maximum(value, 5) * scale, value)
            counts[z, y] = limit if any_lane(value < -6) else 0
    store(result, 0, total)
