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
        "--quality",
        type=click.Choice(["fast", "standard", "best"]),
        help="Time against error. [default: standard]",
    ),
    click.option(
        "--joint", is_flag=True, help="Denoise the volumes of a series together. It removes far more."
    ),
    file_option("--phase", help="The phase that goes with a magnitude input, in radians or scanner units."),
    click.option(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="Above 1 smooths more, and below 1 less. [default: 1]",
    ),
    click.option(
        "--modality",
        metavar="NAME",
        help="mri, ct, pet, light, electron, oct, ultrasound, seismic or unknown. [default: the file's]",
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
    file_option(
        "--noise-map", help="The noise's standard deviation at each voxel, in place of measuring it."
    ),
    file_option("--repeat", help="A second acquisition of the same thing. The result estimates their mean."),
    click.option(
        "--bias",
        type=click.Choice(["auto", "keep", "remove"]),
        help="The floor of magnitude images and clipped data. [default: auto, removed on clear evidence]",
    ),
    click.option("--coils", type=int, metavar="N", help="The image is a root sum of squares of N coils."),
    click.option(
        "--remove",
        type=click.Choice(["rings", "stripes"]),
        multiple=True,
        help="Remove this pattern too; repeatable.",
    ),
    click.option(
        "--centre", type=float, nargs=2, metavar="X Y", help="The rings' centre in voxels. [default: found]"
    ),
    method_option(help="The filter; see `eaad methods`. [default: dct-nlm]"),
    click.option("--iters", type=int, metavar="N", help="A diffusion method's steps. [default: chosen]"),
    set_option,
)


def take_job(options: dict[str, Any]) -> Denoising:
    """The job that `job_options` describe. It removes them from `options`, but for the names of files."""
    from eaad.jobs.denoising.assumption import Assumption
    from eaad.jobs.denoising.job import Denoising
    from eaad.jobs.denoising.patterns import Patterns
    from eaad.jobs.series.request import as_asked

    given = given_parameters(options.pop("assignments"), {"iters": options.pop("iters")})
    kind, level, bias, coils = map(options.pop, ("noise", "noise_level", "bias", "coils"))
    assumption = Assumption.parse(
        kind, level, bias, coils, bool(options["noise_map"]), bool(options["repeat"]), options.pop("modality")
    )
    method, strength = options.pop("method"), options.pop("strength")
    maps_noise = bool(options["save_noise_map"] or options["html"])
    patterns = Patterns.parse(options.pop("remove"), options.pop("centre"))
    job = Denoising.choose(method, assumption, strength, given, maps_noise, options.pop("quality"), patterns)
    return as_asked(job, options.pop("joint"), bool(options["phase"]))


def summarise(report: dict[str, Any]) -> list[str]:
    from eaad.jobs.denoising.words import bias_in_words, noise_in_words, patterns_in_words, span

    volumes, parameters = report["volumes"], report["parameters"]
    actions = ["averaged the two acquisitions"] * bool(parameters["repeat"])
    if any("salt-pepper" in volume["noise_parts"] for volume in volumes):
        actions.append("filled in the impulses")
    if any(volume["noise_hot_pixels"] for volume in volumes):
        actions.append("filled in those pixels")
    actions += patterns_in_words(volumes)
    if filtered := [volume for volume in volumes if volume["stopped"] != "clean"]:
        steps = span([volume["iterations"] for volume in filtered])
        counted = f"{steps} {'step' if steps == '1' else 'steps'} of " * (parameters["iters"] != 1)
        stabilised = any(volume["stabilised"] for volume in filtered)
        ran = f"ran {counted}{report['method']}"
        if together := [
            each["estimates"]["components"] for each in filtered if "components" in each["estimates"]
        ]:
            ran += f" on {span(together)} principal components"
        if steps == "0" and parameters["iters"] is None:
            weakened = parameters["strength"] < 1
            ran += " (none helps at this strength)" if weakened else " (even one would add to the error)"
        actions += ["stabilised the variance"] * stabilised + [ran]
        actions += [bias_in_words(filtered)] * any(volume["bias_removed"] for volume in filtered)
    told = parameters["noise_level"] is not None or parameters["noise_map"]
    verb = "assumed" if told else "found"
    shape = "×".join(map(str, report["shape"]))
    return [
        f"{verb} {noise_in_words(volumes, parameters['noise'])}",
        f"{', '.join(actions) or 'changed nothing'}: {shape} in {report['timings']['total']:.2f} s",
    ]


def run(source: str, target: str, **options: Any) -> dict[str, Any]:
    job = take_job(options)
    require_distinct_files(source, target, options)
    side_outputs = take_preview(options)
    if residual := options.pop("residual"):
        from eaad.side_outputs.residual import Residual

        side_outputs.append(Residual(residual))
    if saved_map := options.pop("save_noise_map"):
        from eaad.side_outputs.noise_map import SavedNoiseMap

        side_outputs.append(SavedNoiseMap(saved_map))
    from eaad.jobs.denoising.given import NOISE_MAP, REPEAT
    from eaad.jobs.series.hint import HINT, JointHint
    from eaad.jobs.series.modes import is_joint
    from eaad.jobs.summaries.advice import advice_on
    from eaad.running.job import PHASE

    side_inputs = {NOISE_MAP: options.pop("noise_map"), REPEAT: options.pop("repeat")}
    side_inputs[PHASE] = options.pop("phase")
    if saved_phase := options.pop("save_phase"):
        from eaad.side_outputs.phase import SavedPhase

        side_outputs.append(SavedPhase(saved_phase))
    hint = JointHint()
    side_outputs += [] if is_joint(job) else [hint]

    def advise(report: dict[str, Any]) -> list[str]:
        is_noisy = any(volume["stopped"] != "clean" for volume in report["volumes"])
        return [*advice_on(report), *[HINT] * (is_noisy and hint.is_worthwhile)]

    return filter_file(
        job, source, target, side_outputs, summarise, advise, side_inputs=side_inputs, **options
    )


@eaad_command("denoise")
@volume_argument("source", "IN")
@volume_argument("target", "OUT")
@job_options
@file_option("--residual", help="Save what was removed: the input minus the result.")
@file_option("--save-noise-map", help="Save the noise's standard deviation at each voxel.")
@file_option("--save-phase", help="Save the denoised phase of complex data.")
@preview_option
@filter_options
def command(**options: Any) -> None:
    """Measure the noise and remove it, with nothing to tune.

    OUT's suffix picks its format; - is standard input or output. A diffusion method runs for the number of
    steps that is estimated to give the least error.

    \b
    eaad denoise in.nii.gz out.nii.gz --html look.html
    eaad denoise dwi.nii.gz out.nii.gz --joint
    eaad denoise in.nrrd out.nrrd --method eaad --residual removed.nrrd
    """
    run(**options)
