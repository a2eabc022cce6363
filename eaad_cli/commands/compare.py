from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.comparing import Repeater, print_rows, row_of
from eaad_cli.job_options import (
    allow_unstable_option,
    given_parameters,
    methods_option,
    preset_option,
    scope_options,
    score_options,
    set_option,
)
from eaad_cli.messages import console
from eaad_cli.options import (
    eaad_command,
    file_option,
    force_option,
    json_option,
    volume_argument,
    with_output_set,
)
from eaad_cli.output import print_json
from eaad_cli.paths import require_distinct
from eaad_cli.picturing import AXIS, at_option, note_first_volume, volume_option, window_option
from eaad_cli.progress import progress
from eaad_cli.reading import Reader, read_options

if TYPE_CHECKING:
    from eaad.jobs.comparison.candidates import Sweep

_AIDS = "mask", "reference"


def _split_sweep(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Sweep | None:
    if len(texts) > 1:
        raise click.BadParameter("only one parameter can be swept at a time")
    for text in texts:
        key, _, listed = text.partition("=")
        values = [value.strip() for value in listed.split(",")]
        if not (key.strip() and all(values)):
            raise click.BadParameter(f"write KEY=VALUE,VALUE,..., not {text!r}")
        return key.strip(), [*dict.fromkeys(values)]
    return None


@eaad_command("compare")
@volume_argument("source", "IN")
@file_option(
    "--output",
    "-o",
    metavar="PICTURE",
    default="compare.png",
    help="A .png, .pdf or .svg file. [default: compare.png]",
)
@methods_option(
    help="Methods, denoise, or all; repeatable. [default: all; eaad if a parameter is given]",
)
@preset_option("presets", multiple=True, help="Stored settings; repeatable.")
@click.option(
    "--sweep",
    multiple=True,
    callback=_split_sweep,
    metavar="KEY=A,B,...",
    help="A panel for each value of a parameter.",
)
@click.option("--iters", type=int, metavar="N", help="Number of steps. [default: each method's own]")
@set_option
@allow_unstable_option
@at_option
@click.option(
    "--slice",
    type=AXIS,
    help="Show the slice across this axis. [default: z, or a much thinner axis]",
)
@click.option(
    "--crop", "box", metavar="X0:X1,Y0:Y1,Z0:Z1", help="The part to try. [default: 112×112×24 around --at]"
)
@volume_option
@window_option()
@file_option("--reference", help="The clean volume, to score each panel against.")
@score_options
@scope_options
@json_option
@force_option
@read_options
@with_output_set
def command(source: str, output: str, reader: Reader, threads: int, **options: Any) -> None:
    """Try methods or settings on a crop, side by side.

    Draws one sheet with times, and with scores if there is a reference. For each panel it prints the
    command that applies the same settings to the whole volume.

    \b
    eaad compare scan.nii.gz
    eaad compare scan.nii.gz --method denoise,eed,ornrad --at 90 120 70 -o three.png
    eaad compare noisy.nrrd --method eaad --sweep iters=2,5,10,25 --reference clean.nrrd
    """
    from eaad.jobs.comparison.candidates import choose_candidates, title_of
    from eaad.jobs.comparison.crop import Crop, cut, require_something_to_filter, whole_range
    from eaad.jobs.comparison.trials import Trials, save_sheet
    from eaad.pictures.figures import check_picture
    from eaad.running.job import idle_options
    from eaad.running.settings import Settings
    from eaad.volumes.grids import require_same_grid

    if not options["reference"] and (options["foreground"] or options["data_range"]):
        raise click.UsageError("--foreground and --data-range are for scores, which need --reference")
    require_distinct([source, options["mask"], options["reference"]], source, [output])
    check_picture(output, options["force"])
    settings = Settings(options["intensity_range"], options["ignore_spacing"], threads=threads)
    sweep = options["sweep"]
    with ExitStack() as stack:
        opened = stack.enter_context(reader.open(source))
        aids = {key: stack.enter_context(reader.open(options[key])) for key in _AIDS if options[key]}
        header, frame = opened.header, options["volume"] or 0
        note_first_volume(opened, options["volume"])
        for aid in aids.values():
            require_same_grid(opened.name, header, aid.name, aid.header, series=False)
        normal = "xyz".index(options["slice"]) if options["slice"] else None
        crop = Crop.choose(header, options["box"], options["at"], normal)
        given = given_parameters(options["assignments"], {"iters": options["iters"]})
        chosen = options["methods"], options["presets"], given, sweep
        candidates = choose_candidates(*chosen, header.lattice, options["allow_unstable"])
        jobs = [candidate.job(crop, header) for candidate in candidates]
        console.warn(idle_options(jobs, crop.header(header), settings))
        noisy = cut(opened, crop, frame)
        cuttings = {key: cut(aid, crop, frame % aid.header.frames) for key, aid in aids.items()}
        mask, reference = map(cuttings.get, _AIDS)

    require_something_to_filter(noisy, mask, crop)
    ends = options["intensity_range"] or whole_range(noisy, mask, threads)
    settings = replace(settings, intensity_range=ends)
    trials = Trials(crop, noisy, settings, mask, reference, options["foreground"], options["data_range"])
    # A whole run finds the same range itself, unless only some planes were looked at.
    stated = ends if options["intensity_range"] or not noisy.is_complete else None
    repeater = Repeater(source, header, reader, options | {"intensity_range": stated})

    panels = [trials.unfiltered("reference", reference)] if reference else []
    panels.append(trials.unfiltered("input", noisy))
    rows = [row_of(0, "input", panels[-1], crop)]
    with progress(noisy.name) as advance:
        for number, (candidate, job) in enumerate(zip(candidates, jobs, strict=True), 1):
            title = title_of(candidate, sweep)
            panels.append(trials.run(f"{number}. {title}", job))
            rows.append(
                row_of(number, title, panels[-1], crop) | repeater.describe(candidate, panels[-1], crop)
            )
            advance(number / len(jobs))
    save_sheet(panels, output, options["window"], options["force"])
    (print_json if options["as_json"] else print_rows)(rows)
    console.note(f"drew {output} from the crop {rows[0]['crop']}; the times are for it and its margin")
