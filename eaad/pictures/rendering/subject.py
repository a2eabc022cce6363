"""A volume made ready for the rays: in grey levels, as a spline, and placed in the world."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eaad.errors import DataError
from eaad.pictures.sections import chosen_frame, cut_sections
from eaad.volumes.grids import grid_of
from eaad.volumes.sources import VolumeSource
from eaad_filters.compiler.expr import where
from eaad_filters.compiler.fields import GREY_LIMIT, INSIDE, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.solver.greyscale import INPUT, GreyScale, enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.statistics import sample
from eaad_formats import Header

_DARK_OBJECT_SHARE = 0.9
_MOST_STRETCH = 1e6  # beyond it, rounding would swallow the rays' steps


@dataclass(frozen=True)
class Subject:
    scene: MemoryScene
    scale: GreyScale
    to_world: np.ndarray
    """Takes a lattice vector to the world, in which the front faces -y and z is up."""

    @classmethod
    def load(cls, source: VolumeSource, frame: int, threads: int, scale: GreyScale | None = None) -> Subject:
        """Voxels that are not finite become as dark as the scale's lower end."""
        header = source.header
        grid = grid_of(header)
        if max(grid.spacing) > _MOST_STRETCH:
            raise DataError(f"{source.name}: its voxels are too uneven to draw. Give --spacing")
        (data,) = chosen_frame(source, frame, header.shape[2])
        scene = MemoryScene(grid, threads, **{INPUT: data})
        scale = enter_grey_levels(scene, (scale.low, scale.high) if scale else None)
        scene.drop(INPUT)
        if INSIDE.name in scene:
            scene.apply(sweep(scene.grid, u=where(INSIDE.here > 0, U.here, 0)))
        return cls(scene, scale, _directions(header, data) * scene.grid.spacing)

    @property
    def is_flat(self) -> bool:
        return len(self.scene.grid.axes) < 3

    def grey(self, value: float) -> float:
        return min(max((value - self.scale.low) / self.scale.step, -GREY_LIMIT), GREY_LIMIT)

    def value(self, grey: float) -> float:
        return self.scale.low + grey * self.scale.step

    def dividing_level(self) -> float:
        """The grey level that best splits the voxels into dark and bright (Otsu's criterion)."""
        counts, edges = np.histogram(sample(self.scene, U.here)[0].clip(0, 255), 256, (0, 255))
        sums = np.cumsum(counts * (edges[1:] + edges[:-1]) / 2)
        dark = np.cumsum(counts).astype(float)
        spread = (sums * dark[-1] - sums[-1] * dark) ** 2 / np.maximum(dark * (dark[-1] - dark), 1)
        # Across an empty stretch of the histogram every level is as good; its middle gives the best surface.
        best = edges[1:][spread >= spread.max() * (1 - 1e-3)]
        return float(best[0] + best[-1]) / 2

    def median(self) -> float:
        values = sample(self.scene, U.here)[0]
        return float(np.median(values)) if len(values) else 0.0

    def is_enclosed_by(self, level: float) -> bool:
        """Whether the borders are brighter than a level, so that the object must be what is darker."""
        data = self.scene.whole(U.name)
        faces = [data.take((0, -1), 2 - axis) > level for axis in self.scene.grid.axes]
        return bool(faces and min(face.mean() for face in faces) > _DARK_OBJECT_SHARE)

    def negate(self) -> None:
        self.scene.apply(sweep(self.scene.grid, u=-U.here))


def _directions(header: Header, data: np.ndarray) -> np.ndarray:
    """Columns for the x, y and z axes. An image stands upright, the way round that `eaad view` shows it."""
    if 1 in header.shape[:3]:
        (section,) = cut_sections(replace(header, lattice="cc"), [data])
        columns = np.zeros((3, 3))
        signs = -1 if section.flips[0] else 1, 1, 1 if section.flips[1] else -1
        columns[range(3), (section.axes[0], section.normal, section.axes[1])] = signs
        return columns
    columns = np.transpose(header.geometry.directions or np.eye(3))
    if not abs(np.linalg.det(columns)) > 0.01:
        return np.eye(3)
    return np.diag([-1, -1, 1]) @ columns if header.geometry.space else columns  # RAS faces +y
