"""Small inputs that recreate faults reported of denoisers, each with the figure that shows it mended."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import eaad


def denoised(volume: Any, **options: Any) -> np.ndarray:
    return eaad.denoise(volume, **options).data


@dataclass(frozen=True)
class Case:
    file: str
    figure: str
    measure: Callable[[np.ndarray, np.ndarray], float]
    """Of a volume, given the truth."""
    least: float = -np.inf
    most: float = np.inf
    coils: int | None = None

    @property
    def mark(self) -> str:
        if np.isfinite(self.least) and np.isfinite(self.most):
            return f"{self.least:g} to {self.most:g}"
        return f"≥ {self.least:g}" if np.isfinite(self.least) else f"≤ {self.most:g}"


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(found - truth))))


def central_error(found: np.ndarray, truth: np.ndarray) -> float:
    centre = _distances(truth.shape) < 9
    return error(found[centre], truth[centre])


def mean_shift(found: np.ndarray, truth: np.ndarray) -> float:
    return float(100 * (found.mean() / truth.mean() - 1))


def faintest_marker(found: np.ndarray, truth: np.ndarray) -> float:
    return float(found[truth == truth.max()].min())


def lost_zeros(found: np.ndarray, truth: np.ndarray) -> float:
    return np.count_nonzero(found[truth == 0])


def mp2rage_fluid(found: np.ndarray, truth: np.ndarray) -> float:
    return float(found[(truth < 150) & (_distances(truth.shape) < 24)].mean())


def multicoil_fluid(found: np.ndarray, truth: np.ndarray) -> float:
    return float(found[abs(truth - 30) < 5].mean())


def flicker(found: np.ndarray, truth: np.ndarray) -> float:
    return float(found[truth < 260].mean(axis=0).std())


def dimmest_spots(found: np.ndarray, truth: np.ndarray) -> float:
    above = truth - truth.min()
    peaks = (above == ndimage.maximum_filter(above, 3)) & (above > 1)
    around = ndimage.maximum_filter(peaks & (above < 1.1 * above[peaks].min()), 5)
    return float(100 * (found - truth.min())[around].sum() / above[around].sum())


def _distances(shape: tuple[int, ...]) -> np.ndarray:
    """From the centre, in voxels."""
    return np.sqrt(sum(each**2 for each in np.ix_(*(np.arange(size) - (size - 1) / 2 for size in shape))))


CASES = (
    Case("ultrasound.tif", "error; a blur reaches 5.7", error, most=5.7),
    Case("gfactor.nii.gz", "error in the centre", central_error, most=4.5),
    Case("gamma_speckle.nii.gz", "change of the mean, %", mean_shift, -1, 1),
    Case("ct_markers.nii.gz", "faintest marker; truly 3071", faintest_marker, least=2900),
    Case("hot_pixels.tif", "error; a median reaches 3.3", error, most=3.3),
    Case("row_noise.tif", "error; a blur reaches 1.8", error, most=1.8),
    Case("skull_stripped.nii.gz", "zeros that are lost", lost_zeros, most=0),
    Case("mp2rage.nii.gz", "fluid; truly 91", mp2rage_fluid, 85, 125),
    Case("multicoil.nii.gz", "fluid with 8 coils given; truly 30", multicoil_fluid, 27, 33, coils=8),
    Case("fmri.nii.gz", "deviation of dark tissue over time", flicker, most=4),
    Case("smfish.tif", "% of the dimmest spots' light", dimmest_spots, least=75),
)


def case_rows(folder: Path) -> Iterator[list[str]]:
    for case in CASES:
        noisy = eaad.read(folder / case.file)
        truth = eaad.read(folder / f"{case.file.partition('.')[0]}_truth.nii.gz").data.astype(float)
        result = denoised(noisy, **{"coils": case.coils} if case.coils else {})
        before, after = (case.measure(each.astype(float), truth) for each in (noisy.data, result))
        verdict = "pass" if case.least <= after <= case.most else "FAIL"
        yield [case.file, case.figure, f"{before:.4g}", f"{after:.4g}", case.mark, verdict]
