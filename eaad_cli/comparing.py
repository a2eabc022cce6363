"""What `compare` prints: a row for each panel, and the command that repeats it."""

from __future__ import annotations

import dataclasses
import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eaad_cli.messages import console, printable
from eaad_cli.output import print_records
from eaad_cli.reading import Reader

if TYPE_CHECKING:
    from eaad.jobs.comparison.candidates import Candidate
    from eaad.jobs.comparison.crop import Crop
    from eaad.jobs.comparison.trials import Trial
    from eaad_formats import Header


class Repeater:
    """Writes the commands for the whole volume, each with an output of its own."""

    def __init__(self, source: str, header: Header, reader: Reader, options: dict[str, Any]) -> None:
        self._source, self._names = source, Counter[str]()
        self._stem, self._suffix = _output_name(source, header)
        shared = {name: options[name] for name in ("mask", "intensity_range")}
        shared |= {"spacing": reader.spacing, "lattice": reader.lattice, **reader.layout}
        self._options = ["--ignore-spacing"] * options["ignore_spacing"]
        for name, value in shared.items():
            if value is not None:
                values = value if isinstance(value, tuple) else (value,)
                self._options += ["--" + name.replace("_", "-"), *map(str, values)]

    def describe(self, candidate: Candidate, trial: Trial, crop: Crop) -> dict[str, Any]:
        report, name = trial.report or {}, Path(candidate.name).stem
        self._names[name] += 1
        count = f"_{self._names[name]}" if self._names[name] > 1 else ""
        paths = map(_not_an_option, (self._source, f"{self._stem}_{name}{count}{self._suffix}"))
        command, *options = candidate.arguments(report, crop)
        return {
            "method": report["method"],
            "iterations": report["iterations"],
            "seconds": round(trial.seconds or 0.0, 4),
            "measures_again": candidate.measures_again(report),
            "command": shlex.join(["eaad", command, *paths, *options, *self._options]),
        }


def row_of(number: int, name: str, trial: Trial, crop: Crop) -> dict[str, Any]:
    from eaad_filters.methods.adaptive.region import box_text

    scores = dataclasses.asdict(trial.scores) if trial.scores else {}
    row = {"panel": number, "name": name, "crop": box_text(crop.shown)}
    return row | {key: value for key, value in scores.items() if value is not None}


def print_rows(rows: Sequence[dict[str, Any]]) -> None:
    keys = "panel", "name", "iterations", "seconds", "psnr", "ssim", "qilv"
    print_records(rows if "psnr" in rows[-1] else rows[1:], keys)
    print("\nOn the whole volume:")
    for row in rows[1:]:  # not in the table, which would break long lines
        print(f"{row['panel']:>5}  {printable(row['command'])}")
    for row in rows[1:]:
        if row["measures_again"]:
            console.note(f"{row['name']} measures the whole volume again, so it may differ from its panel")


def _output_name(source: str, header: Header) -> tuple[str, str]:
    """Like the input's, in the current folder; NRRD where its own format cannot take the result."""
    import numpy as np

    from eaad.volumes.files import retyped
    from eaad_formats import VolumeFileError, check_output, split_suffix

    stem, suffix = split_suffix("filtered" if source == "-" else Path(source).absolute().name)
    try:
        check_output(f"{stem}_filtered{suffix}", retyped(header, np.dtype("float32")), force=True)
    except VolumeFileError:
        suffix = ".nrrd"
    return stem, ".nrrd" if suffix in ("", ".raw") else suffix


def _not_an_option(path: str) -> str:
    return f"./{path}" if path.startswith("-") and path != "-" else path
