"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable

from eaad_filters.compiler.fields import U
from eaad_filters.core.parameters import Values
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import PREVIOUS, Run
from eaad_filters.solver.scene import ignore
from eaad_filters.solver.stopping import stopping_rules


def evolve(run: Run, method: Method, values: Values) -> Run:
    """Diffuse the scene's `U` with resolved parameters."""
    scene, update = run.scene, None
    run.values = dict(values)
    if method.prepare:
        run.values |= method.prepare(scene, run.values)

    def advance(most: int) -> int:
        nonlocal update
        if method.refresh:
            run.values |= method.refresh(scene, run.values)
        if method.refresh or not update:
            update = method.update(run.values, scene.grid)
        steps = 1 if method.refresh else min(scene.steps_per_pass(update), most)
        scene.apply(update, steps)
        return steps

    return take_steps(run, advance, method.passes)


def take_steps(run: Run, advance: Callable[[int], int], passes: int) -> Run:
    """`advance` takes up to so many steps, each of `passes` passes over the volume, and says how many."""
    scene, last, watchers = run.scene, run.values["iters"], [*stopping_rules(run.values), *run.watchers]
    periods = [watcher.every for watcher in watchers if watcher.every]

    steps_done = 0.0

    def worked(amount: float) -> None:
        nonlocal steps_done
        steps_done += amount / passes
        run.progress(min(steps_done / last, 1))

    while True:
        scene.worked = ignore
        for watcher in watchers:
            if run.step % (watcher.every or 1) == 0:
                watcher.stepped(run)
        if run.finished:
            break
        if 1 in periods:
            scene.alias(PREVIOUS.name, U.name)
        steps_done, scene.worked = float(run.step), worked
        run.step += advance(min([last - run.step, *(period - run.step % period for period in periods)]))
    scene.drop(PREVIOUS.name)
    run.stopped = run.stopped or "iterations"
    return run
