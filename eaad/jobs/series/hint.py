"""Notices a series that would gain much from being denoised jointly."""

from __future__ import annotations

import numpy as np

from eaad.running.job import OutputContext, SideOutput
from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.run import Run

HINT = "these volumes have much in common: --joint would remove far more of their noise"

_LEAST_FRAMES = 4
_MOST_FRAMES = 12
_PLANES, _SIDE = 6, 128


class JointHint(SideOutput):
    """It keeps the middle of the first few frames."""

    def __init__(self) -> None:
        self._parts: list[list[np.ndarray]] = []

    def open(self, context: OutputContext) -> None:
        self._is_series = context.header.frames >= _LEAST_FRAMES

    def begins(self, run: Run) -> None:
        if self._is_series and len(self._parts) < _MOST_FRAMES:
            first = max(run.scene.grid.shape[2] - _PLANES, 0) // 2
            planes = range(first, min(first + _PLANES, run.scene.grid.shape[2]))
            self._parts += run.scene.scan(Probe([U.name, *run.scene.inside], _middle), [planes])

    @property
    def is_worthwhile(self) -> bool:
        if len(self._parts) < _LEAST_FRAMES:
            return False
        from eaad_filters.methods.series.sharing import share_structure

        return share_structure(*map(np.array, zip(*self._parts, strict=True)))


def _middle(block: Block, planes: range) -> list[np.ndarray]:
    x, y = (max(size - _SIDE, 0) // 2 for size in block.grid.shape[:2])
    box = np.s_[:, y : y + _SIDE, x : x + _SIDE]
    values = block[U.name][box].copy()
    return [
        values,
        block[INSIDE.name][box] > 0 if INSIDE.name in block.fields else np.ones(values.shape, bool),
    ]
