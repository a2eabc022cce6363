"""Rows of measurements as CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from typing import Any, TextIO


def write_csv(file: TextIO, rows: Sequence[Mapping[str, Any]]) -> None:
    """The first row's keys are the headings. What could not be measured is left empty."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and len(value) > 1 and value[0] in "=+-@\t\r":
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value
