from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from eaad_cli.filtering import filter_file, filter_options
from eaad_cli.job_options import given_parameters, method_option, set_option
from eaad_cli.options import eaad_command, file_option, together, volume_argument
from eaad_cli.paths import require_distinct_files
from eaad_cli.watching import preview_option, take_preview

if TYPE_CHECKING:
    from eaad.jobs.denoising.job import Denoising

job_options = together(
    click.option(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="Above 1 smooths more, and below 1 less. [default: 1]",
    ),
    click.option(
        "--noise",
        metavar="KIND",
        help="gaussian, rician, poisson, speckle or salt-pepper. [default: measured]",
    ),
    click.option(
        "--noise-level",
        metavar="L",
        help="As in add-noise, such as 12.5 or 9%; on its own, a standard deviation. [default: measured]",
    ),
    method_option(help="The filter; see `eaad methods`. [default: dct-nlm]"),
    click.option("--iters", type=int, metavar="N", help="A diffusion method's steps. [default: chosen]"),
    set_option,
)


def take_job(options: dict[str, Any]) -> Denoising:
    """The job that `job_options` describe. It removes them from `options`."""
    from eaad.jobs.denoising.job import Denoising

    given = given_parameters(options.pop("assignments"), {"iters": options.pop("iters")})
    return Denoising.choose(
        options.pop("method"),
        options.pop("noise"),
        options.pop("noise_level"),
        options.pop("strength"),
        given,
    )


def summarise(report: dict[str, Any]) -> list[str]:
    from eaad.jobs.denoising.words import noise_in_words, span

    volumes, actions = report["volumes"], []
    if any("salt-pepper" in volume["noise_parts"] for volume in volumes):
        actions.append("filled in the impulses")
    if filtered := [volume for volume in volumes if volume["stopped"] != "clean"]:
        steps = span([volume["iterations"] for volume in filtered])
        counted = f"{steps} {'step' if steps == '1' else 'steps'} of " * (report["parameters"]["iters"] != 1)
        stabilised = any(volume["stabilised"] for volume in filtered)
        ran = f"ran {counted}{report['method']}"
        if steps == "0" and report["parameters"]["iters"] is None:
            weakened = report["parameters"]["strength"] < 1
            ran += " (none helps at this strength)" if weakened else " (even one would add to the error)"
        actions += ["stabilised the variance"] * stabilised + [ran]
        actions += ["removed the bias"] * stabilised
    verb = "found" if report["parameters"]["noise_level"] is None else "assumed"
    shape = "×".join(map(str, report["shape"]))
    return [
        f"{verb} {noise_in_words(volumes, report['parameters']['noise'])}",
        f"{', '.join(actions) or 'changed nothing'}: {shape} in {report['timings']['total']:.2f} s",
    ]


def run(source: str, target: str, **options: Any) -> dict[str, Any]:
    job = take_job(options)
    require_distinct_files(source, target, options)
    side_outputs = take_preview(options)
    if residual := options.pop("residual"):
        from eaad.side_outputs.residual import Residual

        side_outputs.append(Residual(residual))
    return filter_file(job, source, target, side_outputs, summarise, **options)


@eaad_command("denoise")
@volume_argument("source", "IN")
@volume_argument("target", "OUT")
@job_options
@file_option("--residual", help="Save what was removed: the input minus the result.")
@preview_option
@filter_options
def command(**options: Any) -> None:
    """Measure the noise and remove it, with nothing to tune.

    OUT's suffix picks its format; - is standard input or output. A diffusion method runs for the number of
    steps that is estimated to give the least error.

    \b
    eaad denoise in.nii.gz out.nii.gz --preview look.png
    eaad denoise in.nrrd out.nrrd --method eaad --residual removed.nrrd
    """
    run(**options)
