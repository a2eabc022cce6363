from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, Literal

import click

from eaad_cli.messages import console
from eaad_cli.options import dtype_option, eaad_command, volume_argument, write_options
from eaad_cli.reading import Reader, layout_options


@eaad_command("convert")
@volume_argument("sources", "IN [IN2]", nargs=-1, required=True)
@volume_argument("target", "OUT")
@click.option(
    "--lattice",
    "to_lattice",
    type=click.Choice(["cc", "bcc"]),
    help="The output's lattice: resample IN to it, or join IN and IN2 as the sub-lattices of a BCC volume.",
)
@dtype_option("same")
@write_options
@layout_options
def command(
    sources: Sequence[str],
    target: str,
    to_lattice: Literal["cc", "bcc"] | None,
    dtype: str,
    reader: Reader,
    threads: int,
    **writing: Any,
) -> None:
    """Change a volume's format, type or lattice.

    Nothing is lost unless --dtype or --lattice asks for it, or a warning says what the format cannot hold.

    \b
    eaad convert scan.nii.gz scan.nrrd
    eaad convert scan.nrrd bcc.nrrd --lattice bcc --dtype float32
    eaad convert corners.nrrd centres.nrrd bcc.nrrd --lattice bcc
    """
    if len(sources) > (2 if to_lattice else 1):
        raise click.UsageError("give one input and one output; two inputs are joined, which needs --lattice")
    from eaad.volumes.files import Destination
    from eaad.volumes.history import with_history
    from eaad.volumes.sources import VolumeSource
    from eaad_formats import output_set

    with output_set(), ExitStack() as files:
        destination = Destination(target, **writing).check()
        parts = [files.enter_context(reader.open(path, allow_complex=not to_lattice)) for path in sources]
        source: VolumeSource = parts[0]
        console.idle(
            lattice=len(parts) == 1 and to_lattice == source.header.lattice and "on a volume that is on it"
        )
        joined = None
        if len(parts) == 2:
            from eaad.jobs.lattices.joining import Joined

            source = joined = Joined(*parts)
        if to_lattice and to_lattice != source.header.lattice:
            from eaad.jobs.lattices.resampling import Resampled

            source = Resampled(source, to_lattice, threads)
        values = {"dtype": dtype, "spacing": reader.spacing, "lattice": to_lattice, "joined": joined and True}
        source.header = with_history(source.header, "convert", values)
        console.warn(destination.copy(source, dtype))
        console.warn(joined.warnings if joined else ())
