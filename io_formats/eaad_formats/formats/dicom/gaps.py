"""A regular grid for slices that are not evenly spaced."""

from __future__ import annotations

import numpy as np

from eaad_formats.core.errors import Refusal
from eaad_formats.formats.dicom.series import Stack, tolerance, usual_gap

Blend = tuple[int, float] | None
"""A slice, and the share of the one after it. None is a plane that has no data."""
_MOST_GROWTH = 20


def regular_planes(stack: Stack, gaps: str | None, warnings: list[str]) -> list[Blend]:
    """What each plane is made of. The first and the last plane are slices."""
    if not gaps or len(stack) < 3 or stack[0][0].position is None:
        warnings += ["it has no gaps, so --gaps has no effect."] * bool(gaps)
        return [(z, 0.0) for z in range(len(stack))]
    heights = np.array([place[0].height for place in stack])
    usual = usual_gap(stack)
    count = int(np.rint(np.abs(np.diff(heights)) / usual).clip(1).sum()) + 1
    if count > _MOST_GROWTH * len(stack):
        raise Refusal(
            f"its {len(stack)} slices would have to fill {count} planes. Choose a part with --series."
        )
    wanted = np.linspace(heights[0], heights[-1], count)
    nearest = np.abs(wanted[:, None] - heights).argmin(axis=1)
    exact = np.abs(wanted - heights[nearest]) <= tolerance(usual)
    places = np.where(
        exact,
        nearest,
        np.interp(np.abs(wanted - heights[0]), np.abs(heights - heights[0]), range(len(stack))),
    )
    if gaps == "empty" and exact.sum() < len(stack):
        raise Refusal(
            "its slices do not lie on one regular grid with some left out. Give --gaps interpolate."
        )
    if exact.all():
        warnings.append("it has no gaps, so --gaps has no effect.")
    else:
        warnings.append(
            f"{count - exact.sum()} of its {count} planes have no slice, "
            f"and are {'NaN' if gaps == 'empty' else 'interpolated'}."
        )
    return [
        (int(at), at % 1) if on or gaps != "empty" else None
        for at, on in zip(places.tolist(), exact, strict=True)
    ]
