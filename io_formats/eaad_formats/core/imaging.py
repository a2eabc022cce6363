"""What microscopes' formats all say about an image: its name, its date and its channels.

It travels in the header's fields, so that every format with room for text keeps it.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from eaad_formats.core.text import number_or_nan
from eaad_formats.core.volume import Header

_WORDS = {"name": "name", "description": "description", "date": "acquisition date", "channels": "channels"}
_PREFIX = "ome_"


@dataclass(frozen=True)
class Channel:
    name: str | None = None
    colour: str | None = None
    """As RRGGBB."""
    excitation_nm: float | None = None
    emission_nm: float | None = None

    @classmethod
    def of(
        cls,
        name: object = None,
        colour: object = None,
        excitation_nm: object = None,
        emission_nm: object = None,
    ) -> Channel:
        """From what a file states, of which anything may be missing or senseless."""
        digits = str(colour or "").upper()[-6:]
        is_colour = len(digits) == 6 and set(digits) <= set("0123456789ABCDEF")
        excitation, emission = (
            n if 0 < n < math.inf else None for n in map(number_or_nan, (excitation_nm, emission_nm))
        )
        return cls(str(name) if name else None, digits if is_colour else None, excitation, emission)


@dataclass(frozen=True)
class Imaging:
    name: str | None = None
    description: str | None = None
    date: str | None = None
    """Of the acquisition, as in ISO 8601."""
    channels: tuple[Channel, ...] = ()

    @classmethod
    def of(cls, header: Header) -> Imaging:
        name, description, date, listed = (header.fields.get(_PREFIX + key) for key in _WORDS)
        channels: tuple[Channel, ...] = ()
        with suppress(TypeError, ValueError):
            channels = tuple(Channel.of(**each) for each in json.loads(listed or "[]"))
        return cls(name, description, date, channels)

    def onto(self, header: Header) -> Header:
        """What this states replaces what the header has."""
        old = Imaging.of(header).channels
        pairs = (
            zip(old, self.channels, strict=True)
            if len(old) == len(self.channels)
            else zip(itertools.repeat(Channel()), self.channels)
        )
        rows = [_stated(before) | _stated(now) for before, now in pairs]
        texts = _stated(self) | {"channels": json.dumps(rows) if any(rows) else None}
        return replace(header, fields={**header.fields, **{_PREFIX + k: v for k, v in texts.items() if v}})

    def for_channels(self, count: int, colours: int = 1) -> Sequence[Channel]:
        """One for each of so many channels, where each of its own may have become that many `colours`."""
        if len(self.channels) == count:
            return self.channels
        if colours in (3, 4) and len(self.channels) * colours == count:
            parts = (("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF"), ("alpha", "FFFFFF"))[
                :colours
            ]
            return [
                replace(each, name=f"{each.name or ''} {word}".lstrip(), colour=colour)
                for each in self.channels
                for word, colour in parts
            ]
        return [Channel()] * count

    @property
    def in_words(self) -> list[str]:
        """What it holds, for a warning."""
        return [_WORDS[key] + "' names and colours" * (key == "channels") for key in _stated(self)]


def _stated(record: Channel | Imaging) -> dict[str, Any]:
    return {key: value for key, value in asdict(record).items() if value}


def without_imaging(header: Header) -> Header:
    own = {_PREFIX + key for key in _WORDS}
    return replace(header, fields={key: value for key, value in header.fields.items() if key not in own})


def channels_in(header: Header) -> Sequence[Channel]:
    """For a format that has one axis of channels, which holds the colours too."""
    sizes = {"rgb": 1, "channel": 1}
    for axis, size in zip(header.series, header.shape[3:], strict=True):
        if axis.kind in sizes:
            sizes[axis.kind] *= size
    return Imaging.of(header).for_channels(sizes["rgb"] * sizes["channel"], sizes["rgb"])
