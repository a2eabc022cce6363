"""Denoisers: the methods that are told the noise, and remove it in one go."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.method import Declaration
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.timeloop import take_steps

NOISE_PARAMETERS = (
    Parameter(
        "noise_level",
        None,
        "Standard deviation of the noise; by default measured.",
        "grey levels",
        least=0,
        most=1e8,
    ),
    Parameter("strength", 1.0, "Scales the noise level; higher smooths more.", least=0, most=100),
)

_LEAST_LEVEL = 1e-6
"""Below float32's resolution of grey levels. Anything less counts as no noise."""


@dataclass(frozen=True)
class Denoiser(Declaration):
    name: str
    summary: str
    source: str
    remove: Callable[[Scene, GaussianNoise, Values], None]
    """Replaces the scene's `U`, whose noise is never zero, and drops the fields that it added."""
    parameters: tuple[Parameter, ...] = ()
    passes: int = 1
    """How often it goes over the volume. It paces the progress bar."""
    bytes_per_voxel: int = 8
    """The most that its fields take at one time, old and new, beside the input."""
    lattices: tuple[str, ...] = ("cc",)
    revision: int = 0
    """Raised when its results change, so that no run goes on from a checkpoint of the older form."""
    maps: Mapping[str, str] = field(default_factory=dict)
    """Fields that it leaves for a user to save, and what each shows."""

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        return (*NOISE_PARAMETERS, *super().all_parameters)


def remove_noise(run: Run, denoiser: Denoiser, values: Values, noise: GaussianNoise | None = None) -> Run:
    """Once, unless `iters` asks for more. Noise that is neither told nor a parameter is measured."""
    scene, run.values, measured = run.scene, dict(values), None
    if not noise and values["noise_level"] is not None:
        noise = GaussianNoise(values["noise_level"])
    else:
        if not noise:
            from eaad_filters.noise.measure.fitting import measure
            from eaad_filters.noise.measure.known import Known

            measured = measure(scene, Known(("gaussian",), level_only=True))
            noise = measured.gaussian if measured else GaussianNoise(0.0)
        run.values |= {"noise_level": noise.level, "correlation": noise.spectrum.correlation}
    if measured and measured.map:
        scene.apply(measured.map.operator())
    assumed = replace(noise, level=noise.level * values["strength"])

    def once(most: int) -> int:
        if assumed.level >= _LEAST_LEVEL:
            denoiser.remove(scene, assumed, run.values)
        return 1

    return take_steps(run, once, denoiser.passes)
