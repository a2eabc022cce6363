from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Sequence
from contextlib import ExitStack

import click

from eaad_cli.failures import FAILED
from eaad_cli.job_options import score_options
from eaad_cli.messages import console
from eaad_cli.options import eaad_command, file_option, json_option, volume_argument
from eaad_cli.output import print_records, to_json
from eaad_cli.reading import Reader, read_options


@eaad_command("evaluate")
@volume_argument("reference", "REFERENCE")
@volume_argument("tests", "TEST...", nargs=-1, required=True)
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
        for path in tests:
            try:
                with reader.open(path) as test:
                    scores = dataclasses.asdict(evaluation.score(test))
            except (DataError, VolumeFileError) as error:
                if console.debug:
                    raise
                console.error(str(error))
                continue
            rows.append({"file": path} | {key: value for key, value in scores.items() if value is not None})
            if as_json:
                print(to_json(rows[-1]), flush=True)
    console.warn(evaluation.warnings)
    if rows and as_csv:
        write_csv(sys.stdout, rows)
    elif rows and not as_json:
        print_records(rows, rows[0])
    return 0 if len(rows) == len(tests) else FAILED
