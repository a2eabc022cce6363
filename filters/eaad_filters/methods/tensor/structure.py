"""The structure tensor J = G_ρ * (∇u_σ ∇u_σᵀ), and Weickert's measure of its coherence."""

from __future__ import annotations

from eaad_filters.calculus.derivatives import Symmetric, gradient
from eaad_filters.calculus.smoothing import gaussian, gaussian_taps
from eaad_filters.compiler.expr import Expr, exp, maximum
from eaad_filters.compiler.fields import Field, staged_together
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.tensor.eigen import Eigensystem, eigensystem

COHERENCE_PARAMETERS = (
    Parameter("alpha", 0.001, "Diffusivity in the directions that are kept sharp.", least=0, most=1),
    Parameter(
        "coherence",
        1.0,
        "Structure less coherent than this is left alone; lower smooths more.",
        "grey levels⁴",
        least=1e-12,
        most=1e12,
    ),
)


def scale_parameters(sigma: float, rho: float) -> tuple[Parameter, Parameter]:
    return (
        Parameter("sigma", sigma, "Blur before the gradient is taken.", "voxels", least=0, most=20),
        Parameter("rho", rho, "Blur that averages the gradient's direction.", "voxels", least=0, most=20),
    )


def structure(field: Field, grid: Grid, values: Values) -> Eigensystem:
    """The eigensystem of J. Its first vector lies across the structure; along the last, least changes."""
    tensor = Symmetric.outer(gradient(gaussian(field, grid, values["sigma"]), grid))
    if len(gaussian_taps(values["rho"])) > 1:
        tensor = Symmetric(*(gaussian(entry, grid, values["rho"]).here for entry in staged_together(*tensor)))
    if len(grid.axes) == 2:
        # Nothing can flow along the missing axis. Rank it second, so that the last vector follows the lines
        # in the slice instead of pointing out of it.
        missing = next(axis for axis in range(3) if axis not in grid.axes)
        tensor = tensor._replace(**{Symmetric._fields[missing]: tensor.trace / 2})
    return eigensystem(tensor)


def coherent_diffusivity(system: Eigensystem, values: Values) -> Expr:
    """Near 1 where the eigenvalues differ by more than `coherence`, and `alpha` where they agree."""
    first, second, third = system.values
    coherence = (first - second) ** 2 + (first - third) ** 2 + (second - third) ** 2
    return values["alpha"] + (1 - values["alpha"]) * exp(-values["coherence"] / maximum(coherence, 1e-20))
