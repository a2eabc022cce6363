"""The other ways from stored numbers to values that a file may state, beside its slope and intercept."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pydicom.valuerep import DSfloat

from eaad_formats.formats.dicom.datasets import private_number

_PHILIPS = (
    (0x2005, "Philips MR Imaging DD 001", 0x0D, "<f4", -1),  # the scale intercept, in stored numbers
    (0x2005, "Philips MR Imaging DD 001", 0x0E, "<f4", -1),  # the scale slope, which divides them
    (0x2005, "Philips MR Imaging DD 005", 0x0A, "text", 1),  # the original slope
    (0x7053, "Philips PET Private Group", 0x00, "text", 1),  # to SUV
    (0x7053, "Philips PET Private Group", 0x09, "text", 1),  # to activity
)
"""Each with its type, and the power of the slope's growth that it is multiplied by."""


def items_in(dataset: Any, is_private: bool = False) -> Iterator[tuple[Any, bool]]:
    """The data set and every item below it, each with whether it lies in a maker's own sequence."""
    yield dataset, is_private
    for tag in list(dataset.keys()):
        # Looking at any other element would have pydicom rewrite its value.
        if dataset.get_item(tag).VR in ("SQ", None):
            with suppress(Exception):
                if (element := dataset[tag]).VR == "SQ":
                    for item in element.value:
                        yield from items_in(item, is_private or tag.is_private)


def drop_mappings(dataset: Any, only_tables: bool = False) -> bool:
    """For stored numbers that mean something else now. Gives whether there was one."""
    dropped = False
    for item, _ in list(items_in(dataset)):
        mappings = item.get("RealWorldValueMappingSequence") or ()
        kept = [each for each in mappings if only_tables and "RealWorldValueLUTData" not in each]
        if len(kept) < len(mappings):
            item.RealWorldValueMappingSequence, dropped = kept, True
            if not kept:
                del item.RealWorldValueMappingSequence
    return dropped


def follow_slope(dataset: Any, growth: float) -> None:
    """Each stored number now stands for `growth` times as much."""
    for item, is_private in items_in(dataset):
        if item.get("RealWorldValueSlope") is not None:
            item.RealWorldValueSlope *= growth
            _widen_range(item, growth)
        if is_private and item.get("RescaleSlope"):
            item.RescaleSlope = DSfloat(item.RescaleSlope * growth, auto_format=True)
        for group, creator, number, kind, power in _PHILIPS:
            with suppress(KeyError, ValueError):
                element = item.private_block(group, creator)[number]
                _set_number(element, private_number(element.value, kind) * growth**power, kind)


def _widen_range(item: Any, growth: float) -> None:
    """It goes on covering what it did. Its far end stays, for the peaks that made the slope grow."""
    first, last = "RealWorldValueFirstValueMapped", "RealWorldValueLastValueMapped"
    if isinstance(item.get(first), int) and item.get(first) > 0:
        setattr(item, first, math.floor(item.get(first) / growth))
    if isinstance(item.get(last), int) and item.get(last) < 0:
        setattr(item, last, math.ceil(item.get(last) / growth))


def _set_number(element: Any, value: float, kind: str) -> None:
    if not isinstance(element.value, bytes):
        element.value = DSfloat(value, auto_format=True) if element.VR == "DS" else value
    else:
        element.value = f"{value:<16.8g}".encode() if kind == "text" else np.array(value, kind).tobytes()
