"""Terebes's directional diffusion: Perona-Malik along and across the structure in each section plane.

A reconstruction: the paper gives no window size, time step or number of steps.
"""

from __future__ import annotations

from eaad_filters.calculus.flux import damping_step, flux_step_limit
from eaad_filters.compiler.expr import total
from eaad_filters.compiler.fields import U, per_slice
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.contrast import blur_parameter
from eaad_filters.methods.curvature.surface import advance
from eaad_filters.methods.directional.families import FAMILIES, blurred_within, differences, families
from eaad_filters.methods.directional.iron import Network, orientations
from eaad_filters.methods.directional.thresholds import mark_counted, slice_thresholds
from eaad_filters.solver.method import Method
from eaad_filters.solver.scene import Scene


def prepare(scene: Scene, values: Values) -> Values:
    network = Network(values["length"], values["lines"], values["network"] == "symmetric")
    scene.apply(orientations(scene.grid, network))
    mark_counted(scene)
    return {}


def refresh(scene: Scene, values: Values) -> Values:
    found = slice_thresholds(scene, values["percentile"], 2 if values["thresholds"] == "separate" else 1)
    return {"_squared_thresholds": [(each[[0, -1]] ** 2).tolist() for each in found]}


def update(values: Values, grid: Grid) -> Operator:
    flows = []
    for family, limits in zip(families(grid), values["_squared_thresholds"], strict=True):
        blurred = differences(blurred_within(family, grid, values["sigma"]), family, grid)
        for plain, edges, limit in zip(differences(U, family, grid), blurred, limits, strict=True):
            k_squared = per_slice(family.normal, limit)
            flows += [
                k_squared / (k_squared + edge * edge) * rise for rise, edge in zip(plain, edges, strict=True)
            ]
    # Some biquadratic weights are negative: unchecked, they overshoot at spikes and between thick slices.
    return advance(total(flows), values["dt"], grid, sharpens=True)


def _coverage(grid: Grid) -> int:
    """In a volume every axis lies in two families, so it diffuses twice over."""
    return 2 if len(grid.axes) == 3 else 1


METHOD = Method(
    name="directional",
    summary="Smooths along layers and fibres, and keeps their junctions (a reconstruction).",
    source="R. Terebes, A Diffusion Approach for Oriented Volume Data Denoising",
    parameters=(
        Parameter(
            "percentile",
            50.0,
            "Share of each slice's derivatives below its threshold; higher smooths more.",
            "%",
            above=0,
            most=100,
        ),
        Parameter(
            "thresholds",
            "shared",
            "shared uses the threshold along the structure across it too; separate, as in the paper, "
            "measures each, and wears layers away.",
            kind=str,
            choices=("shared", "separate"),
        ),
        blur_parameter(0.75),
        Parameter(
            "length", 9, "Length of the lines that find the orientation.", "voxels", int, least=3, most=63
        ),
        Parameter("lines", 5, "Number of those lines, side by side.", kind=int, least=1, most=63),
        Parameter(
            "network",
            "symmetric",
            "Lines centred on the voxel, or starting from it, which is truer near junctions.",
            kind=str,
            choices=("symmetric", "asymmetric"),
        ),
    ),
    update=update,
    stable_step=lambda values, grid: flux_step_limit(grid) / _coverage(grid),
    default_step=lambda values, grid: damping_step(grid) / _coverage(grid),
    iterations=12,
    prepare=prepare,
    refresh=refresh,
    maps={
        family.angle.name: f"Direction of least change, in degrees from {'xyz'[family.first]} "
        f"towards {'xyz'[family.second]}."
        for family in FAMILIES
    },
    bytes_per_voxel=12,
)
