"""Blocks of planes, and the two things done to them: computing new planes and measuring."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from eaad_filters.core.grid import Grid, mirror

T = TypeVar("T")


@dataclass(frozen=True)
class Block:
    """Consecutive z planes of some fields, each a C-contiguous array [z, y, x]."""

    grid: Grid
    planes: range
    fields: Mapping[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]

    def require(self, planes: range) -> None:
        if planes.start < self.planes.start or planes.stop > self.planes.stop:
            raise IndexError(f"planes {planes} are not within {self.planes}")

    def cut(self, planes: range) -> Block:
        """A view of some of the planes."""
        self.require(planes)
        part = slice(planes.start - self.planes.start, planes.stop - self.planes.start)
        return Block(self.grid, planes, {name: array[part] for name, array in self.fields.items()})

    def plane(self, name: str, z: int) -> np.ndarray:
        """One plane by its place in the volume, mirrored beyond the ends."""
        z = mirror(z, self.grid.shape[2])
        return self.cut(range(z, z + 1))[name][0]

    @classmethod
    def empty(cls, grid: Grid, planes: range, dtypes: Mapping[str, str]) -> Block:
        shape = grid.array_shape(len(planes))
        return cls(grid, planes, {name: np.empty(shape, dtype) for name, dtype in dtypes.items()})


@dataclass(frozen=True)
class Operator:
    """Computes planes of some fields from nearby planes of others, on one thread.

    A plane's bytes must not depend on which other planes are computed with it. That alone makes threads,
    slabs and clusters exact.
    """

    reads: tuple[str, ...]
    writes: Mapping[str, str]
    """Name and type of each result."""
    reach: int
    """How many planes it reads on either side."""
    compute: Callable[[Block, Block], None]
    """Fills the second block from the first, which holds those planes and `reach` more where they exist."""
    work_bytes: int = 0
    """Scratch memory of one call."""

    def evaluate(self, source: Block, planes: range) -> Block:
        target = Block.empty(source.grid, planes, self.writes)
        self.compute(source, target)
        return target


@dataclass(frozen=True)
class Probe(Generic[T]):
    """Reduces a run of planes to a result: the one way to measure a field."""

    fields: Sequence[str | Operator]
    """What it looks at: stored fields by name, and the results of operators, which are not stored."""
    measure: Callable[[Block, range], T]
    """Gets a block of those fields, and the run of planes."""
    margin: int = 0
    """How many more planes the block holds on either side, where they exist."""

    @property
    def reads(self) -> tuple[str, ...]:
        names = ((each,) if isinstance(each, str) else each.reads for each in self.fields)
        return tuple(dict.fromkeys(itertools.chain(*names)))

    @property
    def reach(self) -> int:
        return self.margin + max((each.reach for each in self.fields if not isinstance(each, str)), default=0)

    def __call__(self, source: Block, planes: range) -> T:
        seen = source.cut(widened(planes, self.margin, source.grid))
        fields: dict[str, np.ndarray] = {}
        for each in self.fields:
            fields |= (
                {each: seen[each]} if isinstance(each, str) else each.evaluate(source, seen.planes).fields
            )
        return self.measure(Block(source.grid, seen.planes, fields), planes)


def widened(planes: range, reach: int, grid: Grid) -> range:
    return range(max(planes.start - reach, 0), min(planes.stop + reach, grid.shape[2]))


def split(planes: range, parts: int) -> list[range]:
    """At most `parts` runs of nearly equal length."""
    parts = max(min(parts, len(planes)), 1)
    return [planes[len(planes) * i // parts : len(planes) * (i + 1) // parts] for i in range(parts)]


def runs(planes: range, length: int) -> list[range]:
    """Runs of `length` planes; the last may be shorter."""
    return [planes[i : i + length] for i in range(0, len(planes), length)]
