"""The box in which noise is measured."""

from __future__ import annotations

from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, ParameterError

Box = tuple[range, range, range]


def parse_box(text: str, shape: tuple[int, ...], name: str) -> Box:
    """Ranges count from 0 and leave out their end, as in Python. A missing bound is the volume's own."""
    parts = [[bound.strip() for bound in part.split(":")] for part in text.split(",")]
    if len(parts) != 3 or not all(len(part) == 2 and _are_counts(part) for part in parts):
        raise ParameterError(f"{name} must be x0:x1,y0:y1,z0:z1 in voxels, counted from 0, not {text!r}")
    x, y, z = (range(int(a or 0), int(b or size)) for (a, b), size in zip(parts, shape, strict=False))
    for axis, span, size in zip("xyz", (x, y, z), shape, strict=False):
        if not span.start < span.stop <= size:
            raise ParameterError(
                f"{name} {text}: {axis} must be a range of at least one voxel within 0:{size}, "
                f"not {span.start}:{span.stop}"
            )
    return x, y, z


def box_text(box: Box) -> str:
    return ",".join(f"{span.start}:{span.stop}" for span in box)


def region_box(region: str | None, grid: Grid) -> Box:
    return parse_box(":,:,:" if region is None else region, grid.shape, "region")


REGION = Parameter(
    "region",
    None,
    "Box x0:x1,y0:y1,z0:z1 of uniform tissue in which to measure the noise; by default the whole volume.",
    "voxels",
    kind=str,
    check_on_grid=region_box,
)


def _are_counts(bounds: list[str]) -> bool:
    return all(not bound or (bound.isdecimal() and len(bound) < 19) for bound in bounds)
