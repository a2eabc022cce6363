from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from eaad_cli.messages import console
from eaad_cli.options import eaad_command, file_option, force_option, volume_argument, with_output_set
from eaad_cli.picturing import note_first_volume, title_option, titles_for, volume_option, window_option
from eaad_cli.progress import progress
from eaad_cli.reading import Reader, read_options

_LARGEST_SIDE = 4096


def _size(context: click.Context, option: click.Parameter, text: str) -> tuple[int, int]:
    sides = text.lower().replace("×", "x").split("x")
    if len(sides) > 2 or not all(side.isdecimal() and 0 < int(side) <= _LARGEST_SIDE for side in sides):
        raise click.BadParameter(f"give a side such as 800, or 800x600; at most {_LARGEST_SIDE}")
    return int(sides[0]), int(sides[-1])


@eaad_command("render")
@volume_argument("sources", "FILE...", nargs=-1, required=True)
@file_option("--output", "-o", metavar="PICTURE", required=True, help="A .png file.")
@click.option(
    "--mode",
    type=click.Choice(["iso", "dvr", "mip"]),
    help="A shaded surface, direct volume rendering, or the maximum along each ray. [default: iso]",
)
@click.option(
    "--iso", type=float, metavar="V", help="The surface's value. [default: between dark and bright]"
)
@window_option("dvr, mip: from clear to solid white.")
@click.option(
    "--opacity",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    metavar="X",
    help="dvr: lower shows more of the inside. [default: 1]",
)
@click.option("--azimuth", type=float, metavar="DEGREES", help="From the front, rightwards. [default: 30]")
@click.option("--elevation", type=float, metavar="DEGREES", help="From level, upwards. [default: 20]")
@click.option(
    "--zoom",
    type=click.FloatRange(0.01, 1000),
    default=1.0,
    metavar="X",
    help="1 fits all that shows. [default: 1]",
)
@click.option(
    "--size", default="800", callback=_size, metavar="N|WxH", help="Pixels a volume. [default: 800]"
)
@click.option(
    "--gradient",
    metavar="NAME",
    help="For shading: an x filter of `eaad stencils list`, or epsilon. [default: 4-cd or OPT16]",
)
@click.option("--background", type=click.Choice(["black", "white"]), default="black", help="[default: black]")
@volume_option
@title_option
@force_option
@read_options
@with_output_set
def command(
    sources: Sequence[str],
    output: str,
    background: str,
    volume: int | None,
    titles: Sequence[str],
    force: bool,
    reader: Reader,
    **settings: Any,
) -> None:
    """Draw volumes in 3D, side by side.

    All share the first one's levels. Spacing and orientation come from the header; NaN voxels are empty.

    \b
    eaad render scan.nii.gz -o scan.png
    eaad render noisy.nrrd out.nrrd -o figure.png --iso 600 --azimuth 90
    eaad render vessels.nrrd -o vessels.png --mode mip
    """
    titles = titles_for(sources, titles) if titles or len(sources) > 1 else []
    from eaad.pictures.figures import check_picture
    from eaad.pictures.rendering.renderer import Renderer
    from eaad.pictures.rendering.sheet import save_sheet

    renderer = Renderer(frame=volume or 0, white=background == "white", **settings)
    check_picture(output, force, [".png"])
    pictures = []
    for path in sources:
        with reader.open(path) as source, progress(f"rendering {source.name}") as advance:
            pictures.append(renderer.render(source, advance))
        note_first_volume(source, volume)
    for note in renderer.notes:
        console.note(note)
    console.warn(renderer.warnings)
    save_sheet(output, pictures, titles, renderer.white, force)
