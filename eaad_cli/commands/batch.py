from __future__ import annotations

import dataclasses
import functools
import os
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from eaad_cli import crashes
from eaad_cli.batch_task import Task, failed, single_command
from eaad_cli.failures import FAILED
from eaad_cli.messages import console
from eaad_cli.options import (
    file_option,
    message_options,
    relay_notes,
    together,
    typed_command,
    volume_argument,
)
from eaad_cli.output import to_json
from eaad_cli.paths import SIDE_INPUTS, SIDE_OUTPUTS, named_paths, require_distinct
from eaad_cli.progress import progress

if TYPE_CHECKING:
    from eaad.jobs.batch.planning import Plan

_HELP = """Run `eaad {name}` on many files, with the same options.

INPUT is a file, a folder, or a quoted pattern such as 'study/**/*.nii.gz'. Sub-folders are mirrored.
One line of JSON for each file goes to standard output, and the exit status is 1 if any failed.

Side outputs go beside each output: --report report.json gives NAME.report.json.
The path of a mask may hold {{dir}} and {{stem}}, the input's folder and its name without the suffix.
"""


def _parse_shard(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text or "0/1")
    if not match or not 0 <= int(match[1]) <= int(match[2]) > 0:
        raise click.BadParameter(f"write I/N with I from 0 to N-1 or from 1 to N, not {text}")
    return int(match[1]), int(match[2])


def _parse_label(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is not None and not (text.isascii() and text.isalnum()):
        raise click.BadParameter("use letters and digits alone, such as denoised")
    return text


_batch_options = together(
    volume_argument("inputs", "[INPUT]...", nargs=-1),
    file_option("--out-dir", metavar="DIR", required=True, help="Where the outputs go."),
    file_option(
        "--root",
        metavar="DIR",
        help="Mirror sub-folders from here. [default: the deepest folder that all inputs share]",
    ),
    file_option("--from-list", help="Take inputs from this file, one on each line."),
    click.option("--suffix", metavar=".EXT", help="The outputs' format. [default: the input's, or .nii.gz]"),
    click.option(
        "--desc", callback=_parse_label, metavar="LABEL", help="Add BIDS's desc-LABEL to the outputs' names."
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1),
        default=1,
        metavar="N",
        help="Files at once; they share the threads and the memory. [default: 1]",
    ),
    click.option(
        "--shard",
        callback=_parse_shard,
        metavar="I/N",
        help="Do every Nth file, for array jobs; I counts from 0 or from 1.",
    ),
    click.option(
        "--resume",
        is_flag=True,
        help="Skip the files whose output is finished. With --force, replace the others.",
    ),
    file_option(
        "--summary", metavar="FILE.jsonl", help="Append the summary here, in place of standard output."
    ),
    file_option(
        "--html", metavar="FILE.html", help="Write one overview, with a row and a picture for each file."
    ),
)


@click.group("batch")
@message_options
def command() -> None:
    """Run diffuse or denoise on many files."""


def _add_batch_of(name: str) -> None:
    @command.command(name, help=_HELP.format(name=name))
    @_batch_options
    def batch(**options: Any) -> int:
        return _run_batch(name, **options)

    single = single_command(name).command.params
    batch.params += [each for each in single if isinstance(each, click.Option) and each.name != "html"]


_add_batch_of("diffuse")
_add_batch_of("denoise")


def _run_batch(
    name: str,
    inputs: Sequence[str],
    out_dir: str,
    root: str | None,
    from_list: str | None,
    suffix: str | None,
    desc: str | None,
    jobs: int,
    shard: tuple[int, int],
    resume: bool,
    summary: str | None,
    **options: Any,
) -> int:
    from eaad.jobs.batch.finding import read_list
    from eaad.jobs.batch.planning import Layout, Plan
    from eaad.pictures.pages.overview import thumbnail_side
    from eaad_cli.batch_overview import Overview

    relay_notes()
    html, options["html"] = options["html"], None
    single_command(name).take_job(dict(options))  # a wrong parameter is one error, not one for each file
    if not (inputs := [*inputs, *(read_list(from_list) if from_list else ())]):
        raise click.UsageError("there is no input; name some, or give --from-list")
    if html and summary:
        require_distinct([], summary, [html])
    if suffix and options["format"]:
        raise click.UsageError("--format writes folders, which have no suffix; give it or --suffix")
    layout = Layout(Path(out_dir), _checked_suffix(suffix), desc, bool(options["format"]))
    plan = Plan.of(inputs, layout, root, named_paths(options, SIDE_INPUTS))
    _notice_a_moved_root(plan, refuse=resume and not (root or options["force"]))
    pairings = plan.shard(*shard)
    existing = [each.target for each in pairings if os.path.lexists(each.target)]
    if existing and not (resume or options["force"]):
        raise click.ClickException(
            f"{existing[0]} exists. Give --resume to skip what is finished, or --force."
        )
    console.idle(jobs=jobs > 1 and options["scheduler"] and "beside a scheduler")
    jobs = max(min(jobs, len(pairings) - len(existing) * (not options["force"])), 1)
    data_set, folder = _data_set(plan), str(Path.cwd()) if options["scheduler"] else ""
    side = thumbnail_side(len(pairings)) if html else 0
    tasks = [
        Task.of(name, each, options, resume=resume, data_set=data_set, folder=folder, thumbnail_side=side)
        for each in pairings
    ]
    plan.require_room_for({Path(t.source): named_paths(t.options, SIDE_OUTPUTS) for t in tasks})
    layout.out_dir.mkdir(parents=True, exist_ok=True)
    overview = Overview(html, shard, resume or options["force"], plan.root) if html else None
    if data_set:
        from eaad.jobs.batch import bids

        bids.describe_derivative(data_set, layout.out_dir, name)
        ignored = named_paths(options, (*SIDE_OUTPUTS, "save_as"))
        ignored += [Path(html).suffix[1:]] if html else []
        bids.ignore_side_outputs(layout.out_dir, ignored, desc)
    with closing(_outcomes(tasks, jobs, options, layout.out_dir)) as outcomes:
        status = _summarise(overview.watch(outcomes) if overview else outcomes, len(tasks), summary)
    if overview:
        overview.write(name, typed_command())
    return status


