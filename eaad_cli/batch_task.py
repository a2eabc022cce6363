"""One file of a batch: its paths and options, in a form that can go to any process."""

from __future__ import annotations

import dataclasses
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.messages import console
from eaad_cli.paths import SIDE_INPUTS, SIDE_OUTPUTS, changed_paths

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
    is_named: bool
    """Whether the user named this very file."""
    resume: bool = False
    data_set: Path | None = None
    """The root of the input's BIDS data set, if the output is to be a derivative."""
    quiet: bool = False
    debug: bool = False
    thumbnail_side: int = 0
    """In pixels, if there is to be an overview."""
    folder: str = ""
    """For a worker that was started elsewhere: what the paths are relative to."""

    @classmethod
    def of(cls, command: str, pairing: Pairing, options: dict[str, Any], **more: Any) -> Task:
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
        own |= changed_paths(
            options, ["checkpoint"], lambda path: _own_checkpoint(Path(path), pairing.target)
        )
        source, target = str(pairing.source), str(pairing.target)
        return cls(
            command, source, target, own, pairing.is_named, quiet=console.quiet, debug=console.debug, **more
        )

    def outcome(self, status: str, **facts: Any) -> dict[str, Any]:
        return {"input": self.source, "output": self.target, "status": status, **facts}


def _named(path: str) -> str:
    if path == "-":
        raise click.UsageError("in a batch, each option needs a file name, not -")
    return path


def _own_checkpoint(folder: Path, target: Path) -> str:
    from eaad.jobs.batch.receipts import short_name
    from eaad.storage.checkpoint import is_begun

    as_in_release_0_1 = folder / "--".join(target.parts).lstrip("/-")
    return str(as_in_release_0_1 if is_begun(as_in_release_0_1) else folder / short_name(target.as_posix()))


def failed(task: Task, cause: str) -> dict[str, Any]:
    return task.outcome("failed", error=cause if task.source in cause else f"{task.source}: {cause}")
