from __future__ import annotations

import click

from eaad_cli.job_options import complete_methods
from eaad_cli.messages import console
from eaad_cli.options import eaad_command


@eaad_command("compile")
@click.argument("methods", metavar="[METHOD]...", nargs=-1, shell_complete=complete_methods)
@click.option(
    "--spacing",
    "spacings",
    type=click.FloatRange(0, min_open=True),
    nargs=3,
    multiple=True,
    metavar="X Y Z",
    help="Your scans' voxel size; repeatable. [default: cubes, and slices up to 3 times as thick]",
)
def command(methods: tuple[str, ...], spacings: tuple[tuple[float, ...], ...], threads: int) -> None:
    """Compile now, so that the first run does not have to.

    It fills the cache for diffuse and denoise on this kind of processor, with each METHOD or else with their
    defaults. The cache may then be read-only, as in a container.

    \b
    eaad compile
    EAAD_CACHE_DIR=/opt/eaad-cache eaad compile eaad dct-nlm --spacing 0.5 0.5 2
    """
    from eaad.api.compiling import fill_cache

    console.note("compiling for this processor")
    console.note(f"the code is in {fill_cache(methods, spacings, threads)}")
