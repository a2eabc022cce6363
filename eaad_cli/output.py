"""Tables and JSON, for standard output."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from eaad_cli.messages import printable

_UNWRAPPED = 10_000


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
