from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click

from eaad_cli.messages import console
from eaad_cli.options import eaad_command, file_option, force_option, volume_argument
from eaad_cli.reading import Reader, read_options

_AXIS = click.Choice(["x", "y", "z"])


@eaad_command("view")
@volume_argument("sources", "FILE...", nargs=-1, required=True)
@file_option("--output", "-o", metavar="PICTURE", required=True, help="A .png, .pdf or .svg file.")
@click.option(
    "--at",
    type=click.IntRange(0),
    nargs=3,
    metavar="X Y Z",
    help="The voxel that the slices meet in, counted from 0. [default: the middle]",
)
@click.option(
    "--slice", "slices", type=_AXIS, multiple=True, help="Only the slice across this axis; repeatable."
)
@click.option(
    "--volume", type=click.IntRange(0), metavar="N", help="Which volume of a series, from 0. [default: 0]"
)
@click.option(
    "--window", type=float, nargs=2, metavar="LO HI", help="Black and white. [default: from the slices]"
)
@click.option("--difference", is_flag=True, help="Also show each volume less the first.")
@click.option("--profile", type=_AXIS, help="Also plot the values along this axis, through --at.")
@click.option("--histogram", is_flag=True, help="Also show value against gradient magnitude.")
@click.option(
    "--title", "titles", multiple=True, metavar="TEXT", help="In place of a name; one for each FILE."
)
@force_option
@read_options
def command(
    sources: Sequence[str],
    output: str,
    at: tuple[int, int, int] | None,
    slices: Sequence[str],
    volume: int | None,
    window: tuple[float, float] | None,
    difference: bool,
    profile: str | None,
    histogram: bool,
    titles: Sequence[str],
    force: bool,
    reader: Reader,
    threads: int,
) -> None:
    """Draw slices of volumes side by side.

    All share one window and keep their true aspect ratio. NaN and infinite voxels are orange.

    \b
    eaad view scan.nii.gz -o scan.png
    eaad view clean.nrrd noisy.nrrd out.nrrd -o figure.pdf --slice z --profile x --histogram
    """
    if difference and len(sources) < 2:
        raise click.UsageError("--difference needs two or more volumes")
    if titles and len(titles) != len(sources):
        raise click.UsageError(f"give one --title for each volume: {len(sources)}, not {len(titles)}")
    from eaad.pictures.figures import check_picture
    from eaad.pictures.view import View

    normals = [*dict.fromkeys(map("xyz".index, slices))]
    along = "xyz".index(profile) if profile else None
    view = View(at, normals, volume or 0, window, difference, along, histogram, threads)
    check_picture(output, force)
    subjects = []
    for path, title in zip(sources, titles or _short_names(sources), strict=True):
        with reader.open(path) as supply:
            subjects.append(view.take(supply, title))
            if volume is None and supply.header.frames > 1:
                console.note(
                    f"{supply.name}: showing the first of {supply.header.frames} volumes; see --volume"
                )
    view.save(subjects, output, force)


def _short_names(paths: Sequence[str]) -> list[str]:
    """File names, with as many of their folders as it takes to tell them apart."""
    parts = [("standard input",) if path == "-" else Path(path).absolute().parts for path in paths]
    depth = 1
    while len({each[-depth:] for each in parts}) < len(set(parts)):
        depth += 1
    return [str(Path(*each[-depth:])) for each in parts]
