"""The options for watching a run."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.options import file_option, together
from eaad_cli.paths import require_distinct_files

if TYPE_CHECKING:
    from eaad.running.job import SideOutput

preview_option = file_option(
    "--preview", metavar="PICTURE", help="Draw slices of the input, the result and what was removed."
)
watch_options = together(
    preview_option,
    file_option("--trace", metavar="FILE.csv", help="Record the distance D(n) and speed S(n) at each step."),
    file_option("--trace-plot", metavar="PICTURE", help="Draw that trace."),
    file_option("--reference", help="Add the scores against this volume to the trace."),
    click.option(
        "--save-every", type=click.IntRange(1), metavar="N", help="Keep snapshots, such as OUT_0005.nrrd."
    ),
    file_option("--save-as", help="Name the snapshots after this, in place of OUT."),
)


def take_preview(options: dict[str, Any]) -> list[SideOutput]:
    """The side output that `preview_option` asks for. It removes that option from `options`."""
    if not (path := options.pop("preview")):
        return []
    from eaad.side_outputs.preview import Preview

    return [Preview(path)]


def take_side_outputs(source: str, target: str, options: dict[str, Any]) -> list[SideOutput]:
    """The side outputs that `watch_options` ask for. It removes those options from `options`."""
    given, names = dict(options), ("trace", "trace_plot", "reference", "save_every", "save_as")
    table, plot, reference, every, save_as = map(options.pop, names)
    if reference and not (table or plot):
        raise click.UsageError("--reference adds scores to a trace; give --trace or --trace-plot too")
    if save_as and not every:
        raise click.UsageError("--save-as names snapshots; give --save-every too")
    if every and (save_as or target) == "-":
        raise click.UsageError("snapshots cannot be named after standard output; give --save-as FILE")
    open_reference = functools.partial(options["reader"].open_rereadable, reference)
    side_outputs = take_preview(options)
    if table or plot:
        from eaad.side_outputs.trace import Trace

        side_outputs.append(Trace(table, plot, open_reference if reference else None, bool(options["mask"])))
    if every:
        from eaad.side_outputs.snapshots import Snapshots

        require_free = functools.partial(require_distinct_files, source, target, given)
        side_outputs.append(Snapshots(every, save_as or target, require_free))
    return side_outputs
