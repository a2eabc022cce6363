"""When a run ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eaad_filters.calculus.derivatives import gradient, hessian
from eaad_filters.calculus.smoothing import gaussian
from eaad_filters.compiler.fields import U
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.solver.run import EveryStep, Run, Watcher, speed
from eaad_filters.solver.statistics import SAMPLE_SIZE, sample

_AUTO_CAP = 200
# Lin and Shi's constants: the blur, the share of voxels that is expected to be flat, and the Φ that each
# axis may add (a spike of two grey levels gives 16).
_BLUR = 0.8
_FLAT_PERCENTILE = 86
_ROUGHNESS_PER_AXIS = 15
_LEAST_STEPS = 3
_LEAST_RISE = 0.02
_MOSTLY_SMOOTH = 0.75
_LEAST_PLANES = 12


def stopping_parameters(iterations: int, stop: str) -> tuple[Parameter, ...]:
    return (
        Parameter(
            "iters",
            iterations,
            f"Number of steps; more smooths more. With stop=auto it is a cap, {_AUTO_CAP} unless given.",
            kind=int,
            least=0,
            most=1e9,
        ),
        Parameter(
            "stop",
            stop,
            "auto stops once flat areas are smooth (Lin and Shi); iters takes exactly that many steps.",
            kind=str,
            choices=("iters", "auto"),
        ),
        Parameter(
            "tolerance",
            0.0,
            "Stop early when the speed S(n) falls below this.",
            "grey levels",
            least=0,
            idle=lambda values: values["iters"] < 2 and "on a single step",
        ),
    )


def with_implied_stop(given: dict[str, Any], default_stop: str) -> dict[str, Any]:
    """A number of steps on its own means exactly that many, and `auto` on its own gets room to work."""
    if "iters" in given:
        return {"stop": "iters", **given}
    return {"iters": _AUTO_CAP, **given} if given.get("stop", default_stop) == "auto" else given


def stopping_rules(values: Values) -> list[Watcher]:
    rules = (_stop_when_slow, values["tolerance"]), (_stop_when_smooth, values["stop"] == "auto")
    return [EveryStep(rule) for rule, wanted in rules if wanted]


def _stop_when_slow(run: Run) -> None:
    if run.step and speed(run) < run.values["tolerance"]:
        run.stopped = "tolerance"


def _stop_when_smooth(run: Run) -> None:
    shares = run.measured.setdefault("smooth_share", [])
    if run.step >= planned_steps(shares[: run.step]):
        run.stopped = "auto"
    elif len(shares) == run.step:
        shares.append(_smooth_share(run))


def planned_steps(shares: Sequence[float]) -> int:
    """Twice the time at which Lin and Shi's r(t) bends down most, given r before each step so far.

    Their rule would take a chance wiggle of a level r for the bend, and could wait for ever once r is 1.
    So until r has risen, only its height says whether to go on; and after a bend only a sharper one does.
    """
    steps, sharpest = _LEAST_STEPS, 0.0
    for step in range(2, len(shares)):
        bend = shares[step - 2] - 2 * shares[step - 1] + shares[step]
        if shares[step] < shares[0] + _LEAST_RISE:
            steps += shares[step] < _MOSTLY_SMOOTH
        elif bend < sharpest:
            steps, sharpest = 2 * step, bend
        elif not sharpest:
            steps += 1
    return steps


def _smooth_share(run: Run) -> float:
    """r: of the voxels that should be flat, the share that is smooth."""
    scene, grid = run.scene, run.scene.grid
    slope, bend = gradient(gaussian(U, grid, _BLUR), grid), hessian(U, grid)
    planes = max(math.ceil(SAMPLE_SIZE / (grid.shape[0] * grid.shape[1])), _LEAST_PLANES)
    steepness, roughness = sample(scene, slope.dot(slope), bend.contract(bend), planes=planes)
    if "flat_limit" not in run.measured:
        varying = steepness[steepness > 0]  # constant padding would pull the limit down to nothing
        run.measured["flat_limit"] = [float(np.percentile(varying, _FLAT_PERCENTILE)) if len(varying) else 0]
    flat = roughness[(steepness > 0) & (steepness < run.measured["flat_limit"][0])]
    limit = _ROUGHNESS_PER_AXIS * sum(grid.spacing[axis] ** -4 for axis in grid.axes)
    return float(np.mean(flat < limit)) if len(flat) else 1.0
