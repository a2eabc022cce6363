from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import click

from eaad_cli.messages import console
from eaad_cli.options import dtype_option, eaad_command, file_option, volume_argument, write_options
from eaad_cli.reading import Reader, read_options

KINDS = "gaussian", "rician", "poisson", "speckle", "gamma", "salt-pepper", "uniform"


@eaad_command("add-noise")
@volume_argument("source", "IN")
@volume_argument("target", "OUT")
@click.option(
    "--type", "kind", type=click.Choice(KINDS), default="gaussian", metavar="TYPE", help="[default: gaussian]"
)
@click.option("--level", metavar="L", help="How much: a number, or a percentage such as 9%.")
@click.option(
    "--snr", type=float, metavar="DB", help="In place of --level: the SNR to reach, before clipping."
)
@file_option("--noise-map", help="The level at each voxel. A --level beside it multiplies it.")
@click.option(
    "--correlation",
    metavar="W|X,Y,Z",
    help="Blur the noise by a Gaussian of this deviation in voxels; its level stays.",
)
@click.option("--coils", type=int, metavar="N", help="With rician: the root sum of squares of N coils.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="[default: drawn at random, and reported]")
@click.option("--clip", type=float, nargs=2, metavar="LO HI", help="Keep the result within these values.")
@dtype_option("float32")
@write_options
@read_options
def command(
    source: str,
    target: str,
    kind: str,
    level: str | None,
    snr: float | None,
    noise_map: str | None,
    correlation: str | None,
    coils: int | None,
    seed: int | None,
    clip: tuple[float, float] | None,
    dtype: str,
    reader: Reader,
    threads: int,
    **writing: Any,
) -> None:
    """Corrupt a volume reproducibly.

    \b
    TYPE              L is
    gaussian, rician  the standard deviation, in the data's units or % of its maximum
    uniform           the half-width, likewise
    poisson           the intensity of one photon, likewise
    speckle           the standard deviation of a uniform factor of mean 1
    gamma             the same of a gamma factor: 1 is speckle of one look, 0.5 of four
    salt-pepper       the share of voxels set to the minimum or the maximum

    \b
    eaad add-noise clean.nii.gz noisy.nii.gz --type rician --level 9% --seed 1
    eaad add-noise tooth.nrrd - --type poisson --snr 12.8 | eaad diffuse - out.nrrd
    """
    if source == noise_map == "-":
        raise click.UsageError("only one volume can come from standard input")
    level = "1" if noise_map and level is None and snr is None else level
    if (level is None) == (snr is None):
        raise click.UsageError("give either --level or --snr")
    from eaad.simulation.added_noise import NoisySource
    from eaad.simulation.noise_request import AddedNoise
    from eaad.volumes.files import Destination
    from eaad.volumes.sources import as_numbers, rereadable
    from eaad_formats import output_set

    widths = None if correlation is None else as_numbers(correlation.split(","))
    if widths == []:
        raise click.UsageError(f"--correlation takes a number, or three with commas, not {correlation!r}")
    noise = AddedNoise(kind, level, snr, seed, clip, widths, coils)
    with output_set(), ExitStack() as stack:
        destination = Destination(target, **writing).check()
        clean = stack.enter_context(reader.open(source))
        levels = rereadable(stack.enter_context(reader.open(noise_map)), noise_map) if noise_map else None
        noisy = NoisySource(rereadable(clean, source) if noise.needs_survey else clean, noise, dtype, levels)
        console.warn([*destination.copy(noisy), *noisy.warnings])
    mapped = f" times {noise_map}" if noise_map else ""
    console.note(f"added {kind} noise of level {noisy.level:.6g}{mapped} with seed {noisy.seed}")
