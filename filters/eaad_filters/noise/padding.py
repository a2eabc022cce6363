"""Keeps exactly constant regions, such as padding and zeroed backgrounds, as they are."""

from __future__ import annotations

import math
from dataclasses import replace

from eaad_filters.calculus.smoothing import box_mean
from eaad_filters.compiler.expr import total, where
from eaad_filters.compiler.fields import Staged, Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import along
from eaad_filters.solver.scene import Scene

_PADDING = Stored("padding")


def remember_padding(scene: Scene) -> None:
    """Padding is whatever lies in a constant box of over a hundred voxels, which noise does not make."""
    grid = replace(scene.grid, lattice="cc")
    radius = 2 if len(grid.axes) == 3 else 5
    change = Staged(total(abs(U[along(axis)] - U.here) for axis in grid.axes))
    centres = Staged(where(box_mean(change, grid, radius).here > 0, 0, 1))
    scene.apply(sweep(grid, padding=where(box_mean(centres, grid, radius).here > 0, U.here, math.nan)))


def restore_padding(scene: Scene) -> None:
    known = abs(_PADDING.here) >= 0  # false for NaN
    scene.apply(sweep(replace(scene.grid, lattice="cc"), u=where(known, _PADDING.here, U.here)))
    scene.drop(_PADDING.name)
