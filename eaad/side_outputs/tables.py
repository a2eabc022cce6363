"""Rows of measurements as CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from typing import Any, TextIO


def write_csv(file: TextIO, rows: Sequence[Mapping[str, Any]]) -> None:
    """The first row's keys are the headings. What could not be measured is left empty."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow("" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row.values())
