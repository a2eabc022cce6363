from __future__ import annotations

import functools
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.job_options import methods_option, preset_option, scope_options, set_option
from eaad_cli.messages import console
from eaad_cli.options import (
    eaad_command,
    file_option,
    force_option,
    json_option,
    volume_argument,
    with_output_set,
)
from eaad_cli.output import print_table, to_json
from eaad_cli.paths import require_distinct
from eaad_cli.progress import progress
from eaad_cli.reading import Reader, read_options

if TYPE_CHECKING:
    from eaad.jobs.foc.characteristics import Characteristic

_SOUZAS_METHODS = "generalized-scale", "ball-scale", "complex"


@eaad_command("foc")
@volume_argument("source", "IN")
@file_option("--labels", required=True, help="A segmentation on IN's grid.")
@click.option("--label", type=int, required=True, metavar="N", help="The tissue in --labels to measure.")
@methods_option(
    help=f"Filters to trace; repeatable. [default: {', '.join(_SOUZAS_METHODS)}]",
)
@preset_option("presets", multiple=True, help="A preset to trace; repeatable.")
@click.option("--iters", type=click.IntRange(1), default=200, show_default=True, metavar="N", help="Steps.")
@set_option
@scope_options
@file_option("--plot", metavar="PICTURE", help="Draw the curves, as .png, .pdf or .svg.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print every point of the curves as CSV.")
@force_option
@read_options
@with_output_set
def command(
    source: str,
    labels: str,
    label: int,
    methods: Sequence[str],
    presets: Sequence[str],
    iters: int,
    assignments: dict[str, str],
    mask: str | None,
    plot: str | None,
    as_json: bool,
    as_csv: bool,
    force: bool,
    reader: Reader,
    **settings: Any,
) -> None:
    """Trace how filters trade noise against contrast.

    After each step it measures one tissue's residual noise and the relative contrast across its boundary:
    Souza et al.'s filter operating characteristic. A larger area is better. No clean volume is needed.

    \b
    eaad foc noisy.nii.gz --labels tissues.nii.gz --label 3 --plot foc.png
    eaad foc noisy.nrrd --labels seg.nrrd --label 1 --method eaad --method catte --iters 40
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    if {"iters", "stop"} & set(assignments):
        raise click.UsageError("the curve runs for --iters steps, so --set cannot give iters or stop")
    if both := set(methods) & set(presets):
        raise click.UsageError(f"{min(both)} is given as a method and as a preset; trace them in two runs")
    from eaad.jobs.diffusion import Diffusion
    from eaad.jobs.foc.characteristics import Tracer
    from eaad.jobs.foc.plot import SIZE, draw_characteristics
    from eaad.pictures.figures import check_picture, picture
    from eaad.running.job import idle_options
    from eaad.running.settings import Settings

    given = {**assignments, "iters": iters, "stop": "iters"}
    jobs = {
        name: Diffusion.choose(name, None, given) for name in methods or (() if presets else _SOUZAS_METHODS)
    }
    jobs |= {name: Diffusion.choose(None, name, given) for name in presets}
    console.idle(force=force and not plot and "without a plot")
    if plot:
        require_distinct([source, labels, mask], "-", [plot])
        check_picture(plot, force)
    with ExitStack() as stack:
        opened = functools.partial(reader.open_rereadable, resources=stack)
        noisy, chosen = opened(source), Settings(**settings)
        tracer = Tracer(noisy, opened(labels), label, chosen, opened(mask) if mask else None)
        console.warn(idle_options(jobs.values(), noisy.header, chosen))
        parameters = {name: job.parameters(tracer.grid) for name, job in jobs.items()}
        curves = {}
        for name, job in jobs.items():
            with progress(name) as advance:
                curves[name] = tracer.trace(job, advance)
    if plot:
        with picture(plot, force, SIZE) as figure:
            draw_characteristics(figure, curves)
    if as_json:
        for name, curve in curves.items():
            print(
                to_json({"filter": name, "parameters": parameters[name], "area": curve.area, **vars(curve)})
            )
    else:
        (_print_points if as_csv else _print_summary)(curves)


def _print_points(curves: Mapping[str, Characteristic]) -> None:
    from eaad.side_outputs.tables import write_csv

    rows: list[dict[str, Any]] = [
        {"filter": name, "iteration": step, "residual_noise": float(noise), "relative_contrast": float(gain)}
        for name, curve in curves.items()
        for step, (noise, gain) in enumerate(zip(curve.residual_noise, curve.relative_contrast, strict=True))
    ]
    write_csv(sys.stdout, rows)


def _print_summary(curves: Mapping[str, Characteristic]) -> None:
    rows = []
    for name, curve in curves.items():
        noise, gain = curve.residual_noise, curve.relative_contrast
        least, most = noise.argmin(), gain.argmax()
        rows.append([name, f"{curve.area:.4f}", f"{noise[least]:.4g}", least, f"{gain[most]:.4g}", most])
    headings = "filter", "area", "least noise", "at step", "greatest contrast", "at step"
    print_table(headings, rows, right=range(1, len(headings)))
