from __future__ import annotations

from typing import Any

import click

from eaad_cli.messages import console
from eaad_cli.options import dtype_option, eaad_command, volume_argument, write_options
from eaad_cli.reading import Reader, read_options

KINDS = "gaussian", "rician", "poisson", "speckle", "salt-pepper", "uniform"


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
    salt-pepper       the share of voxels set to the minimum or the maximum

    \b
    eaad add-noise clean.nii.gz noisy.nii.gz --type rician --level 9% --seed 1
    eaad add-noise tooth.nrrd - --type poisson --snr 12.8 | eaad diffuse - out.nrrd
    """
    if (level is None) == (snr is None):
        raise click.UsageError("give either --level or --snr")
    from eaad.simulation.added_noise import AddedNoise, NoisySupply
    from eaad.volumes.files import Destination
    from eaad.volumes.supplies import rereadable

    noise = AddedNoise(kind, level, snr, seed, clip)
    destination = Destination(target, **writing).check()
    with reader.open(source, destination) as clean:
        noisy = NoisySupply(rereadable(clean, source) if noise.needs_survey else clean, noise, dtype)
        console.warn([*destination.copy(noisy), *noisy.warnings])
    console.note(f"added {kind} noise of level {noisy.level:.6g} with seed {noisy.seed}")
