"""Fields: volumes that a formula reads at offsets from the voxel in hand. All mirror at the borders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.expr import Expr, Operand, as_expr
from eaad_filters.core.grid import Offset


class Field:
    def __getitem__(self, offset: Offset) -> Expr:
        """The value at an offset (x, y, z), in lattice units."""
        return Expr("read", detail=(self, offset))

    @property
    def here(self) -> Expr:
        return self[0, 0, 0]

    def nearest(self, x: Operand, y: Operand, z: Operand, reach: int) -> Expr:
        """The voxel nearest to an offset that differs from voxel to voxel, within `reach` on each axis.

        Many times slower than a fixed offset, and for the Cartesian lattice only.
        """
        return Expr("gather", x, y, z, detail=(self, reach))


@dataclass(frozen=True)
class Stored(Field):
    """A field that the scene holds under this name."""

    name: str
    dtype: str = "float32"
    """float32 or uint8."""


class Staged(Field):
    """A formula's value, worked out once for each voxel and kept while its neighbours need it."""

    def __init__(self, formula: Operand, together_with: Staged | None = None) -> None:
        self.formula = as_expr(formula)
        self.group: list[Staged] = together_with.group if together_with else []
        self.group.append(self)


def staged_together(*formulas: Operand) -> tuple[Staged, ...]:
    """Several fields from one pass, which works out their common terms once."""
    first = Staged(formulas[0])
    return first, *(Staged(formula, first) for formula in formulas[1:])


def per_slice(axis: int, values: Sequence[float] | np.ndarray) -> Expr:
    """One number for each position along an axis."""
    return Expr("per_slice", detail=(axis, np.asarray(values, np.float32)))


U = Stored("u")
"""The volume that is being filtered, in grey levels. It is always finite."""
INSIDE = Stored("inside", "uint8")
"""1 where a voxel is finite and within the mask. A scene holds it only if some voxel is not."""

GREY_LIMIT = 100_000_000
"""`U` is held within this, so that products of four derivatives fit in float32."""
