"""Turns formulas over fields into an operator: one fused, vectorised pass with halos from the stencils."""

from __future__ import annotations

import functools
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, Operand, as_expr, maximum, minimum
from eaad_filters.compiler.fields import GREY_LIMIT, Stored, U
from eaad_filters.compiler.jit import tables as t
from eaad_filters.compiler.sweep.layout import lay_out
from eaad_filters.compiler.sweep.stages import Instruction, plan_stages
from eaad_filters.core.blocks import Block, Operator, widened
from eaad_filters.core.grid import Grid


def sweep(grid: Grid, **outputs: Operand) -> Operator:
    """The operator that writes each formula to the float32 field of its name."""
    formulas = {name: as_expr(formula) for name, formula in outputs.items()}
    if U.name in formulas:
        formulas[U.name] = maximum(minimum(formulas[U.name], GREY_LIMIT), -GREY_LIMIT)
    compute = _Sweep(grid, formulas)
    writes = dict.fromkeys(outputs, "float32")
    return Operator(tuple(compute.reads), writes, compute.layout.reach, compute, 4 * compute.layout.ring_size)


class _Sweep:
    def __init__(self, grid: Grid, formulas: Mapping[str, Any]) -> None:
        stages = plan_stages(formulas, grid.lattice)
        self.grid = grid
        self.layout = lay_out(stages, grid)
        self.programs = [repr(stage.instructions) for stage in stages]
        self.instructions = [stage.instructions for stage in stages]
        self.numbers = [stage.numbers for stage in stages]
        results = [result for stage in stages for result in stage.results]
        self.reads = {each.name: each.dtype for each in results if isinstance(each, Stored)}

    def __call__(self, source: Block, target: Block) -> None:
        from eaad_filters.compiler.jit.loader import entry, entry_address

        layout, planes = self.layout, target.planes
        source = source.cut(widened(planes, layout.reach, self.grid))
        rings, fields = aligned_empty(layout.ring_size), layout.fields.copy()
        fields[:, t.START] += rings.ctypes.data
        for name, row in layout.inputs.items():
            fields[row, [t.START, t.ITEM_SIZE]] = self._locate(source, name, self.reads[name])
        for name, row in layout.outputs.items():
            fields[row, [t.START, t.ITEM_SIZE]] = self._locate(target, name, "float32")
        values = [np.array([array.ctypes.data for array in numbers], np.int64) for numbers in self.numbers]
        stages = layout.stages.copy()
        stages[:, t.VALUES] = [addresses.ctypes.data for addresses in values]
        stages[:, t.CODE] = [
            entry_address(program, functools.partial(_emit, instructions))
            for program, instructions in zip(self.programs, self.instructions, strict=True)
        ]
        words, held = np.empty((2, t.SLOTS + len(layout.slots)), np.int64)
        boxes = np.empty((fields[:, t.DEPTH].sum(), 4), np.int64)
        sizes = *self.grid.shape, layout.pitch, layout.band, planes.start, planes.stop
        counts = self.grid.lattice == "bcc", stages[:, t.LEAD].max(), len(stages)
        tables = (each.ctypes.data for each in (stages, layout.slots, fields, words, held, boxes))
        entry("driver", _emit_driver)(struct.pack("16q", *sizes, *map(int, counts), *tables))

    def _locate(self, block: Block, name: str, dtype: str) -> tuple[int, int]:
        """The address that the volume's plane 0 would have, and the size of a voxel."""
        array = block[name]
        expected = self.grid.array_shape(len(block.planes))
        if array.dtype != dtype or array.shape != expected or not array.flags.c_contiguous:
            raise TypeError(f"field {name!r} must be a contiguous {dtype} array of shape {expected}")
        return array.ctypes.data - block.planes.start * array[0].nbytes, array.itemsize


def _emit(instructions: list[Instruction], builder: Any, lanes: int) -> None:
    from eaad_filters.compiler.jit.stage import emit_stage

    emit_stage(builder, lanes, instructions)


def _emit_driver(builder: Any, lanes: int) -> None:
    from eaad_filters.compiler.jit.driver import emit_driver

    emit_driver(builder, lanes)


def aligned_empty(size: int) -> np.ndarray:
    """A flat float32 array that starts on a vector boundary."""
    spare = np.empty(size + LANES, np.float32)
    skip = -spare.ctypes.data // 4 % LANES
    return spare[skip : skip + size]
