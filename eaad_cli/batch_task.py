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

if TYPE_CHECKING:
    from eaad.batch.planning import Pairing

PER_FILE_INPUTS = ("mask", "reference")
"""Options whose path may hold {dir} and {stem}, for the input's folder and its name without a suffix."""
SHARED_PATHS = ("preset", "scratch")
"""Options that mean the same for every file. Any other path is an output, and each file gets its own."""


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

        own, stem = dict(options), split_suffix(pairing.target)[0]
        for name in _path_options(command):
            if not (path := options[name]):
                continue
            if path == "-":
                raise click.UsageError(f"--{name.replace('_', '-')} needs a file name in a batch, not -")
            if name in PER_FILE_INPUTS:
                own_stem = split_suffix(pairing.source.name)[0]
                own[name] = path.replace("{dir}", str(pairing.source.parent)).replace("{stem}", own_stem)
            elif name == "checkpoint":
                own[name] = str(Path(path) / "--".join(pairing.target.parts).lstrip("/-"))
            elif name not in SHARED_PATHS:
                if Path(path).name != path:
                    raise click.UsageError(
                        f"in a batch, {path} goes beside each output; give a name without a folder"
                    )
                own[name] = f"{stem}.{path}"
        return cls(
            command,
            str(pairing.source),
            str(pairing.target),
            own,
            resume,
            console.quiet,
            str(Path.cwd()) if remote else None,
        )

    def outcome(self, status: str, **facts: Any) -> dict[str, Any]:
        return {"input": self.source, "output": self.target, "status": status, **facts}


def _path_options(command: str) -> list[str]:
    parameters = single_command(command).command.params
    return [
        each.name
        for each in parameters
        if isinstance(each, click.Option) and isinstance(each.type, click.Path)
    ]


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

    folder, options = Path(task.folder or ""), dict(task.options)
    for name in _path_options(task.command):
        if options[name] and not (name == "preset" and options[name] in preset_names()):
            options[name] = str(folder / options[name])
    return str(folder / task.source), str(folder / task.target), options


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
