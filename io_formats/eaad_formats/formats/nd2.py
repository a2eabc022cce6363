"""Nikon ND2, through the nd2 package. Each stage position is a volume of its own."""

from __future__ import annotations

import math
import warnings as python_warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from eaad_formats.core.axes import NamedAxes, calibrated, timed, timed_by
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.imaging import Channel, Imaging
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane
from eaad_formats.core.volume import Header

_IN_A_FRAME = "CYXS"
_BEST_RATIO = 1032


class _Unmapped:
    """nd2 maps a plain file into memory, where all that was read would count against --max-memory."""

    def __init__(self, file: Any) -> None:
        self.read, self.seek, self.tell, self.close = file.read, file.seek, file.tell, file.close
        self.closed = False


def _frames_present(file: Any, path: Path) -> int:
    """How many frames are there from the first on. nd2 would give zeros for the others."""
    stated, size = file.attributes, path.stat().st_size
    if file.is_legacy:
        return stated.sequenceCount
    frame_bytes = stated.heightPx * stated.widthPx * stated.componentCount * file.dtype.itemsize
    if stated.compressionType == "lossy":
        raise Refusal("its lossy compression is not supported. Export it from NIS-Elements as OME-TIFF.")
    least = frame_bytes // _BEST_RATIO if stated.compressionType == "lossless" else frame_bytes
    offsets = file._rdr._frame_offsets
    if least > size or any(start + least > size for start in offsets.values() if least == frame_bytes):
        raise damaged("it is too short for the frames that its header promises")
    return next(index for index in range(len(offsets) + 1) if index not in offsets)


def _finished(loops: dict[str, int], present: int, warnings: list[str]) -> dict[str, int]:
    """The loops, without the time points that a stopped acquisition did not complete."""
    if present >= (planned := math.prod(loops.values())):
        return loops
    if next(iter(loops), "") != "T" or not (times := present // (planned // loops["T"])):
        raise Refusal(f"it holds only {present} of its {planned} frames. Export those from NIS-Elements.")
    warnings.append(f"only {times} of its {loops['T']} time points were finished; the rest are left out.")
    return loops | {"T": times}


def _measured(header: Header, file: Any, warnings: list[str]) -> Header:
    steps = list(file.voxel_size())
    if file.is_legacy:  # nd2 gives 1 for what is not stated.
        steps = [math.nan if step == 1 else step for step in steps]
    else:
        known = file.metadata.channels[0].volume.axesCalibrated if file.metadata.channels else [False] * 3
        steps = [step if is_known else math.nan for step, is_known in zip(steps, known, strict=True)]
    for loop in file.experiment:
        periods = getattr(loop.parameters, "periods", [loop.parameters]) if "Time" in loop.type else []
        if len(intervals := {each.periodDiff.avg or each.periodMs for each in periods}) == 1:
            header = timed(header, intervals.pop() / 1000, "s")
    return calibrated(header, steps, "um", warnings)


def _times(file: Any, loops: dict[str, int]) -> list[float]:
    """Of each time point's first frame, in seconds. A run at the fastest pace states no period."""
    if "T" not in loops or file.is_legacy:
        return []
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    with suppress(LookupError, ValueError):
        frames = (file.frame_metadata(time * stride) for time in range(loops["T"]))
        return [frame.channels[0].time.relativeTimeMs / 1000 for frame in frames]
    return []


def _imaging(file: Any) -> Imaging:
    described = () if file.is_legacy else (each.channel for each in file.metadata.channels or ())
    return Imaging(
        channels=tuple(
            Channel.of(
                c.name,
                any(c.color[:3]) and bytes(c.color[:3]).hex(),
                c.excitationLambdaNm,
                c.emissionLambdaNm,
            )
            for c in described
        )
    )


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    warnings: list[str] = []
    with python_warnings.catch_warnings(action="ignore"):
        handle: Any = _Unmapped(source.resources.enter_context(path.open("rb")))
        file = nd2.ND2File(handle)
        source.resources.callback(file.close)
        try:
            sizes = dict(file.sizes)
        except ValueError:
            raise damaged("its ND2 table of contents cannot be read") from None
        loops = {name: size for name, size in sizes.items() if name not in _IN_A_FRAME}
        loops = _finished(loops, _frames_present(file, path), warnings)
        count = loops.get("P", 1)
        places = [f"position {number + 1}" for number in range(min(count, 10**4))]
        stage = choose(places, options.series, f"it holds {count} stage positions")
        frame_shape = [sizes.get(name, 1) for name in _IN_A_FRAME]
        axes = NamedAxes.of(
            [*(loops | {"P": 1} if count > 1 else loops).values(), *frame_shape], "".join(loops) + _IN_A_FRAME
        )
        header = _measured(axes.header(file.dtype), file, warnings)
        if any(axis.kind == "time" and not axis.step for axis in header.series):
            header = timed_by(header, _times(file, loops), warnings)
        header = _imaging(file).onto(header)

    def plane(index: int) -> np.ndarray:
        *position, channel, _, _, sample = axes.position(index)
        frame = 0
        for (name, size), at in zip(loops.items(), position, strict=True):
            frame = frame * size + (stage if name == "P" else at)
        # Colours are stored blue first.
        return file.read_frame(frame).reshape(frame_shape)[channel, :, :, -1 - sample]

    return Contents(header, fill_by_plane(plane), warnings)
