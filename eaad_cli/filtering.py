"""What `diffuse` and `denoise` share: their options, and running a job on one file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.job_options import scope_options
from eaad_cli.messages import console
from eaad_cli.options import dtype_option, file_option, together, typed_command, write_options
from eaad_cli.output import to_json
from eaad_cli.progress import progress
from eaad_cli.reading import Reader, read_options

if TYPE_CHECKING:
    from eaad.running.filtering import Filtering
    from eaad.running.job import Job, SideOutput


def _parse_size(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    from eaad_formats.core.resources import parse_bytes

    try:
        size = None if text is None else parse_bytes(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from error
    if size is not None and size < 10**6:
        raise click.BadParameter(f"{text} is below 1 MB; give a unit, as in 400MB or 4GB")
    return size


_large_run_options = together(
    click.option(
        "--max-memory",
        callback=_parse_size,
        metavar="SIZE",
        help="Work in slabs rather than exceed this, such as 4GB. [default: what was granted]",
    ),
    file_option(
        "--scratch", metavar="DIR", help="Where slabs wait. [default: $TMPDIR, or beside the output]"
    ),
    file_option("--checkpoint", metavar="DIR", help="Save progress here; the same command then resumes."),
    click.option("--scheduler", metavar="ADDRESS|FILE|local", help="Hand the work to a Dask cluster."),
)

filter_options = together(
    scope_options,
    dtype_option("float32"),
    write_options,
    file_option("--html", metavar="FILE.html", help="Write one self-contained page to judge the result by."),
    file_option("--report", metavar="FILE.json", help="Write parameters, estimates and timings."),
    _large_run_options,
    read_options,
)


def filter_file(
    job: Job,
    source: str,
    target: str,
    side_outputs: Sequence[SideOutput],
    summarise: Callable[[dict[str, Any]], Sequence[str]],
    advise: Callable[[dict[str, Any]], Sequence[str]],
    *,
    reader: Reader,
    mask: str | None,
    report: str | None,
    html: str | None,
    side_inputs: Mapping[str, str | None] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """`settings` are the fields of `Settings`; `summarise` and `advise` give the closing lines."""
    from eaad.jobs.series.choosing import filtering_for
    from eaad.running.settings import Settings
    from eaad_formats import atomic_path, check_path, output_set

    chosen = Settings(**settings)
    if html:
        from eaad.side_outputs.page import Page

        side_outputs = [page := Page(html), *side_outputs]
    with output_set():
        chosen.destination(target).check()
        if report and report != "-":
            check_path(report, chosen.force)
        with console.recording() as warnings, ExitStack() as stack:
            console.idle(
                spacing=reader.spacing and chosen.ignore_spacing and "on the filtering beside ignore-spacing"
            )
            opened = stack.enter_context(reader.open(source, allow_complex=job.command == "denoise"))
            mask_source = stack.enter_context(reader.open(mask)) if mask else None
            named = ((name, path) for name, path in (side_inputs or {}).items() if path)
            others = {name: stack.enter_context(reader.open(path)) for name, path in named}
            advance = stack.enter_context(progress(opened.name))
            filtering = filtering_for(job, opened, chosen, mask_source, side_outputs, advance, others)
            _say_which_axes(filtering)
            filtering.to_file(target)
        facts = filtering.report() | {"output": target}
        if report and report != "-":
            with atomic_path(report, chosen.force) as temporary:
                temporary.write_text(to_json(facts, indent=2) + "\n")
        advice = advise(facts)
        if html:
            from eaad.jobs.summaries.account import account_of

            page.write(
                account_of(filtering, typed_command(), [*warnings, *filtering.warnings], advice, target)
            )
    if report == "-":
        print(to_json(facts))
    console.warn(filtering.warnings)
    for line in (*summarise(facts), *advice):
        console.note(line)
    return facts


def _say_which_axes(filtering: Filtering) -> None:
    header, axes = filtering.header, ", ".join("xyz"[axis] for axis in filtering.grid.axes)
    if header.frames > 1 and filtering.parameters.get("joint"):
        console.note(f"filtering {header.frames} volumes together")
    elif header.frames > 1:
        across = " and ".join(f"{axis.kind} axis" for axis in header.series)
        console.note(
            f"filtering {header.frames} volumes one at a time along {axes}, never across the {across}"
        )
    elif len(filtering.grid.axes) == 2:
        console.note(f"filtering one slice along {axes}")
