"""One file of a batch: its options, and running the single command on it in any process."""

from __future__ import annotations

import dataclasses
import importlib
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.failures import explain
from eaad_cli.messages import console
from eaad_cli.paths import OTHER_PATHS, SIDE_INPUTS, SIDE_OUTPUTS, changed_paths

if TYPE_CHECKING:
    from eaad.batch.planning import Pairing


def single_command(name: str) -> Any:
    return importlib.import_module(f"eaad_cli.commands.{name}")


@dataclasses.dataclass(frozen=True)
class Task:
    command: str
    source: str
    target: str
    options: dict[str, Any]
    resume: bool = False
    quiet: bool = False
    folder: str | None = None
    """For a worker that was started elsewhere: what the paths are relative to."""

    @classmethod
    def of(cls, command: str, pairing: Pairing, options: dict[str, Any], resume: bool, remote: bool) -> Task:
        from io_formats import split_suffix

        def for_this_input(path: str) -> str:
            stem = split_suffix(pairing.source.name)[0]
            return _named(path).replace("{dir}", str(pairing.source.parent)).replace("{stem}", stem)

        def beside_the_output(path: str) -> str:
            if Path(path).name != path:
                raise click.UsageError(
                    f"in a batch, {path} goes beside each output; give a name without a folder"
                )
            return f"{split_suffix(pairing.target)[0]}.{_named(path)}"

        own = options | changed_paths(options, SIDE_INPUTS, for_this_input)
        own |= changed_paths(options, (*SIDE_OUTPUTS, "save_as"), beside_the_output)
        if options["checkpoint"]:
            own["checkpoint"] = str(
                Path(options["checkpoint"]) / "--".join(pairing.target.parts).lstrip("/-")
            )
        folder = str(Path.cwd()) if remote else None
        return cls(command, str(pairing.source), str(pairing.target), own, resume, console.quiet, folder)

    def outcome(self, status: str, **facts: Any) -> dict[str, Any]:
        return {"input": self.source, "output": self.target, "status": status, **facts}


def _named(path: str) -> str:
    if path == "-":
        raise click.UsageError("in a batch, each option needs a file name, not -")
    return path


def failed(task: Task, cause: str) -> dict[str, Any]:
    return task.outcome("failed", error=cause if task.source in cause else f"{task.source}: {cause}")


def run_task(task: Task) -> dict[str, Any]:
    """The line of the summary. It raises only when it is interrupted."""
    started, console.quiet = time.perf_counter(), task.quiet
    source, target, options = (
        _located(task) if task.folder else (task.source, task.target, dict(task.options))
    )
    try:
        with console.collecting() as warnings:
            if task.resume and os.path.lexists(target):
                _require_same_settings(task.command, target, options)
                return task.outcome("skipped")
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            # Without its output, what an interrupted run left beside it is unfinished.
            options["force"] |= task.resume
            report = single_command(task.command).command.callback(source=source, target=target, **options)
    except Exception as error:
        console.show_traceback()
        return failed(task, explain(error)[0])
    return task.outcome(
        "done", seconds=round(time.perf_counter() - started, 3), warnings=warnings, report=report
    )


def _located(task: Task) -> tuple[str, str, dict[str, Any]]:
    from eaad.presets import preset_names

    folder, names = Path(task.folder or ""), {*SIDE_INPUTS, *SIDE_OUTPUTS, *OTHER_PATHS}
    if task.options.get("preset") in preset_names():
        names.remove("preset")
    located = changed_paths(task.options, names, lambda path: str(folder / path))
    return str(folder / task.source), str(folder / task.target), task.options | located


def _require_same_settings(command: str, target: str, options: dict[str, Any]) -> None:
    """A finished output counts only if its header, where it has a history, records these parameters."""
    from eaad.errors import DataError
    from eaad.history import records
    from eaad.running.settings import grid_of
    from eaad_cli.reading import Reader

    with Reader().open(target) as output:
        header = output.header
    if not header.history:
        return
    job = single_command(command).take_job(options)
    if not records(header.history[-1], command, job.parameters(grid_of(header, options["ignore_spacing"]))):
        raise DataError(f"{target} was made with other settings. Delete it, or choose another --out-dir.")
