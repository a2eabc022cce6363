"""What a batch does with one file: leave it out, find it finished, or filter it and write its receipt."""

from __future__ import annotations

import dataclasses
import json
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from eaad.errors import DataError
from eaad.jobs.batch import bids
from eaad.jobs.batch.finding import absolute
from eaad.jobs.batch.finished import (
    Expected,
    ForeignOutput,
    require_same_making,
    what_is_unfinished,
    what_looks_unfinished,
)
from eaad.jobs.batch.labels import holds_labels, is_named_like_labels
from eaad.jobs.batch.overview import findings_of, look_at
from eaad.jobs.batch.receipts import Receipt, files_beyond_fingerprint, fingerprint, hash_of_files, place_of
from eaad.jobs.series.choosing import filtering_for
from eaad.running.filtering import Filtering
from eaad.running.settings import Settings
from eaad.volumes.grids import grid_of
from eaad_cli.batch_task import Task, failed, single_command
from eaad_cli.failures import explain
from eaad_cli.messages import console
from eaad_cli.options import relay_notes
from eaad_cli.output import to_json
from eaad_cli.paths import OTHER_PATHS, SIDE_INPUTS, SIDE_OUTPUTS, changed_paths, named_paths
from eaad_cli.reading import Reader
from eaad_formats import check_path, output_set, sidecars_of
from eaad_formats.core.atomic import keep_if_equal, write_small
from eaad_formats.core.output_set import real_path
from eaad_formats.core.registry import own_the_process
from eaad_formats.core.staging import path_from, tidy

# Every other option counts as a setting, so a new one is verified without being named here.
_NO_SETTINGS = {*SIDE_INPUTS, *SIDE_OUTPUTS, *OTHER_PATHS, "force", "threads", "max_memory", "scheduler"}


def run_task(task: Task) -> dict[str, Any]:
    """The line of the summary. It raises only when it is interrupted."""
    started, console.quiet, console.debug = time.perf_counter(), task.quiet, task.debug
    relay_notes()
    if not task.folder:  # a cluster's worker is not ours alone
        own_the_process()
    try:
        with console.collecting() as warnings:
            status, facts = _process(task, single_command(task.command))
        if task.thumbnail_side and facts.get("output", task.target):
            facts["overview"] = _for_the_overview(task)
    except Exception as error:
        console.show_traceback()
        return failed(task, explain(error)[0])
    timing = {"seconds": round(time.perf_counter() - started, 3)} if status == "done" else {}
    return task.outcome(status, **timing, warnings=[*dict.fromkeys(warnings)], **facts)


def run_on_worker(task: Task, threads: int, memory: int | None) -> dict[str, Any]:
    """`run_task` on a cluster, whose worker has another current folder and a size of its own."""
    from eaad.jobs.presets import preset_names

    folder, names = Path(task.folder), {*SIDE_INPUTS, *SIDE_OUTPUTS, *OTHER_PATHS}
    if task.options.get("preset") in preset_names():
        names.remove("preset")
    options = task.options | changed_paths(task.options, names, lambda path: str(folder / path))
    options |= {"scheduler": None, "threads": threads, "max_memory": options["max_memory"] or memory}
    there = dataclasses.replace(
        task, source=str(folder / task.source), target=str(folder / task.target), options=options
    )
    return run_task(there) | {"input": task.source, "output": task.target}


def _process(task: Task, command: Any) -> tuple[str, dict[str, Any]]:
    """The status, and more for the summary. `command` is the single command's module."""
    source, target = Path(task.source), Path(task.target)
    if task.data_set and not task.is_named and (kind := bids.why_no_image(source)):
        return _left_out(source, kind)
    if source.exists() and not (source.is_file() or source.is_dir()):
        raise DataError(f"{source} is a pipe or a device, and a batch reads its inputs more than once")
    options = dict(task.options)
    tidy(real_path(target))
    job, reader = command.take_job(options), Reader.take(options)
    with ExitStack() as stack:
        paths = {"input": task.source} | {role: task.options.get(role) for role in SIDE_INPUTS}
        with console.collecting():  # the command gives the files' warnings itself
            inputs = {
                role: stack.enter_context(reader.open(path, allow_complex=True))
                for role, path in paths.items()
                if path
            }
        is_labels = holds_labels(inputs["input"])
        if is_labels and is_named_like_labels(source) and not task.is_named:
            return _left_out(source, "a label volume or a mask")
        parameters = job.parameters(grid_of(inputs["input"].header, options["ignore_spacing"]))
        reading = {"spacing": reader.spacing, "lattice": reader.lattice, **reader.layout}
        others = {name: value for name, value in options.items() if name not in _NO_SETTINGS}
        files = files_beyond_fingerprint(inputs["input"])
        receipt = Receipt(
            path_from(target.parent, source),
            _stated({"command": task.command, **others, **reading, **parameters}),
            {role: fingerprint(volume) for role, volume in inputs.items()},
            job.revision,
            input_files=hash_of_files(files) if files else None,
        )
        inherited = bids.sidecars_of(task.data_set, absolute(source), target) if task.data_set else {}
        copies = sidecars_of(target, inputs["input"].header, format=options["format"])
        # A run that has got this far replaces only what is unfinished, or what the user has allowed.
        is_begun = task.resume and (os.path.lexists(target) or Receipt.of(target) is not None)
        if is_begun:
            settings = Settings(options["intensity_range"], options["ignore_spacing"], options["dtype"])
            filtering = filtering_for(job, inputs["input"], settings, inputs.get("mask"))
            if facts := _finished(task, command, receipt, filtering, copies, inherited):
                if facts["verified"] and not _vouches_for(target, files):
                    facts["verified"] = False
                for path in (path for path in inherited if not path.exists()):
                    write_small(path, inherited[path], force=True)
                return "skipped", facts
    console.warn([f"{source} looks like a label volume or a mask, whose values smoothing mixes."] * is_labels)
    more = {path: content for path, content in inherited.items() if copies.get(path) != content}
    return "done", {"report": _filter(task, command, receipt, more, options["force"] or is_begun)}


