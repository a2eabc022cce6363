"""Turns formulas over fields into an operator: one fused, vectorised pass with halos from the stencils."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, Operand, as_expr, maximum, minimum
from eaad_filters.compiler.fields import GREY_LIMIT, Stored, U
from eaad_filters.compiler.jit.words import SLOTS
from eaad_filters.compiler.sweep import driver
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
        from eaad_filters.compiler.jit.loader import entry_address

        layout, planes = self.layout, target.planes
        source = source.cut(widened(planes, layout.reach, self.grid))
        fields = layout.fields.copy()
        for name, row in layout.inputs.items():
            fields[row, [driver.START, driver.ITEM_SIZE]] = self._locate(source, name, self.reads[name])
        for name, row in layout.outputs.items():
            fields[row, [driver.START, driver.ITEM_SIZE]] = self._locate(target, name, "float32")
        values = [np.array([array.ctypes.data for array in numbers], np.int64) for numbers in self.numbers]
        stages = layout.stages.copy()
        stages[:, driver.VALUES] = [addresses.ctypes.data for addresses in values]
        stages[:, driver.CODE] = [
            entry_address(program, functools.partial(_stage_function, instructions))
            for program, instructions in zip(self.programs, self.instructions, strict=True)
        ]
        rings = aligned_empty(layout.ring_size)
        words = np.empty(SLOTS + len(layout.slots), np.int64)
        where = *self.grid.shape, layout.pitch, layout.band, planes.start, planes.stop
        driver.drive(
            stages, layout.slots, fields, rings, rings.ctypes.data, words, *where, self.grid.lattice == "bcc"
        )

    def _locate(self, block: Block, name: str, dtype: str) -> tuple[int, int]:
        """The address that the volume's plane 0 would have, and the size of a voxel."""
        array = block[name]
        expected = self.grid.array_shape(len(block.planes))
        if array.dtype != dtype or array.shape != expected or not array.flags.c_contiguous:
            raise TypeError(f"field {name!r} must be a contiguous {dtype} array of shape {expected}")
        return array.ctypes.data - block.planes.start * array[0].nbytes, array.itemsize


def _stage_function(instructions: list[Instruction]) -> Callable[..., None]:
    from eaad_filters.compiler.jit.stage import stage_function

    return stage_function(instructions)


def aligned_empty(size: int) -> np.ndarray:
    """A flat float32 array that starts on a vector boundary."""
    spare = np.empty(size + LANES, np.float32)
    skip = -spare.ctypes.data // 4 % LANES
    return spare[skip : skip + size]
