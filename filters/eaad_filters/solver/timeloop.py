"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from eaad_filters.compiler.fields import U
from eaad_filters.core.parameters import Values
from eaad_filters.solver.method import Method
from eaad_filters.solver.scene import Scene, ignore
from eaad_filters.solver.stopping import stopping_rules
from eaad_filters.solver.watching import PREVIOUS, Run, Watcher


def evolve(
    scene: Scene,
    method: Method,
    values: Values,
    watchers: Sequence[Watcher] = (),
    progress: Callable[[float], None] = ignore,
) -> Run:
    """Filter the scene's `U` with resolved parameters. `progress` is told the fraction done."""
    watchers = [*stopping_rules(values), *watchers]
    run = Run(dict(values))
    if method.prepare:
        run.values |= method.prepare(scene, run.values)
    _look(watchers, scene, run)
    scene.journal.loop_begins(scene, run)
    update, last = None, run.values["iters"]
    steps_done = float(run.step)

    def worked(passes: float) -> None:
        nonlocal steps_done
        steps_done += passes / method.passes
        progress(min(steps_done / last, 1))

    scene.worked = worked
    while run.step < last and not run.stopped:
        if method.refresh:
            run.values |= method.refresh(scene, run.values)
        if method.refresh or not update:
            update = method.update(run.values, scene.grid)
        wanted = [watcher.every - run.step % watcher.every for watcher in watchers]
        steps = min(1 if method.refresh else scene.steps_per_pass(update), last - run.step, *wanted)
        if any(watcher.every == 1 for watcher in watchers):
            scene.alias(PREVIOUS.name, U.name)
        scene.apply(update, steps)
        run.step += steps
        _look(watchers, scene, run)
        scene.journal.stepped(scene, run)
        steps_done = run.step
    scene.worked = ignore
    scene.drop(PREVIOUS.name)
    run.stopped = run.stopped or "iterations"
    scene.journal.loop_ends(scene, run)
    return run


def _look(watchers: Sequence[Watcher], scene: Scene, run: Run) -> None:
    for watcher in watchers:
        if run.step % watcher.every == 0:
            watcher.look(scene, run)