def _notice_a_moved_root(plan: Plan, refuse: bool) -> None:
    if not (earlier := plan.earlier_output()):
        return
    pairing, other, root, is_sure = earlier
    fits = all(root in each.source.absolute().parents for each in plan.pairings)
    remedy = (
        f"Give --root {root}" if fits else "Move the outputs to their new places and give --root from now on"
    )
    text = (
        f"the root has {'' if is_sure else 'perhaps '}moved from {root}: the output of {pairing.source} "
        f"is {other}, and would now be {pairing.target}. {remedy}, or choose another --out-dir."
    )
    if refuse and is_sure:
        raise click.ClickException(text)
    console.warn([text])


def _data_set(plan: Plan) -> Path | None:
    """The BIDS data set whose derivative the outputs make, if they do."""
    from eaad.jobs.batch import bids

    layout = plan.layout
    if not (plan.root and bids.is_data_set(plan.root)) or plan.root.resolve() == layout.out_dir.resolve():
        return None
    if layout.as_folders:
        return None
    if layout.suffix not in (None, ".nii", ".nii.gz", ".ome.tif", ".ome.zarr"):
        console.warn([f"BIDS has no {layout.suffix} files, so {layout.out_dir} is not made a derivative."])
        return None
    if not layout.desc:
        console.note("the outputs keep their inputs' names; BIDS asks to mark them, as with --desc denoised")
    return plan.root


def _summarise(outcomes: Iterable[dict[str, Any]], total: int, summary: str | None) -> int:
    counts, unverified = Counter[str](), []
    with _summary_writer(summary) as write, progress(f"{total} files") as advance:
        for outcome in outcomes:
            write(to_json(outcome))
            console.warn(outcome.get("warnings", ()))
            if outcome["status"] == "failed":
                console.error(outcome["error"])
            unverified += [outcome["output"]] * (outcome.get("verified") is False)
            counts[outcome["status"]] += 1
            advance(counts.total() / total)
    if unverified:
        which = unverified[0] + (f" and {len(unverified) - 1} more" if unverified[1:] else "")
        why = "no receipt says all that they were made from, as with the outputs of older releases"
        console.warn([f"kept outputs that could not be verified ({which}): {why}."])
    console.note(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed")))
    return FAILED if counts["failed"] else 0


@contextmanager
def _summary_writer(path: str | None) -> Iterator[Callable[[str], None]]:
    from eaad_formats.core.errors import blame

    if not path or path == "-":
        yield functools.partial(print, flush=True)
        return
    with blame(path, "write"):
        file = Path(path).open("ab")  # noqa: SIM115

    def write(line: str) -> None:
        with blame(path, "write"):
            file.write(f"{line}\n".encode())
            file.flush()

    try:
        yield write
    finally:
        with suppress(OSError):  # it would only try the failed line again
            file.close()


def _checked_suffix(suffix: str | None) -> str | None:
    from eaad_formats import FORMATS

    suffix = suffix and "." + suffix.lstrip(".")
    if suffix and not any(suffix.lower() in format.suffixes for format in FORMATS if format.writer):
        raise click.UsageError(f"no format is written as {suffix}; use a suffix such as .nii.gz or .nrrd")
    return suffix


def _outcomes(
    tasks: list[Task], jobs: int, options: dict[str, Any], out_dir: Path
) -> Generator[dict[str, Any], None, None]:
    from eaad.jobs.batch.pools import in_processes, on_cluster
    from eaad.storage.cluster import connect
    from eaad_cli.batch_file import run_on_worker, run_task
    from eaad_formats.core.resources import default_memory, default_threads

    threads = options["threads"] or default_threads()
    if options["scheduler"]:
        with connect(options["scheduler"], threads) as client:
            yield from on_cluster(run_on_worker, tasks, client, out_dir.resolve(), failed)
        return
    share = {
        "threads": max(threads // jobs, 1),
        "max_memory": (options["max_memory"] or default_memory()) // jobs,
    }
    tasks = [dataclasses.replace(task, options=task.options | share) for task in tasks]
    # In a worker, a native library's crash costs one file and not all that come after it.
    if jobs > 1 or (len(tasks) > 1 and crashes.owns_process):
        yield from in_processes(run_task, tasks, jobs, failed)
    else:
        yield from map(run_task, tasks)
