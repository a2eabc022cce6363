from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.failures import FAILED
from eaad_cli.messages import console
from eaad_cli.options import eaad_command, json_option, volume_argument
from eaad_cli.output import print_table, to_json
from eaad_cli.reading import Reader, read_options

if TYPE_CHECKING:
    from eaad.volumes.sources import VolumeSource


@eaad_command("info")
@volume_argument("paths", "FILE...", nargs=-1, required=True)
@click.option("--noise", is_flag=True, help="Also measure the noise, as denoise does.")
@json_option
@read_options
def command(paths: tuple[str, ...], noise: bool, as_json: bool, reader: Reader, threads: int) -> int:
    """Show shape, type, geometry, range and history."""
    from eaad.jobs.inspection import describe_volume
    from eaad_formats import VolumeFileError

    status = 0
    for path in paths:
        try:
            with reader.open(path, allow_complex=not noise) as source:
                found = (
                    describe_volume(source, functools.partial(_noise, threads))
                    if noise
                    else describe_volume(source)
                )
                facts = {"file": path, "format": source.format, **found}
        except VolumeFileError as error:
            if console.debug:
                raise
            console.error(str(error))
            status = FAILED
            continue
        if as_json:
            print(to_json(facts))
        else:
            print_table(None, _rows(facts), source.name)
    return status


def _noise(threads: int, source: VolumeSource) -> dict[str, Any]:
    """As in a report, the top level describes the first volume of a series, and "volumes" each of them."""
    from eaad.jobs.denoising.measuring import describe_noise

    volumes = describe_noise(source, threads=threads)
    return volumes[0] | {"volumes": volumes}


def _rows(facts: dict[str, Any]) -> Iterator[tuple[str, object]]:
    from eaad.volumes.grids import numbers

    def stated(values: Any, after: str = "") -> str:
        return f"{numbers(values)} {after}" if values else "not stated"

    yield "format", facts["format"]
    yield "shape", " × ".join(map(str, facts["shape"])) + (" (BCC)" if facts["lattice"] == "bcc" else "")
    for axis in facts["series"]:
        yield (
            "series axis",
            axis["kind"] + (f", step {axis['step']:g} {axis['unit'] or ''}" if axis["step"] else ""),
        )
    yield "type", facts["dtype"]
    yield "spacing", stated(facts["spacing"], facts["units"] or "(unit not stated)")
    yield "origin", stated(facts["origin"], f"in {facts['space']}" if facts["space"] else "")
    yield "orientation", facts["orientation"] or "not stated"
    measure = "magnitude" if facts["dtype"].startswith("complex") else "range"
    yield measure, "{:g} to {:g}".format(*facts["range"]) if facts["range"] else "no finite voxel"
    yield "NaN", facts["nan_count"]
    if facts["inf_count"]:
        yield "infinite", facts["inf_count"]
    if "noise" in facts:
        from eaad.jobs.denoising.words import noise_in_words

        yield "noise", noise_in_words(facts["volumes"])
    yield from (("history", line) for line in facts["history"])