def _vouches_for(target: Path, input_files: list[Path]) -> bool:
    """A version 1 receipt knows some inputs by their voxels alone, so it holds while they are untouched."""
    if (receipt := Receipt.of(target)) and receipt.input_files:
        return True
    return not any(_is_newer(path, place_of(target)) for path in input_files)


def _is_newer(path: Path, other: Path) -> bool:
    return path.stat().st_mtime_ns > other.stat().st_mtime_ns


def _for_the_overview(task: Task) -> dict[str, Any]:
    """It comes from the files, so that it is the same for an output that an earlier run made."""
    target, reader = Path(task.target), Reader.take(dict(task.options))
    with console.collecting(), reader.open(task.source, allow_complex=True) as source:
        seen = look_at(source, target, task.options["dtype"], task.thumbnail_side)
    return seen | {"found": (receipt := Receipt.of(target)) and receipt.found}


def _left_out(source: Path, kind: str) -> tuple[str, dict[str, Any]]:
    console.warn([f"{source} is left out, as it is {kind}. To filter it, name it as an input."])
    return "skipped", {"output": None}


def _stated(settings: dict[str, Any]) -> dict[str, Any]:
    """As JSON gives them back, without what is switched off: an older receipt may lack that."""
    plain = json.loads(to_json(settings))
    return {
        name: value for name, value in plain.items() if not (value is None or value is False or value == [])
    }


def _finished(
    task: Task,
    command: Any,
    wanted: Receipt,
    filtering: Filtering,
    copies: dict[Path, bytes],
    inherited: dict[Path, bytes],
) -> dict[str, Any] | None:
    """What the summary says of a finished output; None if it is to be made again."""
    target, side_outputs = Path(task.target), [*map(Path, named_paths(task.options, SIDE_OUTPUTS))]
    if Path(task.source).resolve() == target.resolve():
        raise DataError(f"{target} is its own output, so it cannot count as finished. Choose another folder.")
    found = Receipt.of(target)
    try:
        if found and found.outputs is not None:
            if target.exists():
                require_same_making(found, wanted, target)
            listed = {name for files in found.outputs.values() for name in files}
            sidecars = copies | {p: text for p, text in inherited.items() if p.name in listed or p in copies}
            sidecars = {path: text for path, text in sidecars.items() if path not in side_outputs}
            expected = Expected(target, filtering.header, sidecars, side_outputs)
            cause = what_is_unfinished(found.outputs, expected)
        else:
            cause = what_looks_unfinished(filtering, _defaults(command, filtering), target)
            # Version 1 wrote a receipt before the work. An output that is older is not that run's.
            if found and not cause and not _is_newer(place_of(target), target):
                cause = f"the run that wrote {target} did not end"
            found = None
    except ForeignOutput:
        if not task.options["force"]:
            raise
        return None
    if cause:
        console.warn([f"{cause}, so it is made again."] * target.exists())
        return None
    if found and found.revision != wanted.revision:
        console.warn(
            [f"{target} is kept, but eaad {found.version} made it, and the method has changed since."]
        )
    return {"verified": bool(found)}


def _defaults(command: Any, filtering: Filtering) -> dict[str, Any]:
    """The parameters of the same method, where no option is given."""
    arguments = ["IN", "OUT", "--method", filtering.job.method.name]
    options = command.command.make_context("eaad", arguments).params
    return command.take_job(options).parameters(filtering.grid)


def _filter(
    task: Task, command: Any, receipt: Receipt, sidecars: dict[Path, bytes], force: bool
) -> dict[str, Any]:
    """The receipt is one of the output set, so it always tells of the files that are there."""
    target, options = Path(task.target), dict(task.options)
    options["force"] = force
    target.parent.mkdir(parents=True, exist_ok=True)
    with output_set() as outputs, console.recording() as warnings:
        check_path(target, force, folder=True)
        for path, content in sidecars.items():
            if not keep_if_equal(path, content):
                check_path(path, force)
        report = command.run(task.source, task.target, reader=Reader.take(options), **options)
        for path, content in sidecars.items():
            write_small(path, content, force)
        dataclasses.replace(receipt, found=findings_of(report, warnings)).listing(outputs).save(target)
    if options["checkpoint"]:
        with suppress(OSError):
            Path(options["checkpoint"]).rmdir()
    return report
