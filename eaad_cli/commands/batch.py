from __future__ import annotations

import os
import re
import sys
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from eaad_cli.batch_task import Task, failed, run_task, single_command
from eaad_cli.failures import FAILED
from eaad_cli.messages import console
from eaad_cli.options import file_option, message_options, relay_notes, together, volume_argument
from eaad_cli.output import to_json
from eaad_cli.paths import SIDE_INPUTS
from eaad_cli.progress import progress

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


_batch_options = together(
    volume_argument("inputs", "[INPUT]...", nargs=-1),
    file_option("--out-dir", metavar="DIR", required=True, help="Where the outputs go."),
    file_option("--from-list", help="Take inputs from this file, one on each line."),
    click.option("--suffix", metavar=".EXT", help="The outputs' format. [default: the input's, or .nii.gz]"),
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
    click.option("--resume", is_flag=True, help="Skip the files whose output is finished."),
    file_option(
        "--summary", metavar="FILE.jsonl", help="Append the summary here, in place of standard output."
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

    batch.params += [each for each in single_command(name).command.params if isinstance(each, click.Option)]


_add_batch_of("diffuse")
_add_batch_of("denoise")


def _run_batch(
    name: str,
    inputs: Sequence[str],
    out_dir: str,
    from_list: str | None,
    suffix: str | None,
    jobs: int,
    shard: tuple[int, int],
    resume: bool,
    summary: str | None,
    **options: Any,
) -> int:
    from eaad.jobs.batch import planning
    from eaad.storage.cluster import check_workers, connect
    from eaad_formats.core.resources import default_threads

    relay_notes()
    single_command(name).take_job(dict(options))  # a wrong parameter is one error, not one for each file
    inputs = [*inputs, *(planning.read_list(from_list) if from_list else ())]
    if not inputs:
        raise click.UsageError("there is no input; name some, or give --from-list")
    aids = [options[key] for key in SIDE_INPUTS if options.get(key)]
    pairings = planning.shard(planning.plan(inputs, Path(out_dir), _checked_suffix(suffix), aids), *shard)
    finished = [each.target for each in pairings if os.path.lexists(each.target)]
    if finished and not (resume or options["force"]):
        raise click.ClickException(
            f"{finished[0]} exists. Give --resume to skip what is finished, or --force."
        )
    scheduler, threads = options["scheduler"], options["threads"] or default_threads()
    console.idle(jobs=jobs > 1 and scheduler and "beside a scheduler")
    jobs = max(min(jobs, len(pairings) - len(finished) * resume), 1)
    Path(out_dir).mkdir(parents=True, exist_ok=True)
    counts: Counter[str] = Counter()
    with ExitStack() as stack:
        lines = stack.enter_context(Path(summary).open("a")) if summary and summary != "-" else sys.stdout
        if client := scheduler and stack.enter_context(connect(scheduler, threads)):
            check_workers(client, Path(out_dir).resolve())
        options |= _share_of_one_job(options["max_memory"], threads, jobs, client)
        tasks = [Task.of(name, pairing, options, resume, remote=bool(client)) for pairing in pairings]
        advance = stack.enter_context(progress(f"{len(tasks)} files"))
        for outcome in stack.enter_context(closing(_outcomes(tasks, jobs, client))):
            print(to_json(outcome), file=lines, flush=True)
            console.warn(outcome.get("warnings", ()))
            if outcome["status"] == "failed":
                console.error(outcome["error"])
            counts[outcome["status"]] += 1
            advance(counts.total() / len(tasks))
    console.note(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed")))
    return FAILED if counts["failed"] else 0


def _checked_suffix(suffix: str | None) -> str | None:
    from eaad_formats import FORMATS

    suffix = suffix and "." + suffix.lstrip(".")
    if suffix and not any(suffix.lower() in format.suffixes for format in FORMATS if format.writer):
        raise click.UsageError(f"no format is written as {suffix}; use a suffix such as .nii.gz or .nrrd")
    return suffix


def _share_of_one_job(max_memory: int | None, threads: int, jobs: int, client: Any) -> dict[str, Any]:
    from eaad.storage.cluster import worker_memory
    from eaad_formats.core.resources import default_memory

    if client:
        return {"scheduler": None, "threads": 1, "max_memory": max_memory or worker_memory(client)}
    return {"threads": max(threads // jobs, 1), "max_memory": (max_memory or default_memory()) // jobs}


def _outcomes(tasks: list[Task], jobs: int, client: Any) -> Generator[dict[str, Any], None, None]:
    from eaad.jobs.batch.pools import in_processes, on_cluster

    if client:
        yield from on_cluster(run_task, tasks, client, failed)
    elif jobs > 1:
        yield from in_processes(run_task, tasks, jobs, failed)
    else:
        yield from map(run_task, tasks)
