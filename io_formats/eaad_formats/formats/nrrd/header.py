"""The meaning of a NRRD header (teem.sourceforge.net/nrrd/format.html).

pynrrd parses unusual vectors. Its line reader is not used: it drops non-ASCII bytes ("µm" becomes "m") and
mixes key/value pairs up with fields.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.space import IDENTITY, common_unit, from_axes, unit_name, valid_spacing, vector
from eaad_formats.core.text import bad_field, numbers, unescape
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

HISTORY_KEY = "eaad_history_"
LATTICE_KEY = "eaad_lattice"
PER_AXIS = (
    *("space directions", "spacings", "thicknesses", "axis mins", "axis maxs"),
    *("centerings", "kinds", "labels", "units"),
)
SPACE_FIELDS = ("space", "space dimension", "space units", "space origin", "measurement frame")
_OTHER_FIELDS = (
    *("type", "dimension", "sizes", "endian", "encoding", "data file", "line skip", "byte skip", "content"),
    *("sample units", "min", "max", "old min", "old max", "block size", "number"),
)
FIELD_NAMES = {name.replace(" ", ""): name for name in (*PER_AXIS, *SPACE_FIELDS, *_OTHER_FIELDS)}
FIELD_NAMES["centers"] = "centerings"
_NUMBER = r"-?[0-9]+\.?[0-9]*(e[-+]?[0-9]+)?"
_PLAIN_VECTOR = rf"\({_NUMBER}(,{_NUMBER})*\)"
_TO_RAS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_SPACE_KINDS = ("domain", "space", "???", "none")
_SERIES_KINDS = dict.fromkeys(_SPACE_KINDS, "list") | {"rgb-color": "rgb", "rgba-color": "rgb"}


@dataclass(frozen=True)
class NrrdNative:
    """The fields as the file had them, and the header that they were taken to mean."""

    fields: dict[str, str]
    axes: dict[str, list[str]]
    """The per-axis fields, word by word, in the order x, y, z, series."""
    spatial_axes: int
    meaning: Header


def parse_lines(lines: Iterable[str]) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """The fields, the key/value pairs, and the file names that follow `data file: LIST`."""
    lines = iter(lines)
    if not re.fullmatch(r"NRRD000[1-5]|NRRD00\.01", next(lines, "").strip()):
        raise damaged("it does not begin with a NRRD signature (NRRD0001 to NRRD0005)")
    fields: dict[str, str] = {}
    pairs: dict[str, str] = {}
    for line in lines:
        if not line.strip():
            break
        if line.lstrip().startswith("#"):
            continue
        name, _, value = line.partition(":")
        field = FIELD_NAMES.get("".join(name.lower().split()))
        if field and not value.startswith("="):
            if fields.setdefault(field, value.strip()) != value.strip():
                raise Refusal(f"its header gives '{field}' twice. Remove one.")
            if field == "data file" and re.fullmatch(r"LIST(\s+\d+)?", value.strip()):
                return fields, pairs, [name.strip() for name in lines if name.strip()]
        elif ":=" in line:
            key, _, value = line.partition(":=")
            pairs[unescape(key)] = unescape(value)
        else:
            raise Refusal(f"its header line '{one_line(line, 60)}' is not NRRD. Correct or remove it.")
    return fields, pairs, []


def _words(text: str) -> list[str]:
    return re.findall(r'"(?:\\"|[^"])*"|\([^()]*\)|\S+', text)


def _unquote(word: str) -> str:
    return word.removeprefix('"').removesuffix('"').replace('\\"', '"')


def _vector(word: str, field: str) -> np.ndarray | None:
    if word == "none":
        return None
    if re.fullmatch(_PLAIN_VECTOR, word):  # Spares most runs an import.
        return np.array([float(part) for part in word[1:-1].split(",")])
    from nrrd import NRRDError, parse_optional_vector

    try:
        values = parse_optional_vector("".join(word.lower().split()), float)
    except (NRRDError, ValueError, IndexError):
        raise bad_field(field, word, "a vector such as (1,0,0)") from None
    return None if values is None or np.isnan(values).all() else values


def space_signs(fields: dict[str, str]) -> tuple[int, int, int] | None:
    """What turns the file's coordinates into RAS, if they are anatomical."""
    name = fields.get("space", "").lower()
    words = re.split(r"[-_ ]+", name)
    letters = "".join(word[:1] for word in words) if len(words) > 2 else name
    if (
        name
        and letters[:3] not in _TO_RAS
        and not name.startswith(("scanner", "3d", "right-up", "right-down"))
    ):
        raise bad_field("space", name, "a space such as left-posterior-superior")
    return _TO_RAS.get(letters[:3])


