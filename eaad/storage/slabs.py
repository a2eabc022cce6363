"""Several steps on one slab, with a halo that shrinks at each; and how thick slabs should be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eaad_filters.core.blocks import Block, Operator, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.solver.memory_scene import compute_in_parallel

# Reading and writing a plane takes about as long as this many steps of a quick filter.
_STORAGE_COST = 3
_MOST_STEPS = 32


def advance_slab(operator: Operator, times: int, source: Block, planes: range, threads: Threads) -> Block:
    """The result on `planes`, from a block with `times` reaches around them. The block is used up."""
    grid = source.grid
    spare: Mapping[str, np.ndarray] = {}
    for left in reversed(range(times)):
        wanted = widened(planes, left * operator.reach, grid)
        missing = {name: dtype for name, dtype in operator.writes.items() if name not in spare}
        arrays = {name: array[: len(wanted)] for name, array in spare.items()}
        target = Block(grid, wanted, {**arrays, **Block.empty(grid, wanted, missing).fields})
        compute_in_parallel(operator, source, target, threads)
        spare = {name: (source if name in operator.reads else target)[name] for name in operator.writes}
        source = Block(grid, wanted, {**source.cut(wanted).fields, **target.fields})
    return target


@dataclass(frozen=True)
class SlabPlan:
    grid: Grid
    operator: Operator
    read_bytes: int
    """Of one voxel, over all the fields that are read."""
    budget: int
    threads: int
    least_slabs: int = 1
    """So that every worker has one."""

    def thickness(self, times: int) -> int:
        """The most planes that one slab can deliver; below 1 if the budget is too small."""
        depth = self.grid.shape[2]
        fitting = (self.budget - self.threads * self.operator.work_bytes) // self._plane_bytes
        most = depth if fitting >= depth else fitting - 2 * times * self.operator.reach
        return min(most, -(-depth // self.least_slabs))

    @property
    def least_budget(self) -> int:
        planes = min(2 * self.operator.reach + 1, self.grid.shape[2])
        return planes * self._plane_bytes + self.threads * self.operator.work_bytes

    def best_steps(self) -> int:
        """More steps a pass spare reading and writing, and repeat more work in the halos."""

        def cost(times: int) -> float:
            thickness = self.thickness(times)
            halo = self.operator.reach / thickness if thickness < self.grid.shape[2] else 0
            return 1 + halo * (times - 1) + _STORAGE_COST * (1 + halo * times) / times

        return min(
            (times for times in range(1, _MOST_STEPS + 1) if self.thickness(times) > 0), key=cost, default=1
        )

    @property
    def _plane_bytes(self) -> int:
        written = sum(np.dtype(dtype).itemsize for dtype in self.operator.writes.values())
        return self.grid.shape[0] * self.grid.shape[1] * (self.read_bytes + written)
