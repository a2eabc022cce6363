"""Picking one of several volumes in a file or a folder."""

from __future__ import annotations

from collections.abc import Sequence

from eaad_formats.core.errors import Refusal, one_line

_MOST_LISTED = 24


class Undecided(Refusal):
    """The file is sound, and the user must say which volume is meant."""


def choose(descriptions: Sequence[str], wanted: str | None, cause: str, names: Sequence[str] = ()) -> int:
    """The index of the volume that `wanted` gives by name or by its number in the list, counted from 1."""
    indices = list(range(len(descriptions)))
    if wanted is not None:
        wanted = str(wanted).strip()
        if named := [index for index, name in enumerate(names) if name == wanted and not name.isdecimal()]:
            indices = named
        elif wanted.isdecimal() and 1 <= int(wanted) <= len(descriptions):
            return int(wanted) - 1
        else:
            cause = f"it has no series '{one_line(wanted, 70)}'"
        if len(named) == 1:
            return named[0]
    elif len(indices) == 1:
        return 0
    listed = [f"{index + 1} = {one_line(descriptions[index])}" for index in indices[:_MOST_LISTED]]
    more = f"; … up to {indices[-1] + 1}" if len(indices) > _MOST_LISTED else ""
    raise Undecided(f"{cause}.\nChoose with --series N: {'; '.join(listed)}{more}")
