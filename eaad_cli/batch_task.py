"""One file of a batch: its options, and running the single command on it in any process."""

from __future__ import annotations

import dataclasses
import importlib
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.failures import explain
from eaad_cli.messages import console
from eaad_cli.options import relay_notes
from eaad_cli.paths import OTHER_PATHS, SIDE_INPUTS, SIDE_OUTPUTS, changed_paths
from eaad_cli.reading import Reader

if TYPE_CHECKING:
    from eaad.jobs.batch.planning import Pairing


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
        from eaad.jobs.batch.planning import aid_of
        from eaad_formats import split_suffix

        def beside_the_output(path: str) -> str:
            if Path(path).name != path:
                raise click.UsageError(
                    f"in a batch, {path} goes beside each output; give a name without a folder"
                )
            return f"{split_suffix(pairing.target)[0]}.{_named(path)}"

        own = options | changed_paths(options, SIDE_INPUTS, lambda path: aid_of(pairing.source, _named(path)))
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
    relay_notes()
    source, target, options = (
        _located(task) if task.folder else (task.source, task.target, dict(task.options))
    )
    try:
        with console.collecting() as warnings:
            if task.resume and os.path.lexists(target):
                _require_same_settings(task.command, source, target, options)
                return task.outcome("skipped")
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            # Without its output, what an interrupted run left beside it is unfinished.
            options["force"] |= task.resume
            report = single_command(task.command).run(source, target, reader=Reader.take(options), **options)
    except Exception as error:
        console.show_traceback()
        return failed(task, explain(error)[0])
    return task.outcome(
        "done", seconds=round(time.perf_counter() - started, 3), warnings=warnings, report=report
    )


def _located(task: Task) -> tuple[str, str, dict[str, Any]]:
    from eaad.jobs.presets import preset_names

    folder, names = Path(task.folder or ""), {*SIDE_INPUTS, *SIDE_OUTPUTS, *OTHER_PATHS}
    if task.options.get("preset") in preset_names():
        names.remove("preset")
    located = changed_paths(task.options, names, lambda path: str(folder / path))
    return str(folder / task.source), str(folder / task.target), task.options | located


def _require_same_settings(command: str, source: str, target: str, options: dict[str, Any]) -> None:
    from eaad.jobs.batch.finished import require_made_by
    from eaad.running.filtering import Filtering
    from eaad.running.settings import Settings

    job, reader = single_command(command).take_job(options), Reader.take(options)
    settings = Settings(options["intensity_range"], options["ignore_spacing"], options["dtype"])
    with ExitStack() as stack:
        supply = stack.enter_context(reader.open(source))
        mask = stack.enter_context(reader.open(options["mask"])) if options["mask"] else None
        require_made_by(Filtering(job, supply, settings, mask), source, target)
