"""Tables and JSON, for standard output."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from eaad_cli.messages import printable

_UNWRAPPED = 10_000
_COLUMNS = {
    "file": ("file", "s"),
    "panel": ("panel", "d"),
    "name": ("name", "s"),
    "iterations": ("steps", "d"),
    "seconds": ("seconds", ".3f"),
    "mse": ("MSE", ".5g"),
    "psnr": ("PSNR dB", ".2f"),
    "snr": ("SNR dB", ".2f"),
    "ssim": ("SSIM", ".4f"),
    "qilv": ("QILV", ".4f"),
    "residual_noise": ("residual noise", ".4g"),
    "relative_contrast": ("relative contrast", ".4g"),
}


def print_records(rows: Sequence[dict[str, Any]], keys: Iterable[str]) -> None:
    """A table of those keys that the last row has and that make a column."""
    shown = {key: _COLUMNS[key] for key in keys if key in rows[-1] and key in _COLUMNS}
    cells = [
        [format(row[key], style) if key in row else "" for key, (_, style) in shown.items()] for row in rows
    ]
    numbers = [place for place, (_, style) in enumerate(shown.values()) if style != "s"]
    print_table([heading for heading, _ in shown.values()], cells, right=numbers)


def print_table(
    headings: Sequence[str] | None,
    rows: Iterable[Sequence[object]],
    title: str = "",
    right: Sequence[int] = (),
) -> None:
    """Cells are text, never markup. `right` lists the columns that are aligned to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(printable(str(cell))) for cell in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), show_edge=False, pad_edge=False
    )
    for place, heading in enumerate(headings or [""] * len(cells[0])):
        table.add_column(Text(heading), justify="right" if place in right else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    terminal = Console(width=None if sys.stdout.isatty() else _UNWRAPPED)  # grep needs whole lines
    with terminal.capture() as captured:
        if title:
            terminal.print(Text(printable(title), style="bold"))
        terminal.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_json(records: Iterable[Any]) -> None:
    print("\n".join(map(to_json, records)))


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
