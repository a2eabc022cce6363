"""Checks of real scans that need no truth.

A map must be smooth, must not change when the volume is cropped, and must rise as variances add when noise is
added. And a result must keep the local means of its input.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad

SCANS = (
    "t1_mprage_philips",
    "t1_gre_uih",
    "flair_stroke",
    "ct_abdomen_1mm",
    "microct_bone",
    "fluor_nuclei",
    "pet_nema",
)
HEADINGS = [
    "",
    "95th over 5th percentile",
    "largest step",
    "change after a crop",
    "with noise added",
    "local means, %",
]
_CROP = np.s_[11:, :8:-1, 3:]
_BOX = 16


def map_rows(data: Path, only: str) -> Iterator[list[str]]:
    for name in (each for each in SCANS if only in each):
        scan = eaad.read(data / "scans" / f"{name}.nii.gz")
        values = scan.data.astype(np.float32)
        heights = values - np.percentile(values, 1)
        body = ndimage.gaussian_filter(heights, 3) > 0.3 * np.percentile(heights, 90)
        tissue = ndimage.binary_erosion(body, iterations=6, border_value=1) & (values != 0)
        result, levels = _denoised(scan.with_data(values))
        logs, added = np.log2(levels), float(np.median(levels[tissue]))
        cropped = np.log2(_denoised(scan.with_data(values[_CROP]))[1])
        more = values + added * np.random.default_rng(0).standard_normal(values.shape, np.float32) * (
            values != 0
        )
        figures = (
            2 ** np.ptp(np.percentile(logs[tissue], (5, 95))),
            2 ** max(np.percentile(_steps(logs, tissue, axis), 99.9) for axis in range(3)),
            2 ** np.percentile(abs(cropped - logs[_CROP])[tissue[_CROP]], 95),
            np.median((_denoised(scan.with_data(more))[1] / np.hypot(levels, added))[tissue]),
            100
            * np.percentile(abs(_box_means(result - values) / _box_means(heights).clip(1e-9))[tissue], 95),
        )
        yield [name, *(f"{each:.2f}" for each in figures)]


def sphere_row(data: Path) -> list[str]:
    """The share of the grain that is left in the hot spheres and around them, and how that mean changed."""
    scan = eaad.read(data / "scans" / "pet_nema.nii.gz")
    before, after = scan.data.astype(np.float32), eaad.denoise(scan).data
    smooth = ndimage.gaussian_filter(before, 1.5)
    usual = np.median(smooth[smooth > 0.05 * smooth.max()])
    spheres = ndimage.binary_erosion(smooth > smooth.max() / 2)
    around = ndimage.binary_erosion(abs(smooth / usual - 1) < 0.6, iterations=4)
    grains = [np.square(each - ndimage.median_filter(each, 3)) for each in (before, after)]
    left = (np.sqrt(grains[1][part].mean() / grains[0][part].mean()) for part in (spheres, around))
    return [
        "pet_nema",
        *(f"{each:.0%}" for each in left),
        f"{after[around].mean() / before[around].mean() - 1:+.2%}",
    ]


def _denoised(scan: eaad.Volume) -> tuple[np.ndarray, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        result = eaad.denoise(scan, bias="keep", save_noise_map=(path := Path(folder, "map.nrrd")))
        return result.data, eaad.read(path).data.clip(1e-9)


def _steps(logs: np.ndarray, tissue: np.ndarray, axis: int) -> np.ndarray:
    """Between voxels that are four apart."""
    logs, tissue = (np.moveaxis(each, axis, 0) for each in (logs, tissue))
    return abs(logs[4:] - logs[:-4])[tissue[4:] & tissue[:-4]]


def _box_means(values: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(values, _BOX)
