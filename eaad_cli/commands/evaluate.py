from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext

import click

from eaad_cli.failures import FAILED
from eaad_cli.job_options import score_options
from eaad_cli.messages import console
from eaad_cli.options import eaad_command, file_option, json_option, volume_argument
from eaad_cli.output import print_records, print_table, to_json
from eaad_cli.reading import Reader, read_options

_ESTIMATES = {
    "file": ("file", "s"),
    "MSE": ("mse", ".5g"),
    "±": ("mse_uncertainty", ".2g"),
    "gain dB": ("gain", ".2f"),
    "± dB": ("gain_uncertainty", ".2f"),
    "PSNR dB": ("psnr", ".2f"),
    "SNR dB": ("snr", ".2f"),
}


@eaad_command("evaluate")
@volume_argument("reference", "REFERENCE")
@volume_argument("tests", "TEST...", nargs=-1, required=True)
@click.option(
    "--repeat",
    is_flag=True,
    help="REFERENCE is a second acquisition, and the first TEST the noisy input of the others. "
    "Estimates the true error.",
)
@file_option("--mask", help="Score only where this volume is not zero.")
@score_options
@file_option("--labels", help="A segmentation, for residual noise and relative contrast.")
@click.option("--label", type=int, metavar="N", help="The tissue in --labels to measure them on.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@read_options
def command(
    reference: str,
    tests: Sequence[str],
    repeat: bool,
    mask: str | None,
    foreground: bool,
    data_range: float | None,
    labels: str | None,
    label: int | None,
    as_json: bool,
    as_csv: bool,
    reader: Reader,
    threads: int,
) -> int:
    """Score volumes against a reference.

    Prints MSE, PSNR, SNR, SSIM and QILV. A volume that cannot be scored does not stop the others.

    \b
    eaad evaluate clean.nii.gz noisy.nii.gz filtered.nii.gz --foreground
    eaad evaluate --repeat odd.mrc even.mrc even_denoised.mrc
    eaad diffuse noisy.nii.gz - | eaad evaluate clean.nii.gz - --json
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    if [reference, *tests, mask, labels].count("-") > 1:
        raise click.UsageError("only one volume can come from standard input")
    from eaad.errors import DataError
    from eaad.metrics import Evaluation
    from eaad.side_outputs.tables import write_csv
    from eaad_formats import VolumeFileError

    rows = []
    with ExitStack() as stack:
        opened = functools.partial(reader.open_rereadable, resources=stack)
        truth, within, tissues = opened(reference), mask and opened(mask), labels and opened(labels)
        evaluation = Evaluation(
            truth, within or None, foreground, data_range, tissues or None, label, threads
        )
        noisy = opened(tests[0]) if repeat else None
        for path in tests:
            try:
                with nullcontext(noisy) if noisy and path == tests[0] else reader.open(path) as test:
                    scores = dataclasses.asdict(
                        evaluation.estimate(noisy, test) if noisy else evaluation.score(test)
                    )
            except (DataError, VolumeFileError) as error:
                if console.debug or (noisy and path == tests[0]):
                    raise
                console.error(str(error))
                continue
            scores |= {"ssim": None, "qilv": None} if repeat else {}
            rows.append({"file": path} | {key: value for key, value in scores.items() if value is not None})
            if as_json:
                print(to_json(rows[-1]), flush=True)
    console.warn(evaluation.warnings)
    if rows and as_csv:
        write_csv(sys.stdout, rows)
    elif rows and repeat and not as_json:
        cells = [[format(row[key], style) for key, style in _ESTIMATES.values()] for row in rows]
        print_table(list(_ESTIMATES), cells, right=range(1, len(_ESTIMATES)))
    elif rows and not as_json:
        print_records(rows, rows[0])
    return 0 if len(rows) == len(tests) else FAILED
