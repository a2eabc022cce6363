"""A progress bar on a terminal, sparse lines in a log, nothing when quiet."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from eaad_cli.messages import console, printable

_BAR_AFTER_SECONDS = 0.5
_LINE_EVERY_SECONDS = 30


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done."""
    started = last_line = time.monotonic()
    bar: Any = None

    def advance(fraction: float) -> None:
        nonlocal bar, last_line
        now = time.monotonic()
        if console.silent or now - started < _BAR_AFTER_SECONDS:
            return
        if sys.stderr and sys.stderr.isatty():
            bar = bar or shown.enter_context(_bar(label))
            bar.update(bar.task_ids[0], completed=fraction)
        elif now - last_line >= _LINE_EVERY_SECONDS and fraction:
            last_line = now
            console.note(f"{label}: {fraction:.0%}, about {(now - started) * (1 / fraction - 1):.0f} s left")

    with ExitStack() as shown:
        yield advance


def _bar(label: str) -> Any:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    bar = bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(printable(label), total=1)
    return bar
