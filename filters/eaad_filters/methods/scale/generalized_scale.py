"""Souza, Udupa and Madabhushi's generalized-scale diffusion (g_BD)."""

from __future__ import annotations

from eaad_filters.compiler.expr import Expr, where
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.scale.balls import BALL_PARAMETERS, SCALE_MAP, prepare_scales
from eaad_filters.methods.scale.regions import DEEPEST, DISTANCE, REGIONS, add_regions
from eaad_filters.methods.scale.step import ball_narrowing, effective, scale_step
from eaad_filters.solver.method import FluxMethod
from eaad_filters.solver.scene import Scene


def prepare(scene: Scene, values: Values) -> Values:
    estimates = prepare_scales(scene, values)
    return {**estimates, "regions": add_regions(scene, values["least_scale"], values["depth"])}


def narrowing(values: Values, axis: int) -> Expr:
    in_region = (1 + DEEPEST.here) / (1 + effective(DISTANCE, axis))
    return where(DEEPEST.here > 0, in_region, ball_narrowing(values, axis))


METHOD = FluxMethod(
    name="generalized-scale",
    summary="Smooths most deep within homogeneous regions of any shape, and least at their boundaries.",
    source="A. Souza, J. K. Udupa and A. Madabhushi, Generalized Scale-Based Image Filtering, 2005",
    parameters=(
        *BALL_PARAMETERS,
        Parameter(
            "least_scale",
            3,
            "τ_g: voxels of this ball scale or more form regions.",
            "voxels",
            int,
            least=1,
            most=32,
        ),
        Parameter(
            "depth",
            3.0,
            "Smoothing is at full strength this far into a region; higher smooths less.",
            "voxels",
            least=1,
            most=1e6,
            idle=lambda values: values["least_scale"] > values["radius"] and "with least_scale above radius",
        ),
    ),
    update=lambda values, grid: scale_step(values, grid, narrowing),
    iterations=4,
    prepare=prepare,
    maps={
        **SCALE_MAP,
        REGIONS: "The number of the voxel's region; 0 where its ball scale is too small for one.",
        DISTANCE.name: "Distance to the nearest voxel outside the region, up to `depth`.",
    },
    bytes_per_voxel=22,
    whole_volume_bytes=19,
)
