"""A scene: one 3D volume's named fields, wherever they are kept.

Methods see only this interface, so they run unchanged in memory, in slabs and on a cluster.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import Operator, Probe, T, runs
from eaad_filters.core.grid import Grid

_SPAN_VOXELS = 2**19
_LEAST_SPAN = 4


def ignore(amount: float) -> None:
    pass


class Scene(ABC):
    """Fields never change: `apply` makes new ones, which take over the names."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.black = 0.0
        """The grey level of intensity 0, for methods that model signal-dependent noise."""
        self.voxels_inside = grid.voxels
        """How many voxels are finite and within the mask."""
        self.worked: Callable[[float], None] = ignore
        """Told of each pass over the volume, or part of one, as it is done."""
        self._fields: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def dtype(self, name: str) -> np.dtype:
        return self._fields[name].dtype

    @property
    def inside(self) -> tuple[str, ...]:
        """For a probe: the name of `INSIDE`, if some voxel is not inside."""
        return (INSIDE.name,) if INSIDE.name in self else ()

    @abstractmethod
    def apply(self, operator: Operator, times: int = 1) -> None:
        """Run an operator over the whole volume, each time on the results of the last."""

    def compute(self, operator: Operator, times: int = 1) -> None:
        """Another name for `apply`, which released plugins may use."""
        self.apply(operator, times)

    @abstractmethod
    def scan(self, probe: Probe[T], spans: Sequence[range] | None = None) -> Iterator[T]:
        """The probe's result for each run of planes, in order; by default for `spans()`."""

    def alias(self, name: str, existing: str) -> None:
        """Give a field a second name, under which it outlives the next `apply`."""
        self._fields[name] = self._fields[existing]

    def drop(self, *names: str) -> None:
        """Forget fields and free their room. Unknown names are passed over."""
        for name in names:
            self._fields.pop(name, None)

    @abstractmethod
    def whole(self, name: str) -> np.ndarray:
        """A field as one read-only array. Only for a method that declares `whole_volume_bytes`."""

    @abstractmethod
    def put(self, name: str, array: np.ndarray) -> None:
        """Add a field from one array [z, y, x], which is never written to."""

    def steps_per_pass(self, operator: Operator) -> int:
        """How many applications are worth asking for at once."""
        return 1

    def spans(self) -> list[range]:
        """Runs of planes that cover the volume. They depend on its shape alone, and so do sums over them."""
        nx, ny, nz = self.grid.shape
        return runs(range(nz), max(_SPAN_VOXELS // (nx * ny), _LEAST_SPAN))

    def stream(self, operator: Operator, name: str) -> Iterator[np.ndarray]:
        """The planes of one of an operator's results, in order, without storing them."""
        return self.scan(Probe([operator], lambda block, _: block[name]))

    def planes(self, name: str) -> Iterator[np.ndarray]:
        """Copies of a field's planes, in order."""
        return self.scan(Probe([name], lambda block, _: block[name].copy()))
