"""Souza, Udupa and Madabhushi's filter operating characteristic: contrast against noise, step by step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eaad.errors import DataError
from eaad.jobs.diffusion import Diffusion
from eaad.metrics.contrast import ZoneSums, contrast, join_zones, mark_zones, zone_sums
from eaad.running.placement import Placement
from eaad.running.settings import Settings
from eaad.volumes.grids import grid_of, require_same_grid
from eaad.volumes.sources import VolumeSource
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.solver.greyscale import INPUT, MASK, enter_grey_levels
from eaad_filters.solver.run import EveryStep, Run
from eaad_filters.solver.scene import Scene

_LABELS = "labels"


@dataclass(frozen=True)
class Characteristic:
    """One value for the input, and one after each step."""

    residual_noise: np.ndarray
    relative_contrast: np.ndarray

    @property
    def normalised(self) -> tuple[np.ndarray, np.ndarray]:
        """Noise over the input's, and contrast over its maximum.

        The paper divides both by their maxima. That is the same while noise falls, but would reward a filter
        whose blur spreads the tissue's values wider than the noise did.
        """
        noise, gain = self.residual_noise, self.relative_contrast
        return noise / noise[0], gain / (gain.max() or 1)

    @property
    def area(self) -> float:
        """The mean, over noise limits from 0 to 1, of the best contrast reached within the limit.

        The paper does not define its area. This one rises with less noise and with more contrast, and
        holds for a curve that turns back on itself once blur sets in.
        """
        noise, gain = self.normalised
        order = np.argsort(noise, kind="stable")[: np.count_nonzero(noise <= 1)]
        noise, best = noise[order], np.maximum.accumulate(gain[order])
        return float(np.trapezoid(np.append(best, best[-1]), np.append(noise, 1)))


class Tracer:
    """Traces filters on one noisy volume, which is read again for each. A series is measured as a whole."""

    def __init__(
        self,
        noisy: VolumeSource,
        labels: VolumeSource,
        label: int,
        settings: Settings,
        mask: VolumeSource | None = None,
    ) -> None:
        self.grid = grid_of(noisy.header, settings.ignore_spacing)
        self._sources = {INPUT: noisy, _LABELS: labels} | ({MASK: mask} if mask else {})
        self._label, self._settings = label, settings
        for other in self._sources.values():
            require_same_grid(noisy.name, noisy.header, other.name, other.header, series=other is noisy)

    def trace(self, job: Diffusion, progress: Callable[[float], None] = lambda done: None) -> Characteristic:
        count = self._sources[INPUT].header.frames

        def trace_frame(index: int, scene: Scene) -> list[ZoneSums]:
            scale = enter_grey_levels(scene, self._settings.intensity_range)
            return self._measure(
                job, Run(scene, scale, index, progress=lambda done: progress((index + done) / count))
            )

        scenes = Placement(self.grid, self._sources, self._settings.threads).scenes()
        steps = zip(*map(trace_frame, range(count), scenes), strict=False)
        return Characteristic(*np.transpose([contrast(join_zones(step)) for step in steps]))

    def _measure(self, job: Diffusion, run: Run) -> list[ZoneSums]:
        scene, sums = run.scene, []
        mark_zones(scene, _LABELS, self._label)
        values, mask = run.result(), INSIDE.name if INSIDE.name in scene else None

        def look(run: Run) -> None:
            sums.append(zone_sums(scene, values, mask))
            self._require_measurable(sums[0])

        run.watchers.append(EveryStep(look))
        job.perform(run)
        return sums

    def _require_measurable(self, sums: ZoneSums) -> None:
        (core, inner, outer), name = sums, self._sources[_LABELS].name
        if not core.voxels + inner.voxels:
            raise DataError(f"{name} has no voxel to measure with the label {self._label}")
        if not (inner.voxels and outer.voxels):
            raise DataError(f"{name}: the label {self._label} has no boundary to measure the contrast across")
        if not (inner.scatter and outer.scatter):
            raise DataError(
                f"{self._sources[INPUT].name} is constant beside the boundary of the label {self._label}; "
                "the curve needs a noisy volume"
            )
