"""Real scans with a second acquisition, against which a denoiser's true error can be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad

BASELINES = {
    "repeats/mri_3t_epi_sphere": 1.75,
    "repeats/mri_asl_perfusion": 1.62,
    "repeats/mri_brain_fmri": 0.03,
    "repeats/mri_spine_epi": 1.77,
    "repeats/calcium_xyt": 6.32,
    "repeats/confocal_hazelnut": 8.53,
    "repeats/synchrotron_ct": 18.71,
    "pairs/lowfield_flair": 4.08,
    "pairs/lowfield_interference": 6.73,
    "pairs/neck_milan": 1.73,
    "pairs/neck_nwu": 1.24,
    "pairs/neck_juntendo": 0.0,
    "pairs/ct_mayo_soft": 3.69,
    "pairs/cbct_catphan": 18.10,
    "pairs/pet_mct": 7.22,
    "pairs/oct_retina": 10.0,
}
"""With the gain of version 0.2 in dB, which none may fall far below."""
_SCORED_IN_FOREGROUND = "mri_3t_epi_sphere", "mri_brain_fmri", "mri_spine_epi"


@dataclass(frozen=True)
class Pair:
    inputs: list[eaad.Volume]
    partners: list[np.ndarray]
    """For each input, the same object with independent noise."""
    scored: np.ndarray
    own_share: float = 0.5
    """Of the variance of their difference, the input's."""

    def gain(self, *results: np.ndarray) -> float:
        """In dB; NaN where the estimated error is not positive."""
        apart, left = (self._distance(each) for each in ([one.data for one in self.inputs], results))
        error = left - (1 - self.own_share) * apart
        return float(10 * np.log10(self.own_share * apart / error)) if error > 0 else np.nan

    @property
    def noise(self) -> np.ndarray:
        """As strong as an input's."""
        return (self.inputs[0].data - self.partners[0]) * np.float32(self.own_share**0.5)

    def _distance(self, volumes: Sequence[np.ndarray]) -> float:
        pairs = zip(volumes, self.partners, strict=True)
        return float(np.mean([np.square((one - other)[self.scored], dtype=float) for one, other in pairs]))


def read_pair(data: Path, name: str) -> Pair:
    def read(part: str, stem: str = name) -> eaad.Volume:
        volume = eaad.read(data / f"{stem}_{part}.nii.gz")
        return volume.with_data(volume.data.astype(np.float32))

    if name.endswith("ct_mayo_soft"):
        # A quarter dose was made from the full one. This mixture of the two shares no noise with it.
        noisy, full = read("noisy"), read("ref").data
        body = [ndimage.binary_fill_holes(each > -500) for each in ndimage.gaussian_filter(full, (1, 1, 0)).T]
        return Pair([noisy], [full - (noisy.data - full) / 3], np.transpose(body), 0.75)
    if name.endswith("oct_retina"):
        # An average of many scans, which is taken for the truth. It matches the middle one only.
        noisy, average = read("noisy"), read("ref").data
        return Pair([noisy], [average], np.broadcast_to(np.arange(5) == 2, noisy.data.shape), 1.0)
    a, b = read("a"), read("b")
    scored = np.ones(a.data.shape, bool)
    if name.startswith("pairs"):
        scored = read("mask", name.replace("interference", "flair")).data > 0
    elif name.endswith(_SCORED_IN_FOREGROUND):
        mean = ndimage.gaussian_filter((a.data + b.data) / 2, 1.5)
        scored = (mean > 0.15 * np.percentile(mean, 99)) & (a.data != 0) & (b.data != 0)
    return Pair([a, b], [b.data, a.data], scored)
