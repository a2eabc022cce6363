from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from eaad_cli.options import eaad_command, file_option, force_option, volume_argument, with_output_set
from eaad_cli.picturing import (
    AXIS,
    at_option,
    note_first_volume,
    title_option,
    titles_for,
    volume_option,
    window_option,
)
from eaad_cli.reading import Reader, read_options


@eaad_command("view")
@volume_argument("sources", "FILE...", nargs=-1, required=True)
@file_option("--output", "-o", metavar="PICTURE", required=True, help="A .png, .pdf or .svg file.")
@at_option
@click.option(
    "--slice", "slices", type=AXIS, multiple=True, help="Only the slice across this axis; repeatable."
)
@volume_option
@window_option()
@click.option("--difference", is_flag=True, help="Also show each volume less the first.")
@click.option("--profile", type=AXIS, help="Also plot the values along this axis, through --at.")
@click.option("--histogram", is_flag=True, help="Also show value against gradient magnitude.")
@title_option
@force_option
@read_options
@with_output_set
def command(
    sources: Sequence[str],
    output: str,
    slices: Sequence[str],
    volume: int | None,
    profile: str | None,
    titles: Sequence[str],
    force: bool,
    reader: Reader,
    **settings: Any,
) -> None:
    """Draw slices of volumes side by side.

    All share one window and keep their true aspect ratio. NaN and infinite voxels are orange.

    \b
    eaad view scan.nii.gz -o scan.png
    eaad view clean.nrrd noisy.nrrd out.nrrd -o figure.pdf --slice z --profile x --histogram
    """
    if settings["difference"] and len(sources) < 2:
        raise click.UsageError("--difference needs two or more volumes")
    titles = titles_for(sources, titles)
    from eaad.pictures.figures import check_picture
    from eaad.pictures.view import View

    normals = [*dict.fromkeys(map("xyz".index, slices))]
    along = "xyz".index(profile) if profile else None
    view = View(normals=normals, frame=volume or 0, profile=along, **settings)
    check_picture(output, force)
    subjects = []
    for path, title in zip(sources, titles, strict=True):
        with reader.open(path) as source:
            subjects.append(view.take(source, title))
            note_first_volume(source, volume)
    view.save(subjects, output, force)
