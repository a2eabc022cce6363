"""A volume as a smooth function that passes through its samples and mirrors at the borders."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from eaad_filters.calculus.bcc import NEIGHBOURS, corner_sum
from eaad_filters.calculus.smoothing import separable
from eaad_filters.calculus.stencils import CATALOGUE, diffusion_stencil
from eaad_filters.compiler.expr import LANES, total
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.sweep import aligned_empty, sweep
from eaad_filters.core.grid import Grid, along, mirror
from eaad_filters.core.parameters import ParameterError
from eaad_filters.lattices.splines import box, evaluate
from eaad_filters.solver.scene import Scene

EPSILON = "epsilon"
"""In place of a filter's name: central differences of the spline itself, over a tiny step."""
MARGIN = {"cc": (4, 4, 4), "bcc": (4, 4, 8)}
"""Mirrored samples around the coefficients along x, y and z: enough for the spline and any gradient."""

_POLE = math.sqrt(3) - 2
_PREFILTER_TAPS = 13  # the next is below float32's precision
_PREFILTER_STEPS = 20  # each leaves 0.38 of the error
_CURRENT, _EARLIER = Stored("coefficients"), Stored("earlier")


def gradient_names(lattice: str) -> list[str]:
    filters = [each for each in CATALOGUE.values() if each.derivative == "x" and each.lattice == lattice]
    return [*(each.name for each in filters), EPSILON]


def gradient_taps(lattice: str, name: str | None = None, epsilon: float = 0.05) -> np.ndarray:
    """Rows of an offset and its weights in the three components. `epsilon` is in lattice units, below 1."""
    if name == EPSILON:
        steps = [np.multiply(along(axis, side), epsilon) for axis in range(3) for side in (1, -1)]
        return np.array([(*step, *(step / (2 * epsilon**2))) for step in steps])
    name = name or diffusion_stencil(lattice, "x", 4).name
    if name not in gradient_names(lattice):
        raise ParameterError(
            f"{name} is no gradient filter for {lattice.upper()}; use {', '.join(gradient_names(lattice))}"
        )
    taps: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for axis in range(3):
        for site, weight in CATALOGUE[name].weights.items():
            taps[tuple(-np.roll(site, axis))][axis] += float(weight)
    return np.array([(*offset, *weights) for offset, weights in taps.items()])


class Spline:
    """Interpolates a scene's `U`. Positions are [..., 3] as x, y, z in lattice units, from the first site."""

    def __init__(self, scene: Scene) -> None:
        self.grid = grid = scene.grid
        bcc = grid.lattice == "bcc"
        if bcc and len(grid.axes) < 3:
            raise ParameterError("a BCC volume needs at least two samples along each axis")
        (_prefilter_box if bcc else _prefilter_cubic)(scene)
        self._flat, self.coefficients = _padded(scene.whole(_CURRENT.name), grid)
        scene.drop(_CURRENT.name)
        self.last = last_site(grid)
        _, rows, row = self.coefficients.shape
        first = np.dot(MARGIN[grid.lattice], (1, row, rows * row))
        self._layout = np.array([bcc, first, row, rows * row, *self.last], np.int64)
        self._polynomials = aligned_empty(box.pieces()[1].size if bcc else 0)
        self._footprints = np.zeros((0, 0, 0), np.int64)
        if bcc:
            self._polynomials[:] = box.pieces()[1].ravel()
            self._footprints = box.footprints(row, rows * row)

    def arrays(self, taps: np.ndarray) -> tuple[np.ndarray, ...]:
        """A kernel's first arguments, for one thread."""
        scratch = aligned_empty(evaluate.SCRATCH_SIZE)
        return self._flat, self._layout, self._polynomials, self._footprints, taps, scratch

    def values(self, positions: np.ndarray) -> np.ndarray:
        return self._sample(positions, np.zeros((0, 6)), 1)[..., 0]

    def gradients(self, positions: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """Per lattice unit."""
        return self._sample(positions, taps, 3)

    def _sample(self, positions: np.ndarray, taps: np.ndarray, columns: int) -> np.ndarray:
        points = np.ascontiguousarray(positions, np.float64).reshape(-1, 3)
        results = np.empty((len(points), columns))
        evaluate.sample(*self.arrays(taps), points, results)
        return results.reshape(*positions.shape[:-1], columns)


def last_site(grid: Grid) -> np.ndarray:
    """The largest coordinate of any site, along each axis."""
    return np.multiply(grid.shape, (2, 2, 1) if grid.lattice == "bcc" else 1) - 1


def site_positions(grid: Grid, planes: range) -> np.ndarray:
    """The sites of some planes, as [z, y, x, 3]."""
    z, y, x = np.meshgrid(planes, range(grid.shape[1]), range(grid.shape[0]), indexing="ij", sparse=True)
    if grid.lattice == "bcc":
        x, y = 2 * x + z % 2, 2 * y + z % 2
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def _prefilter_cubic(scene: Scene) -> None:
    """The inverse of (1, 4, 1)/6 along each axis."""
    taps = [math.sqrt(3) * _POLE**distance for distance in range(_PREFILTER_TAPS)]
    scene.apply(sweep(scene.grid, coefficients=separable(U, scene.grid, [taps] * 3).here))


def _prefilter_box(scene: Scene) -> None:
    """Solves the 15-point system by iteration with momentum; its eigenvalues lie between 1/5 and 1."""
    reached = (
        _CURRENT.here * box.SITE_VALUES["centre"]
        + corner_sum(_CURRENT) * box.SITE_VALUES["corner"]
        + total(_CURRENT[site] for site in NEIGHBOURS[8:]) * box.SITE_VALUES["axis"]
    )
    rate = (math.sqrt(5) - 1) / (math.sqrt(5) + 1)
    momentum = (_CURRENT.here - _EARLIER.here) * rate**2
    better = _CURRENT.here + (U.here - reached) * (1 + rate) ** 2 + momentum
    scene.alias(_CURRENT.name, U.name)
    scene.alias(_EARLIER.name, U.name)
    scene.apply(sweep(scene.grid, coefficients=better, earlier=_CURRENT.here), _PREFILTER_STEPS)
    scene.drop(_EARLIER.name)


def _padded(coefficients: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Mirrored as in a sweep; flat, with room for a last vector, and as [z, y, x]."""
    bcc = int(grid.lattice == "bcc")
    margins = MARGIN[grid.lattice]
    shape = [size + 2 * margin for size, margin in zip(grid.shape, margins, strict=True)][::-1]
    flat = np.zeros(math.prod(shape) + LANES, np.float32)
    padded = flat[:-LANES].reshape(shape)

    def sources(axis: int, low: int, high: int) -> np.ndarray:
        size = grid.shape[axis]
        return np.array([mirror(at, size, low, high) for at in range(-margins[axis], size + margins[axis])])

    within = [[sources(axis, bcc & ~parity, bcc & parity) for axis in (0, 1)] for parity in (0, 1)]
    for plane, z in zip(padded, sources(2, bcc, bcc), strict=True):
        columns, rows = within[z % 2]
        coefficients[z][rows].take(columns, axis=1, out=plane, mode="clip")
    return flat, padded
