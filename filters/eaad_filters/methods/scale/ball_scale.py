"""Ball-scale diffusion (bD), as Souza, Udupa and Madabhushi state it."""

from __future__ import annotations

from eaad_filters.methods.scale.balls import BALL_PARAMETERS, SCALE_MAP, prepare_scales
from eaad_filters.methods.scale.step import ball_narrowing, scale_step
from eaad_filters.solver.method import FluxMethod

METHOD = FluxMethod(
    name="ball-scale",
    summary="Smooths most where a large ball fits within one object, and least in fine detail.",
    source="P. K. Saha and J. K. Udupa, Scale-Based Diffusive Image Filtering Preserving Boundary "
    "Sharpness and Fine Structures, 2001",
    parameters=BALL_PARAMETERS,
    update=lambda values, grid: scale_step(values, grid, ball_narrowing),
    iterations=6,
    prepare=prepare_scales,
    maps=SCALE_MAP,
    bytes_per_voxel=9,
)
