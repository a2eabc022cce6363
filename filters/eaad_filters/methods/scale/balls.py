"""Ball scale: the radius at which a ball around each voxel first leaves the voxel's object."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.expr import LANES, exp2, where
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import any_lane, load, splat, store
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.core.tiles import mirrored_places
from eaad_filters.methods.contrast import blur_parameter
from eaad_filters.methods.scale.homogeneity import HOMOGENEITY, estimate_homogeneity
from eaad_filters.solver.scene import Scene

SCALE = Stored("scale", "uint8")
SCALE_MAP = {SCALE.name: "Radius of the first ball that leaves the voxel's object, in the smallest spacing."}

BALL_PARAMETERS = (
    HOMOGENEITY,
    blur_parameter(0.6, "the copy in which scales are measured; at 0 noisy voxels pass for small objects"),
    Parameter(
        "radius", 12, "The largest ball; the search grows with its cube.", "voxels", int, least=1, most=32
    ),
    Parameter("fraction", 0.85, "Share of a ball's shell that must be like its centre.", above=0, most=1),
)

_BLURRED = Stored("blurred")
_TILE_PLANES, _TILE_ROWS = 16, 32


def prepare_scales(scene: Scene, values: Values) -> Values:
    """Add `SCALE` to the scene, and return σ_ψ as k."""
    estimates = estimate_homogeneity(scene, values)
    scene.apply(sweep(scene.grid, blurred=gaussian(U, scene.grid, values["sigma"]).here))
    scene.apply(ball_scales(scene.grid, _BLURRED, estimates["k"], values["radius"], values["fraction"]))
    scene.drop(_BLURRED.name)
    return estimates


def ball_scales(grid: Grid, field: Stored, homogeneity: float, radius: int, fraction: float) -> Operator:
    offsets, ends = _shells(grid, radius - 1)  # whatever the last shell holds, the scale is `radius`
    hz, hy, hx = map(int, np.abs(offsets).max(axis=0, initial=0))
    nx, ny, nz = grid.shape
    width = -(-nx // LANES) * LANES
    # In these units a difference d has the likeness 2^-d².
    unit = math.sqrt(math.log2(math.e) / 2) / homogeneity

    def compute(source: Block, target: Block) -> None:
        columns = mirrored_places(range(width), hx, nx)
        for planes in runs(target.planes, _TILE_PLANES):
            zs = mirrored_places(planes, hz, nz) - source.planes.start
            for rows in runs(range(ny), _TILE_ROWS):
                tile = source[field.name][np.ix_(zs, mirrored_places(rows, hy, ny))].take(columns, axis=2)
                tile *= np.float32(unit)
                steps = offsets @ np.array(tile.strides) // tile.itemsize
                scales = np.empty((len(planes), len(rows), width), np.float32)
                _search(tile, scales, steps, ends, fraction)
                target.cut(planes)[SCALE.name][:, rows.start : rows.stop] = scales[..., :nx]

    tile_size = (min(_TILE_PLANES, nz) + 2 * hz) * (min(_TILE_ROWS, ny) + 2 * hy) * (width + 2 * hx)
    return Operator((field.name,), {SCALE.name: SCALE.dtype}, hz, compute, 16 * tile_size)


def _shells(grid: Grid, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (z, y, x) in order of their shell, and where in that list each shell ends."""
    steps = np.round(grid.spacing, 2)  # voxels that are very nearly cubes get the shells of cubes
    reach = [int(count / steps[axis]) * (axis in grid.axes) for axis in (2, 1, 0)]
    offsets = np.indices([2 * each + 1 for each in reach]).reshape(3, -1).T - reach
    shell = np.ceil(np.linalg.norm(offsets * steps[::-1], axis=1) - 1e-9)
    order = np.argsort(shell, kind="stable")[1:]
    ends = np.searchsorted(shell[order], np.arange(count + 1), side="right")
    return offsets[order[: ends[-1]]], ends


@fitted_kernel
def _search(
    tile: np.ndarray, scales: np.ndarray, steps: np.ndarray, ends: np.ndarray, fraction: float
) -> None:
    planes, rows, width = scales.shape
    depth, height, pitch = tile.shape
    first = ((depth - planes) // 2 * height + (height - rows) // 2) * pitch + (pitch - width) // 2
    for z in range(planes):
        for y in range(rows):
            for x in range(0, width, LANES):
                at = first + (z * height + y) * pitch + x
                centre, scale = load(tile, at), splat(1.0)
                growing = scale > 0
                for shell in range(1, len(ends)):
                    likeness = splat(0.0)
                    for place in range(ends[shell - 1], ends[shell]):
                        difference = load(tile, at + steps[np.uint64(place)]) - centre
                        likeness += exp2(-difference * difference)
                    growing &= likeness >= fraction * (ends[shell] - ends[shell - 1])
                    if not any_lane(growing):
                        break
                    scale += where(growing, 1, 0)
                store(scales, (z * rows + y) * width + x, scale)