class _Axes:
    """The per-axis fields."""

    def __init__(self, fields: dict[str, str], sizes: list[int]) -> None:
        self.sizes = sizes
        self.words = {name: _words(fields[name]) for name in PER_AXIS if name in fields}
        for name, words in self.words.items():
            if len(words) != len(sizes):
                raise bad_field(name, fields[name], f"one entry for each of the {len(sizes)} axes")
        self.kinds = self.text("kinds", "???")
        self.directions = [
            _vector(word, "space directions") for word in self.text("space directions", "none")
        ]

    def text(self, name: str, default: str = "") -> list[str]:
        return [_unquote(word) for word in self.words.get(name, [default] * len(self.sizes))]

    def number(self, name: str, axis: int) -> float:
        return numbers(self.text(name, "nan")[axis], name, 1)[0]

    def spatial(self) -> list[int]:
        axes = [axis for axis, kind in enumerate(self.kinds) if kind.lower() in _SPACE_KINDS]
        directed = [axis for axis, step in enumerate(self.directions) if step is not None and step[:3].any()]
        if directed:
            flat = [axis for axis in axes if self.directions[axis] is not None]
            return sorted({*directed, *flat})[:3] if len(directed) < 3 else directed[:3]
        for clue in (
            [axis for axis in axes if self.kinds[axis].lower() in ("domain", "space")],
            [axis for axis in axes if not math.isnan(self.number("spacings", axis))],
        ):
            if len(clue) >= 3:
                return clue[:3]
        return axes[:3]

    def is_node_centred(self, axis: int) -> bool:
        return self.text("centerings")[axis].lower() == "node"

    def step(self, axis: int) -> float:
        if not math.isnan(spacing := self.number("spacings", axis)):
            return spacing
        extent = self.number("axis maxs", axis) - self.number("axis mins", axis)
        return extent / max(self.sizes[axis] - self.is_node_centred(axis), 1)

    def first_centre(self, axis: int) -> float:
        return self.number("axis mins", axis) + (0 if self.is_node_centred(axis) else self.step(axis) / 2)

    def series(self, axis: int, space_units: list[str]) -> SeriesAxis:
        kind, step, unit = self.kinds[axis], self.step(axis), self.text("units")[axis]
        kind = _SERIES_KINDS.get(kind.lower(), kind)
        if kind == "list" and self.text("labels")[axis] in ("time", "channel"):
            kind = self.text("labels")[axis]
        if (direction := self.directions[axis]) is not None and len(direction) > 3:
            kind, step, unit = "time", float(direction[3]), "".join(space_units[3:4])
        return SeriesAxis(kind, step if math.isfinite(step) else None, unit_name(unit))


def _in_3d(values: np.ndarray) -> np.ndarray:
    return np.append(values, [0.0, 0.0])[:3]


def _geometry(
    fields: dict[str, str], axes: _Axes, spatial: list[int], shape: tuple[int, ...], warnings: list[str]
) -> Geometry:
    units = [_unquote(word) for word in _words(fields.get("space units", ""))][:3]
    unit, factors = common_unit(units or [axes.text("units")[axis] for axis in spatial], warnings)
    signs = space_signs(fields)
    to_world = factors * (signs or 1)
    origin = _vector(fields.get("space origin") or "none", "space origin")
    origin = None if origin is None else _in_3d(origin) * to_world
    directions = [step for axis in spatial if (step := axes.directions[axis]) is not None]
    if len({len(step) for step in directions}) > 1:
        raise bad_field("space directions", fields["space directions"], "vectors of equal length")
    if directions:
        steps = [_in_3d(step) * to_world for step in directions]
        if len(steps) == 3 and shape[2] == 1 and not steps[2].any():
            steps.pop()
        if geometry := from_axes(steps, origin, signs is not None, unit):
            return geometry
        warnings.append("its space directions or origin describe no volume, and are ignored.")
        return Geometry(unit=unit)
    signed = [axes.step(axis) * factors[index] for index, axis in enumerate(spatial)]
    spacing = valid_spacing(signed or [math.nan], shape, warnings)
    if origin is None and spacing:
        origin = _in_3d(np.array([axes.first_centre(axis) for axis in spatial])) * to_world
    start = vector(origin) if origin is not None and np.isfinite(origin).all() else None
    flips = np.where(_in_3d(np.array(signed)) < 0, -1, 1) * (signs or 1)
    x, y, z = map(vector, np.diag(flips))
    oriented = (x, y, z) if signs or (x, y, z) != IDENTITY else None
    return Geometry(spacing, start, oriented, "RAS" if signs else None, unit)


def interpret(
    fields: dict[str, str], pairs: dict[str, str], sizes: list[int], dtype: np.dtype, warnings: list[str]
) -> tuple[Header, tuple[int, ...]]:
    """The header, and the file's axes in the order x, y, z, series, complex parts."""
    axes = _Axes(fields, sizes)
    spatial = axes.spatial()
    parts = [axis for axis, kind in enumerate(axes.kinds) if kind.lower() == "complex"]
    if [sizes[axis] for axis in parts] not in ([], [2]) or {*parts} & {*spatial}:
        raise bad_field("kinds", fields["kinds"], "at most one complex axis, of size 2")
    dtype = np.result_type(dtype, np.complex64) if parts else dtype
    others = [axis for axis in range(len(sizes)) if axis not in spatial + parts]
    shape = (*[*(sizes[axis] for axis in spatial), 1, 1, 1][:3], *(sizes[axis] for axis in others))
    space_units = [_unquote(word) for word in _words(fields.get("space units", ""))]
    series = tuple(axes.series(axis, space_units) for axis in others)
    with np.errstate(all="ignore"):
        geometry = _geometry(fields, axes, spatial, shape, warnings)
    header = with_pairs(Header(shape, np.dtype(dtype.name), geometry, series), pairs)
    order = (*spatial, *others)
    ordered = {name: [words[axis] for axis in order] for name, words in axes.words.items()}
    return replace(header, native=NrrdNative(fields, ordered, len(spatial), header)), (*order, *parts)


def with_pairs(header: Header, pairs: dict[str, str]) -> Header:
    """Sort key/value pairs into history, lattice and free fields."""
    pairs = dict(pairs)
    lattice = pairs.pop(LATTICE_KEY, "cc").strip().lower()
    if lattice not in ("cc", "bcc"):
        raise bad_field(LATTICE_KEY, lattice, "cc or bcc")
    keys = sorted((key for key in pairs if key.startswith(HISTORY_KEY)), key=lambda key: (len(key), key))
    history = tuple(pairs.pop(key) for key in keys)
    return replace(header, lattice="bcc" if lattice == "bcc" else "cc", history=history, fields=pairs)
