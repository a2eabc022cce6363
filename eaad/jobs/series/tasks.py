"""Decides how each group is treated, and gives the function that does one of its chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eaad.errors import DataError
from eaad.jobs.denoising.assumption import Assumption
from eaad.jobs.denoising.given import NOISE_MAP
from eaad.jobs.series.layout import Box, Layout
from eaad.jobs.series.phase import PhaseUnits
from eaad.running.job import PHASE
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.chunk import Outcome, Recipe, denoise_chunk
from eaad_filters.methods.series.sharing import share_structure
from eaad_filters.noise.measure.known import Known
from eaad_filters.solver.greyscale import INPUT, MASK, selected

Arrays = Mapping[str, np.ndarray]
"""One chunk of the input and of what goes with it, each as [frame, z, y, x]."""

_MOST_TRIED = 8


@dataclass(frozen=True)
class Task:
    recipe: Recipe
    channels: Sequence[int]
    units: PhaseUnits
    together: bool

    def __call__(self, arrays: Arrays, core: Box, threads: int = 1) -> Outcome:
        values, pool = _values(arrays, self.units), Threads(threads)
        aids = selected(arrays[MASK]) if MASK in arrays else None, arrays.get(NOISE_MAP)

        def of(part: slice) -> Outcome:
            chosen, noise_map = (each if each is None or len(each) == 1 else each[part] for each in aids)
            return denoise_chunk(
                values[part], chosen, noise_map, self.channels[part], core, self.recipe, pool
            )

        if self.together or len(values) == 1:
            return of(slice(None))
        return Outcome.of_frames([of(slice(at, at + 1)) for at in range(len(values))])


class Planner:
    """It must be asked for the groups in order: the first settles what a percentage and the phase mean."""

    def __init__(self, layout: Layout, recipe: Recipe, given: Assumption, names: Mapping[str, str]) -> None:
        """`names` are those of the inputs, by field."""
        known = Known(given.kinds, coils=given.coils or 1)
        self._recipe = replace(recipe, known=known, level=given.level, has_camera=given.has_camera)
        self._layout, self._of_maximum, self._names = layout, given.of_maximum, names
        self.units = PhaseUnits()

    def task(self, group: range, read: Callable[[int], Arrays]) -> Task:
        numbers = range(len(self._layout.chunks))
        if not group.start and PHASE in self._names:
            self.units = PhaseUnits.of((read(each)[PHASE] for each in numbers), self._names[PHASE])
        if not group.start and self._of_maximum:
            highest = max(_highest(read(each)[INPUT]) for each in numbers)
            if highest <= 0:
                raise DataError(
                    f"{self._names[INPUT]} has no positive maximum to take a percentage of; "
                    "give the level in its units"
                )
            self._recipe = replace(self._recipe, level=(self._recipe.level or 0) * highest)
        together = len(group) > 1 and self._shares_structure(read)
        return Task(self._recipe, self._layout.channels[group.start : group.stop], self.units, together)

    def _shares_structure(self, read: Callable[[int], Arrays]) -> bool:
        """It tries chunks from all over the volume, beginning in the middle."""
        count, tried = len(self._layout.chunks), 0
        step = next(
            each for each in range(max(round(0.38 * count), 1), count + 1) if math.gcd(each, count) == 1
        )
        for place in range(count):
            arrays = read((count // 2 + place * step) % count)
            values = abs(arrays[INPUT]) if arrays[INPUT].dtype.kind == "c" else arrays[INPUT]
            inside = np.isfinite(values) & (selected(arrays[MASK]) if MASK in arrays else True)
            if inside.any():
                if share_structure(values, inside):
                    return True
                if (tried := tried + 1) == _MOST_TRIED:
                    break
        return False


def _values(arrays: Arrays, units: PhaseUnits) -> np.ndarray:
    if PHASE not in arrays:
        return arrays[INPUT]
    values = np.empty(arrays[INPUT].shape, np.result_type(arrays[INPUT], np.complex64))
    for frame, magnitude, phase in zip(values, arrays[INPUT], arrays[PHASE], strict=True):
        if (magnitude < 0).any():
            raise DataError("a phase goes with a magnitude, but the input has negative values")
        with np.errstate(invalid="ignore"):
            frame[:] = magnitude * np.exp(1j * units.radians(phase))
    return values


def _highest(values: np.ndarray) -> float:
    values = abs(values) if values.dtype.kind == "c" else values
    return float(values.max(where=np.isfinite(values), initial=0))
