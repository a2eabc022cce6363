"""Leaves out the voxels that a file marks as no part of the image, such as the corners of a CT slice."""

from __future__ import annotations

import functools

from eaad_filters.core.blocks import Block, Operator
from eaad_filters.solver.greyscale import INPUT, MASK, selected


def without_padding(padding: tuple[float, float], has_mask: bool) -> Operator:
    """It makes the mask, or narrows the one that is there."""
    reads = (INPUT, MASK) if has_mask else (INPUT,)
    return Operator(reads, {MASK: "uint8"}, 0, functools.partial(_mark, *padding))


def _mark(low: float, high: float, source: Block, target: Block) -> None:
    for z in target.planes:
        values = source.plane(INPUT, z)
        inside = (values < low) | (values > high)
        target.plane(MASK, z)[:] = (
            inside & selected(source.plane(MASK, z)) if MASK in source.fields else inside
        )
