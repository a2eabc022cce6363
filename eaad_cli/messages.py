"""Messages for people. They go to standard error, as plain text."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable
from contextlib import suppress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """File names and header text must not drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


class Console:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.quiet = self.debug = self._told_of_compiling = False

    def note(self, text: str) -> None:
        if not self.quiet:
            self._print(text)

    def warn(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.note(f"warning: {text}")

    def error(self, text: str) -> None:
        self._print(f"error: {text}")

    def compiling(self, text: str) -> None:
        if not self._told_of_compiling:
            self._told_of_compiling = True
            self.note(text)

    def _print(self, text: str) -> None:
        if sys.stderr:  # print would fall back to standard output, which may carry the volume
            with suppress(OSError):  # a lost log is no reason to lose the result
                print(f"eaad: {printable(text)}", file=sys.stderr, flush=True)


console = Console()
