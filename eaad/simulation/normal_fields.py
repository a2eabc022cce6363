"""Gaussian random fields of variance 1, made plane by plane."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from eaad_formats import Header


def correlated_planes(
    header: Header, widths: Sequence[float], parts: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Planes [y, x, part] of white noise blurred by a Gaussian of these widths along x, y and z.

    The white noise goes on beyond the borders, so the variance is the same everywhere.
    """
    sizes = header.shape[:3]
    along_x, along_y, along_z = (_taps(width * (size > 1)) for width, size in zip(widths, sizes, strict=True))
    nx, ny, nz = sizes

    def plane() -> np.ndarray:
        white = random.standard_normal((ny + len(along_y) - 1, nx + len(along_x) - 1, parts))
        rows = np.sum([tap * white[at : at + ny] for at, tap in enumerate(along_y)], axis=0)
        return np.sum([tap * rows[:, at : at + nx] for at, tap in enumerate(along_x)], axis=0)

    for _ in range(header.frames):
        latest = deque((plane() for _ in along_z[1:]), len(along_z))
        for _ in range(nz):
            latest.append(plane())
            yield np.sum([tap * each for tap, each in zip(along_z, latest, strict=True)], axis=0)


def _taps(width: float) -> np.ndarray:
    reach = math.ceil(3 * width)
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / max(width, 0.01)))
    return taps / math.sqrt(np.square(taps).sum())
