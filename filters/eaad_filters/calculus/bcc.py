"""What diffusion needs on the BCC lattice alone."""

from __future__ import annotations

import itertools

from eaad_filters.calculus.derivatives import Symmetric, hessian
from eaad_filters.calculus.stencils import CORNER_LAPLACIAN
from eaad_filters.compiler.expr import Expr, total
from eaad_filters.compiler.fields import Field
from eaad_filters.core.grid import Grid, Offset, along

SITE_VOLUME = 4
NEIGHBOURS: tuple[Offset, ...] = (
    *((x, y, z) for x, y, z in itertools.product((1, -1), repeat=3)),
    *(along(axis, distance) for axis in range(3) for distance in (2, -2)),
)
"""The eight nearest sites, which are on the other sub-lattice, and the six next, on the site's own."""


def voxel_length(grid: Grid) -> float:
    """A voxel in units of the smallest spacing. On BCC it is the cube with one site's volume."""
    return SITE_VOLUME ** (1 / 3) if grid.lattice == "bcc" else 1.0


def corner_sum(field: Field, distance: int = 1) -> Expr:
    return total(field[x * distance, y * distance, z * distance] for x, y, z in NEIGHBOURS[:8])


def coupled_hessian(field: Field, grid: Grid, order: int) -> Symmetric:
    """The Hessian, with its diagonal shifted so that its trace is the Laplacian over the corners.

    The catalogue's filters cannot see a difference between the two sub-lattices, and amplify one that
    varies slowly. The shift is of the filters' own order of error, and with it no mode grows.
    """
    h = hessian(field, grid, order)
    squares = [step * step for step in grid.spacing]
    laplacian = total(
        (corner_sum(field, distance) - 8 * field.here) * weight
        for distance, weight in CORNER_LAPLACIAN[order].items()
    )
    shift = (laplacian - total(each * square for each, square in zip(h[:3], squares, strict=True))) / 3
    xx, yy, zz = (each + shift / square for each, square in zip(h[:3], squares, strict=True))
    return h._replace(xx=xx, yy=yy, zz=zz)
