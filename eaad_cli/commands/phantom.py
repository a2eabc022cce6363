from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import click

from eaad_cli.messages import console
from eaad_cli.options import dtype_option, eaad_command, file_option, volume_argument, write_options
from eaad_cli.paths import require_distinct

NAMES = "shapes", "spheres", "vessels", "head", "marschner-lobb", "radial", "faulted-blocks"


@eaad_command("phantom")
@click.argument("name", metavar="NAME", type=click.Choice(NAMES))
@volume_argument("target", "OUT")
@click.option(
    "--shape",
    type=click.IntRange(1, 2**16),
    nargs=3,
    metavar="X Y Z",
    help="Size. [default: the phantom's own]",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Picks the layout. [default: 0]")
@click.option(
    "--lattice",
    type=click.Choice(["cc", "bcc"]),
    default="cc",
    help="On bcc, a cube has the shape N N 2N. [default: cc]",
)
@file_option("--labels", help="Also write the head's tissue labels.")
@dtype_option("float32")
@write_options
def command(
    name: str,
    target: str,
    shape: tuple[int, int, int] | None,
    seed: int,
    lattice: Literal["cc", "bcc"],
    labels: str | None,
    dtype: str,
    threads: int,
    **writing: Any,
) -> None:
    """Make a noise-free test volume.

    \b
    shapes          spheres, tubes and plates of falling thickness
    spheres         separate spheres of many sizes
    vessels         a tree of thinning tubes
    head            T1-like; labels 1 fluid, 2 grey, 3 white matter, 4 scalp, 5 skull
    marschner-lobb  Marschner and Lobb's test function, from 0 to 1
    radial          the test function of Hossain's thesis, equation 4.21
    faulted-blocks  sinusoidal layers broken by faults, after Terebes et al.

    \b
    eaad phantom head head.nii.gz --labels tissues.nii.gz
    eaad phantom vessels - --shape 64 64 64 --seed 3 | eaad view - -o vessels.png
    """
    from eaad.simulation.phantoms import PhantomSource
    from eaad.volumes.files import Destination
    from eaad_formats import output_set

    require_distinct([], target, [labels])
    destination = Destination(target, **writing)
    outputs = [(PhantomSource(name, shape, seed, lattice, labels=False), destination, dtype)]
    if labels:
        beside = replace(destination, path=labels, pack=None)
        outputs.append((PhantomSource(name, shape, seed, lattice, labels=True), beside, "same"))
    with output_set():
        for source, place, _ in outputs:
            place.check(source.header)
        for source, place, kind in outputs:
            console.warn([*source.warnings, *place.copy(source, kind)])
