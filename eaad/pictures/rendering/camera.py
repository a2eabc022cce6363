"""An orthographic camera that circles the volume, with the world's z axis up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.bcc import voxel_length
from eaad_filters.core.grid import Grid
from eaad_filters.lattices.splines.rays import BLOCK, BORDER
from eaad_filters.lattices.splines.spline import last_site

AZIMUTH, ELEVATION = 30.0, 20.0

_STEP_VOXELS = 0.5
_FILL = 0.97


def viewer_axes(azimuth: float, elevation: float) -> np.ndarray:
    """Rows for right, up and towards the viewer, who at 0, 0 looks along +y. Angles are in degrees."""
    (sin_a, cos_a), (sin_e, cos_e) = (
        (round(math.sin(angle), 15), round(math.cos(angle), 15)) for angle in np.radians([azimuth, elevation])
    )
    right, towards = np.array([cos_a, sin_a, 0]), np.array([sin_a * cos_e, -cos_a * cos_e, sin_e])
    return np.array([right, np.cross(towards, right), towards])


@dataclass(frozen=True)
class Framing:
    """What the picture must hold. `to_viewer` takes a lattice vector to right, up and towards the viewer."""

    box: np.ndarray
    """The width and height of the whole volume as it is seen."""
    corners: np.ndarray
    """Lower left and upper right, from the volume's centre, as shares of `box`."""

    @classmethod
    def around(cls, grid: Grid, to_viewer: np.ndarray, occupied: np.ndarray) -> Framing:
        """`occupied` marks the blocks [z, y, x] in which something may show."""
        last, spread = last_site(grid), np.abs(to_viewer[:2])
        box = spread @ (last + 2 * BORDER)
        if not occupied.any():
            return cls(box, np.array([(-0.5, -0.5), (0.5, 0.5)]))
        seen = (np.argwhere(occupied)[:, ::-1] * BLOCK + BLOCK / 2 - 1 - last / 2) @ to_viewer[:2].T
        margin = spread.sum(axis=1) * BLOCK / 2
        return cls(
            box, (np.array([seen.min(axis=0) - margin, seen.max(axis=0) + margin]) / box).clip(-0.5, 0.5)
        )

    def shared_with(self, other: Framing) -> Framing:
        """This framing for a volume of the same proportions, so that the two compare; else its own."""
        across, up = other.box / self.box
        return Framing(other.box, self.corners) if math.isclose(across, up, rel_tol=0.03) else other


@dataclass(frozen=True)
class Camera:
    view: np.ndarray
    """The rows that `rays.cast` needs."""
    pixels_per_step: float

    @classmethod
    def facing(
        cls, grid: Grid, to_viewer: np.ndarray, framing: Framing, size: tuple[int, int], zoom: float
    ) -> Camera:
        low, high = framing.corners * framing.box
        pixel = float(np.max((high - low) / size)) / (_FILL * zoom)
        right, up, towards = inverse = np.linalg.inv(to_viewer).T
        step = _STEP_VOXELS * voxel_length(grid) / float(np.linalg.norm(towards))
        centre = last_site(grid) / 2 + (low + high) / 2 @ inverse[:2]
        rows = centre, right * pixel, up * pixel, -towards * step, *(-inverse * voxel_length(grid))
        return cls(np.array(rows), step / pixel)
