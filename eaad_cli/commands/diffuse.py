from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.filtering import filter_file, filter_options
from eaad_cli.job_options import (
    allow_unstable_option,
    given_parameters,
    method_option,
    preset_option,
    set_option,
)
from eaad_cli.options import eaad_command, together, volume_argument
from eaad_cli.paths import require_distinct_files
from eaad_cli.watching import take_side_outputs, watch_options

if TYPE_CHECKING:
    from eaad.jobs.diffusion import Diffusion

_PARAMETER_FLAGS = ("iters", "dt", "sigma", "rho", "lambda", "eta", "order", "stop", "tolerance")

job_options = together(
    method_option(help="The filter; see `eaad methods`. [default: eaad]"),
    preset_option(help="Stored settings; see `eaad presets`. Flags beat them."),
    click.option("--iters", type=int, metavar="N", help="Number of steps; more smooths more. [default: 25]"),
    click.option("--dt", type=float, metavar="T", help="Time step. [default: the stable one]"),
    click.option(
        "--sigma", type=float, help="Edge threshold in grey levels; lower smooths more. [default: 1]"
    ),
    click.option("--rho", type=float, help="Blur, in voxels, for telling tubes from blobs. [default: 1]"),
    click.option("--lambda", type=float, metavar="N", help="Higher keeps more shapes as tubes. [default: 2]"),
    click.option("--eta", type=float, help="Share of diffusion across surfaces, 0 to 1. [default: 0]"),
    click.option(
        "--order", type=click.Choice(["2", "4"]), help="Error order of the derivatives. [default: 2]"
    ),
    set_option,
    click.option(
        "--stop",
        type=click.Choice(["iters", "auto"]),
        help="auto stops once flat areas are smooth, with --iters as a cap. [default: the method's]",
    ),
    click.option(
        "--tolerance", type=float, metavar="X", help="Stop when the speed S(n) falls below X grey levels."
    ),
    allow_unstable_option,
)


def take_job(options: dict[str, Any]) -> Diffusion:
    """The job that `job_options` describe. It removes them from `options`."""
    from eaad.jobs.diffusion import Diffusion

    given = given_parameters(
        options.pop("assignments"), {name: options.pop(name) for name in _PARAMETER_FLAGS}
    )
    return Diffusion.choose(
        options.pop("method"), options.pop("preset"), given, options.pop("allow_unstable")
    )


def summarise(report: dict[str, Any]) -> list[str]:
    counts = sorted({volume["iterations"] for volume in report["volumes"]})
    steps = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    early = "" if report["stopped"] == "iterations" else f" (stopped by {report['stopped']})"
    if not early and report["parameters"]["stop"] == "auto":
        early = " (the cap came before the automatic stop)"
    shape = "×".join(map(str, report["shape"]))
    noun = "step" if counts == [1] else "steps"
    return [f"{steps} {noun} of {report['method']}{early} on {shape} in {report['timings']['total']:.2f} s"]


def run(source: str, target: str, **options: Any) -> dict[str, Any]:
    from eaad.jobs.summaries.advice import advice_on

    job = replace(take_job(options), judges_loss=True)
    require_distinct_files(source, target, options)
    side_outputs = take_side_outputs(source, target, options)
    if maps := options.pop("save_map"):
        from eaad.side_outputs.maps import SavedMap

        side_outputs += [SavedMap(job.method, name, path) for name, path in maps]
    return filter_file(job, source, target, side_outputs, summarise, advice_on, **options)


@eaad_command("diffuse")
@volume_argument("source", "IN")
@volume_argument("target", "OUT")
@job_options
@watch_options
@click.option(
    "--save-map",
    type=(str, click.Path(readable=False, allow_dash=True)),
    multiple=True,
    metavar="NAME FILE",
    help="Save one of the method's maps, such as scale, regions or angle_xy.",
)
@filter_options
def command(**options: Any) -> None:
    """Run one diffusion filter, exactly as parameterised.

    OUT's suffix picks its format; - is standard input or output. The defaults shown are those of the method
    eaad: its paper's settings for heavy noise.

    \b
    eaad diffuse in.nrrd out.nrrd --sigma 1 --iters 25
    eaad diffuse in.nii.gz - --method km --set k=80 | eaad info -
    """
    run(**options)
