"""What a batch's overview says of each file, and which files stand out."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from eaad.jobs.batch.finished import open_output
from eaad.jobs.denoising.words import noise_in_words, span
from eaad.jobs.summaries.account import as_sentence
from eaad.jobs.summaries.advice import advice_on
from eaad.pictures.pages.overview import Row
from eaad.pictures.pages.thumbnail import thumbnail
from eaad.pictures.sections import Section, cut_sections, shown_normals
from eaad.volumes.casting import filtered_type
from eaad.volumes.sources import VolumeSource, frames_of, planes_per_block
from eaad_formats import Header, VolumeFileError

_LEAST_PEERS = 3
_LEAST_FACTOR = 1.5
_DEVIATIONS = 3.5


def findings_of(report: Mapping[str, Any], warnings: Sequence[str]) -> dict[str, Any]:
    """What cannot be read from the files later. A receipt keeps it, for the overview of a resumed batch."""
    found: dict[str, Any] = {"warnings": [*dict.fromkeys(warnings), *map(as_sentence, advice_on(report))]}
    if report["command"] == "denoise":
        volumes = report["volumes"]
        found["words"] = noise_in_words(volumes, report["parameters"]["noise"])
        found["sigma"] = statistics.median(volume["noise_sigma"] for volume in volumes)
    return found


def look_at(source: VolumeSource, target: Path, stored: DTypeLike, side: int) -> dict[str, Any]:
    """Fields of `Row`, from an input and its output as it was stored."""
    header = source.header
    try:
        with open_output(target, replace(header, dtype=filtered_type(stored, header.dtype))) as output:
            if output.header.shape[:2] != header.shape[:2]:
                return {"shape": header.shape}
            before, after = _middle_slice(source, header), _middle_slice(output, header)
    except VolumeFileError:  # such as an output that only the input's options can read
        return {"shape": header.shape}
    change = before.minus(after).image
    change = change[np.isfinite(change)]
    largest = float(np.abs(change).max(initial=0))
    removed = largest and largest * math.sqrt(np.mean((change / largest) ** 2))
    return {"shape": header.shape, "removed": removed, "thumbnail": thumbnail(before, after, side)}


def mark_unusual(rows: Sequence[Row]) -> list[Row]:
    """A file is compared with those of its size, which are likely to be scans of one kind, or with all."""
    by_noise = any(row.noise is not None for row in rows)
    levels = [row.noise if by_noise else row.removed for row in rows]
    groups: dict[tuple[int, ...] | None, list[float]] = defaultdict(list)
    for row, level in zip(rows, levels, strict=True):
        for key in (row.shape, None) if level is not None else ():
            groups[key].append(level or 0)
    usual = {key: _usual(group) for key, group in groups.items() if len(group) >= _LEAST_PEERS}

    def marked(row: Row, level: float | None) -> Row:
        if level is None or not usual:
            return row
        median, factor = usual.get(row.shape, usual[None])
        if median / factor <= level <= median * factor:
            return row
        what = f"{'More' if level > median else 'Less'} {'noise' if by_noise else 'was removed'}"
        remark = f"{what} than in most files: {span([level])} against {span([median])}."
        return replace(row, status="unusual", remarks=[remark, *row.remarks])

    return list(map(marked, rows, levels))


def _usual(levels: Sequence[float]) -> tuple[float, float]:
    """The median, and the factor by which a level may differ from it."""
    if not (median := statistics.median(levels)):
        return 0, 1
    scatter = 1.4826 * statistics.median(abs(math.log(level / median)) for level in levels if level)
    return median, max(math.exp(min(_DEVIATIONS * scatter, 100)), _LEAST_FACTOR)


def _middle_slice(source: VolumeSource, header: Header) -> Section:
    """It reads no further than it must."""
    normals, middle, planes = shown_normals(header)[:1], header.shape[2] // 2, planes_per_block(header)
    if normals == [2] and (reader := getattr(source, "planes", None)):
        header, blocks = (
            replace(header, shape=(*header.shape[:2], 1), series=()),
            iter([reader.read(0, middle, middle + 1)]),
        )
    else:
        last = middle if normals == [2] else header.shape[2] - 1
        blocks = itertools.islice(next(frames_of(source, planes, 1)), last // planes + 1)
    real = (np.abs(block) if block.dtype.kind == "c" else block for block in blocks)
    return cut_sections(header, real, normals=normals)[0]
