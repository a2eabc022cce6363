"""σ_ψ: how much neighbours differ within one object."""

from __future__ import annotations

import numpy as np

from eaad_filters.calculus.flux import faces
from eaad_filters.compiler.fields import U
from eaad_filters.core.parameters import Values
from eaad_filters.methods.contrast import LEAST_THRESHOLD, edge_threshold, textured_sample
from eaad_filters.solver.scene import Scene

HOMOGENEITY = edge_threshold(
    "Differences above this count as edges; higher smooths more. By default σ_ψ, some 3 times the noise.",
    "grey levels",
)

_WITHIN_OBJECTS = 0.9


def estimate_homogeneity(scene: Scene, values: Values) -> Values:
    """k, unless it is given: the mean plus three deviations of all but the largest tenth of differences."""
    if values["k"] is not None:
        return {"k": values["k"]}
    differences = np.sort(
        textured_sample(scene, [abs(face.difference(U)) for face in faces(scene.grid)[::2]])
    )
    within = differences[: round(_WITHIN_OBJECTS * len(differences))]
    return {"k": max(float(within.mean() + 3 * within.std()) if len(within) else 0.0, LEAST_THRESHOLD)}
