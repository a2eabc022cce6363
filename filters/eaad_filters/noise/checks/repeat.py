"""Whether a second volume can be an independent acquisition of the same thing."""

from __future__ import annotations

import numpy as np

from eaad_filters.core.blocks import Block
from eaad_filters.noise.measure.cells import voxels_in
from eaad_filters.noise.measure.evidence import DIFFERENCE, gather_evidence, lattice_of
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.scene import Scene

OTHER_OBJECT, CONTAINS_INPUT, WITHIN_INPUT = "other object", "contains the input", "within the input"

_LEAST_SHARE = 0.2
"""Of the difference's noise, that each must add. Equal acquisitions add a half each."""
_BEYOND_NOISE, _OF_STRUCTURE = 1.7, 0.04
"""The cells' means may differ by so much of what noise explains, or by so much of what the object shows."""
_LEAST_CELLS = 200


def fault_of_repeat(scene: Scene, sample: Blocks) -> str | None:
    """For a scene whose `U` is the mean of both, beside `DIFFERENCE`."""
    if _differ_in_structure(scene):
        return OTHER_OBJECT
    share, error = _share_of_repeat(sample.values, sample.again(scene, DIFFERENCE.name))
    if abs(share - 0.5) - 3 * error < 0.5 - _LEAST_SHARE:
        return None
    return CONTAINS_INPUT if share < 0.5 else WITHIN_INPUT


def _share_of_repeat(mean: np.ndarray, difference: np.ndarray) -> tuple[float, float]:
    """In the finest detail of the calmer blocks, where a small change of gain or place counts for least."""
    for axis in np.flatnonzero(np.array(mean.shape[:3]) > 1):
        mean, difference = (np.diff(each, axis=axis) for each in (mean, difference))
    shared, apart, whole = (
        (a * b).sum(axis=(0, 1, 2), dtype=float)
        for a, b in ((mean, difference), (difference, difference), (mean, mean))
    )
    if not (varied := apart > 0).any():
        return 0.5, 0.0
    ratios, leans = whole[varied] / apart[varied], shared[varied] / apart[varied]
    calm = ratios <= np.median(ratios)
    error = np.sqrt(np.median(ratios[calm]) * 2**3 / mean[..., 0].size / calm.sum()) / 2
    return 0.5 - float(np.median(leans[calm])) / 2, float(error)


def _differ_in_structure(scene: Scene) -> bool:
    """The network tells how much of their difference is noise."""
    lattice = lattice_of(scene)
    if not (lattice and (evidence := gather_evidence(scene, lattice))) or evidence.live.sum() < _LEAST_CELLS:
        return False
    levels = evidence.map()
    variances = lattice.as_in_volume(evidence.spectrum(levels, evidence.live))
    cell = lattice.in_volume_order([*map(min, lattice.cell, lattice.sizes)])
    of_means = Spectrum(variances).of_block(cell[::-1])[0, 0, 0] / np.prod(cell) / 2
    halves = voxels_in(scene, lattice, [DIFFERENCE.name], _difference).mean(axis=-1, dtype=float).ravel()
    means, live = evidence.means - halves, evidence.live
    noise, apart = of_means * np.exp2(2 * levels[live]).mean(), halves[live].var()
    return bool(apart > _BEYOND_NOISE * noise and apart - noise > _OF_STRUCTURE * means[live].var())


def _difference(block: Block) -> np.ndarray:
    return block[DIFFERENCE.name]
