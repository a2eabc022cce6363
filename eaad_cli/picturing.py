"""What `view`, `render` and `compare` share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from eaad_cli.messages import console
from eaad_cli.options import Decorator

if TYPE_CHECKING:
    from eaad.volumes.sources import VolumeSource

AXIS = click.Choice(["x", "y", "z"])

at_option = click.option(
    "--at",
    type=click.IntRange(0),
    nargs=3,
    metavar="X Y Z",
    help="A voxel that the slices pass through, from 0. [default: the middle]",
)
volume_option = click.option(
    "--volume", type=click.IntRange(0), metavar="N", help="Which volume of a series, from 0. [default: 0]"
)


def _ordered(context: click.Context, option: click.Parameter, ends: tuple[float, float] | None) -> object:
    if ends and not -math.inf < ends[0] < ends[1] < math.inf:
        raise click.BadParameter("give two finite numbers, the lower first")
    return ends


def window_option(help: str = "Black and white. [default: from the slices]") -> Decorator:
    return click.option("--window", type=float, nargs=2, callback=_ordered, metavar="LO HI", help=help)


title_option = click.option(
    "--title", "titles", multiple=True, metavar="TEXT", help="In place of a name; one for each FILE."
)


def titles_for(paths: Sequence[str], given: Sequence[str]) -> list[str]:
    """By default the file names, with as many of their folders as it takes to tell them apart."""
    if given and len(given) != len(paths):
        raise click.UsageError(f"give one --title for each volume: {len(paths)}, not {len(given)}")
    parts = [("standard input",) if path == "-" else Path(path).absolute().parts for path in paths]
    depth = 1
    while len({each[-depth:] for each in parts}) < len(set(parts)):
        depth += 1
    return list(given) or [str(Path(*each[-depth:])) for each in parts]


def note_first_volume(source: VolumeSource, chosen: int | None) -> None:
    if chosen is None and source.header.frames > 1:
        console.note(f"{source.name}: showing the first of {source.header.frames} volumes; see --volume")
