"""What a method declares: all that the time loop, the help and the memory planner know about it."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from eaad_filters.calculus.flux import damping_step, flux_step_limit
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, ParameterError, Values, check_values, no_effect
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.stopping import stopping_parameters, with_implied_stop

TIME_STEP = Parameter("dt", None, "Time step; by default a stable one.", "spacing²", above=0, most=1e6)


class Declaration:
    """What both kinds of method have: a diffusion (`Method`) and a `Denoiser`."""

    name: str
    summary: str
    source: str
    parameters: tuple[Parameter, ...]
    maps: Mapping[str, str]
    lattices: tuple[str, ...]
    bytes_per_voxel: int
    whole_volume_bytes: int = 0
    iterations: int = 1
    stop: str = "iters"
    revision: int = 0

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        return (*self.parameters, *stopping_parameters(self.iterations, self.stop))

    def check(self, given: Values) -> dict[str, Any]:
        return check_values(self.all_parameters, given, f"method {self.name!r}")

    def idle_parameters(self, stated: Container[str], values: Values, grid: Grid | None = None) -> list[str]:
        """A warning for each stated parameter that the resolved values, or the grid, switch off."""

        def cause(parameter: Parameter) -> Any:
            if parameter.needs_depth and grid and len(grid.axes) < 3:
                return "on a single slice"
            return parameter.idle and parameter.idle(values)

        return no_effect(**{each.name: cause(each) for each in self.all_parameters if each.name in stated})

    def resolve(self, given: Values, grid: Grid, allow_unstable: bool = False) -> dict[str, Any]:
        """Every parameter's value for a run on this grid; None for those that are left to be measured."""
        if grid.lattice not in self.lattices:
            raise ParameterError(
                f"method {self.name!r} does not work on the {grid.lattice.upper()} lattice; "
                "use `--method eaad`, or resample with `eaad convert --lattice cc`"
            )
        values: dict[str, Any] = {parameter.name: parameter.default for parameter in self.all_parameters}
        values |= with_implied_stop(self.check(given), self.stop)
        for parameter in self.parameters:
            if parameter.check_on_grid:
                parameter.check_on_grid(values[parameter.name], grid)
        return values


@dataclass(frozen=True)
class Method(Declaration):
    """A diffusion, which the time loop takes step by step."""

    name: str
    summary: str
    source: str
    parameters: tuple[Parameter, ...]
    update: Callable[[Values, Grid], Operator]
    """One step. It writes the field `U`, and any state of its own. Its reach gives the slabs' halo."""
    stable_step: Callable[[Values, Grid], float] | None
    """The largest stable time step; None for a method that has no time step."""
    default_step: Callable[[Values, Grid], float] | None = None
    """The step to take when none is given, if it is below the stable one."""
    iterations: int = 25
    stop: str = "iters"
    passes: int = 1
    """How often a step goes over the volume, those of `refresh` included. It paces the progress bar."""
    prepare: Callable[[Scene, Values], Values] | None = None
    """Run once. It may add fields to the scene, and returns its whole-volume estimates."""
    refresh: Callable[[Scene, Values], Values] | None = None
    """Run before every step, for estimates that change. Those named with a leading _ are not reported."""
    maps: Mapping[str, str] = field(default_factory=dict)
    """Fields of `prepare` that a user may save, and what each shows."""
    models_speckle: bool = False
    """Whether it expects noise that grows with the signal, so that `denoise` must not even it out."""
    lattices: tuple[str, ...] = ("cc",)
    bytes_per_voxel: int = 8
    """The most that its fields take at one time, old and new, beside the input."""
    whole_volume_bytes: int = 0
    """Bytes a voxel that must be in memory at once, for a set-up that cannot work in slabs."""
    revision: int = 0
    """Raised when its results change, so that no run goes on from a checkpoint of the older form."""
    models_rician: bool = False
    """Whether its parameter `noise` takes "rician" or "gaussian". `denoise` sets it."""
    is_told_level: bool = False
    """Whether `denoise` sets its `noise_level` and `strength`, in place of choosing its steps."""
    in_trials: Values = field(default_factory=dict)
    """Values that replace the run's while `denoise` tries out numbers of steps on small samples."""
    unguarded: Values = field(default_factory=dict)
    """The defaults under --allow-unstable, if the method guards itself against too long a step."""

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        timing = (TIME_STEP,) if self.stable_step else ()
        return (*self.parameters, *timing, *stopping_parameters(self.iterations, self.stop))

    def resolve(self, given: Values, grid: Grid, allow_unstable: bool = False) -> dict[str, Any]:
        values = super().resolve({**self.unguarded, **given} if allow_unstable else given, grid)
        if self.stable_step:
            limit = float(f"{self.stable_step(values, grid):.6g}")  # as printed, so that it can be typed back
            if values["dt"] is None:
                values["dt"] = min(self.default_step(values, grid), limit) if self.default_step else limit
            elif self.is_unstable(values, grid) and not allow_unstable:
                raise ParameterError(
                    f"dt {values['dt']:g} is unstable: the limit for {self.name} with these settings "
                    f"is {limit:g}. Use a smaller step, or --allow-unstable"
                )
        return values

    def is_unstable(self, values: Values, grid: Grid) -> bool:
        limit = self.stable_step and self.stable_step(values, grid)
        return bool(limit and values["dt"] > max(limit, float(f"{limit:.6g}")))


@dataclass(frozen=True)
class FluxMethod(Method):
    """A diffusion through the voxels' faces, with conductances from 0 to 1."""

    stable_step: Callable[[Values, Grid], float] = lambda values, grid: flux_step_limit(grid)
    default_step: Callable[[Values, Grid], float] = lambda values, grid: damping_step(grid)
