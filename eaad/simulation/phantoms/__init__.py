"""Test volumes with a known truth, on the Cartesian and the BCC lattice."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eaad.errors import ParameterError, did_you_mean, no_effect
from eaad.simulation.phantoms import analytic, faults, head, solids
from eaad.simulation.phantoms.sites import Sites
from eaad.volumes.files import warn
from eaad.volumes.history import with_history
from eaad.volumes.sources import gather
from eaad_filters.core.blocks import runs
from eaad_formats import Geometry, Header, Volume

Painter = Callable[[Sites, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class _Recipe:
    paint: Painter
    shape: tuple[int, int, int]
    labels: Painter | None = None
    in_unit_cube: bool = False
    is_random: bool = True


def _sampled(function: Callable[..., np.ndarray], side: int) -> _Recipe:
    def paint(sites: Sites, random: np.random.Generator) -> np.ndarray:
        return function(*(each * _unit_cube_cell(sites) for each in (sites.x, sites.y, sites.z)))

    return _Recipe(paint, (side, side, side), in_unit_cube=True, is_random=False)


def _unit_cube_cell(sites: Sites) -> float:
    """The cell size at which the longest side runs from -1 to 1."""
    return 1 / float(sites.half.max() or 1)


_RECIPES = {
    "shapes": _Recipe(solids.shapes, (96, 96, 64), is_random=False),
    "spheres": _Recipe(solids.spheres, (128, 128, 128)),
    "vessels": _Recipe(solids.vessels, (128, 128, 128)),
    "head": _Recipe(head.head, (128, 152, 128), head.head_labels),
    "marschner-lobb": _sampled(analytic.marschner_lobb, 41),
    "radial": _sampled(analytic.radial, 101),
    "faulted-blocks": _Recipe(faults.faulted_blocks, (122, 122, 58)),
}
NAMES = tuple(_RECIPES)


class PhantomSource:
    """A phantom that is computed block by block, so that it may be larger than memory."""

    streams = True

    def __init__(
        self, name: str, shape: Sequence[int] | None, seed: int, lattice: Literal["cc", "bcc"], labels: bool
    ) -> None:
        if name not in _RECIPES:
            raise ParameterError(f"there is no phantom called {name!r}.{did_you_mean(name, NAMES)}")
        if lattice not in ("cc", "bcc"):
            raise ParameterError(f"the lattice must be cc or bcc, not {lattice!r}")
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise ParameterError(f"the seed must be a whole number from 0 up, not {seed}")
        recipe = _RECIPES[name]
        paint = recipe.labels if labels else recipe.paint
        if paint is None:
            raise ParameterError(f"{name} has no labels; only head has")
        self.name, self._paint, self._seed = name, paint, seed
        self.warnings = no_effect(seed=seed and not recipe.is_random and f"on {name}, which has one layout")
        shape = _default_shape(recipe, lattice) if shape is None else _checked(shape)
        geometry = _geometry(recipe, Sites.of(shape, lattice, range(1)), lattice)
        header = Header(shape, np.dtype("uint8" if labels else "float32"), geometry, lattice=lattice)
        self.header = with_history(header, "phantom", {"name": name, "seed": seed, "labels": labels or None})

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        for run in runs(range(self.header.shape[2]), planes):
            sites = Sites.of(self.header.shape, self.header.lattice, run)
            yield self._paint(sites, np.random.default_rng(self._seed)).astype(self.header.dtype)


def _default_shape(recipe: _Recipe, lattice: str) -> tuple[int, ...]:
    if lattice == "cc":
        return recipe.shape
    x, y, z = (int(side / 2 ** (1 / 3)) for side in recipe.shape)  # about as many sites
    return x, y, 2 * z


def _checked(shape: Sequence[int]) -> tuple[int, ...]:
    sides = tuple(np.ravel(shape).tolist())
    if len(sides) not in (2, 3) or not all(isinstance(side, int) and side > 0 for side in sides):
        raise ParameterError(f"the shape must be two or three positive whole numbers, not {shape}")
    return (*sides, 1)[:3]


def _geometry(recipe: _Recipe, sites: Sites, lattice: str) -> Geometry:
    cell = _unit_cube_cell(sites) if recipe.in_unit_cube else 1.0
    spacing = cell, cell, cell / 2 if lattice == "bcc" else cell
    if not recipe.in_unit_cube:
        return Geometry(spacing)
    x, y, z = (0.0 - sites.half * cell).tolist()
    return Geometry(spacing, (x, y, z), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


def phantom(
    name: str,
    shape: Sequence[int] | None = None,
    *,
    seed: int = 0,
    lattice: Literal["cc", "bcc"] = "cc",
    labels: bool = False,
) -> Volume:
    """Make a noise-free float32 test volume, exactly as `eaad phantom` does.

    Args:
        name: "shapes", "spheres", "vessels", "head" or "faulted-blocks", all within 0..255; or the functions
            "marschner-lobb" and "radial", sampled so that the longest side runs from -1 to 1.
        shape: Samples along x, y and z, or along x and y for an image. Each phantom has its own default.
        seed: Picks the layout of spheres, vessels, head and faulted-blocks.
        lattice: On "bcc" the slices are half a cell apart and the odd ones are shifted by half a cell in x
            and y, so a cube has the shape (n, n, 2n).
        labels: Give the head's tissues instead, as uint8: 0 air, 1 fluid, 2 grey matter, 3 white matter,
            4 scalp, 5 skull.

    Raises:
        ParameterError: The name, shape or another argument cannot be used.

    Examples:
        >>> tissues = eaad.phantom("head", (32, 38, 32), labels=True)
        >>> tissues.data.shape, int(tissues.data.max())
        ((32, 38, 32), 5)
    """
    source = PhantomSource(name, shape, seed, lattice, labels)
    warn(source.warnings)
    return gather(source)
