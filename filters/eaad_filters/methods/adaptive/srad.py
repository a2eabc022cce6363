"""Speckle reducing anisotropic diffusion, and its detail preserving variant DPAD.

Both compare q², the local variance over the squared local mean, with the speckle's own q0².
"""

from __future__ import annotations

from eaad_filters.calculus.flux import face_mean, faces, flux_step, flux_step_limit
from eaad_filters.compiler.expr import Expr, maximum, minimum
from eaad_filters.compiler.fields import Staged, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.adaptive.deviation import brightness_floor, commonest_deviation
from eaad_filters.methods.adaptive.moments import Moments, box_moments, moments_of
from eaad_filters.methods.adaptive.region import REGION
from eaad_filters.methods.adaptive.step import ANY_STEP, semi_implicit_change
from eaad_filters.solver.method import FluxMethod
from eaad_filters.solver.scene import Scene


def prepare(scene: Scene, values: Values) -> Values:
    # Speckle needs positive data. If the range goes below 0, as in CT, intensities count from its bottom.
    return {"_zero": min(scene.black, 0.0), "_floor": brightness_floor(scene, values["region"])}


def refresh(scene: Scene, values: Values) -> Values:
    return {
        "remaining_speckle": commonest_deviation(
            scene, U, values["region"], values["_floor"], values["_zero"]
        )
    }


def update(values: Values, grid: Grid) -> Operator:
    speckle, dt = values["remaining_speckle"], values["dt"]
    if not speckle:
        return sweep(grid, u=U.here)

    def excess(local: Moments) -> Expr:
        """q²/q0², which stays in range where the mean vanishes."""
        expected = speckle * maximum(local.mean - values["_zero"], 0)
        return minimum(local.variance / maximum(expected**2, 1e-20), 1e20)

    if values["variant"] == "dpad":
        kuan = (speckle**2 + 1 / maximum(excess(box_moments(U, grid, 2)), 0.25)) / (1 + speckle**2)
        return sweep(grid, u=U.here + semi_implicit_change(U, grid, dt, face_mean(Staged(kuan))))
    neighbours = moments_of([U[face.neighbour] for face in faces(grid)])
    lee = (1 + speckle**2) / (speckle**2 + maximum(excess(neighbours), 1))
    return flux_step(grid, dt, face_mean(Staged(lee)))


def stable_step(values: Values, grid: Grid) -> float:
    return ANY_STEP if values["variant"] == "dpad" else flux_step_limit(grid)


METHOD = FluxMethod(
    name="srad",
    summary="Removes speckle, which grows with the signal, and measures it itself.",
    source="Y. Yu and S. Acton, Speckle Reducing Anisotropic Diffusion, 2002; "
    "S. Aja-Fernández and C. Alberola-López, 2006 (DPAD)",
    parameters=(
        Parameter(
            "variant",
            "srad",
            "srad judges by the nearest neighbours; dpad by a box of 5×5×5.",
            kind=str,
            choices=("srad", "dpad"),
        ),
        REGION,
    ),
    update=update,
    stable_step=stable_step,
    iterations=10,
    prepare=prepare,
    refresh=refresh,
    models_speckle=True,
    in_trials={REGION.name: None},
)
