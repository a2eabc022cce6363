"""Whether `--quality best` invents structure in pure noise, or erases faint spots that `standard` keeps."""

from __future__ import annotations

import numpy as np
from PIL import Image
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, Bench, print_table

QUALITIES = "standard", "best"
SIDE, LEVEL = 96, 10
SPOTS = {"spots, 2 voxels wide": 2, "spots, 4 voxels wide": 4}
"""Widths at half height."""
HEIGHTS = 1, 2, 4
"""In standard deviations of the noise."""
PLACES = np.s_[8::16, 8::16, 16::16]


def bumps(width: float) -> tuple[np.ndarray, np.ndarray]:
    """A lattice of spots; and each one's height."""
    peaks = np.zeros((SIDE,) * 3, np.float32)
    peaks[PLACES] = np.resize(HEIGHTS, len(peaks[PLACES]))[:, None, None]
    spots = ndimage.gaussian_filter(peaks, width / 2.355)
    return spots * (LEVEL * max(HEIGHTS) / spots.max()), peaks[PLACES]


def main(bench: Bench) -> None:
    noise = np.random.default_rng(0).normal(0, LEVEL, (SIDE,) * 3).astype(np.float32)
    grounds = {"flat": np.full_like(noise, 128), "brain": bench.grey(BRAINWEB)[42:138, 60:156, 50:146]}
    plain = {
        (name, quality): eaad.denoise(ground + noise, quality=quality)
        for name, ground in grounds.items()
        for quality in QUALITIES
    }
    left = [(plain["flat", quality] - 128) / LEVEL for quality in QUALITIES]
    rows = [
        [name, f"{each.std():.3f}", f"{abs(each).max():.2f}"]
        for name, each in zip(QUALITIES, left, strict=True)
    ]
    print_table("What is left of pure noise, over its level", ["", "root mean square", "highest"], rows)
    sheet, rows = [[grounds["flat"], 128 + noise, *(plain["flat", quality] for quality in QUALITIES)]], []
    for name, ground in grounds.items():
        for label, width in SPOTS.items():
            spots, heights = bumps(width)
            results = [eaad.denoise(ground + spots + noise, quality=quality) for quality in QUALITIES]
            sheet.append([ground + spots, ground + spots + noise, *results])
            kept = [
                (result - plain[name, quality])[PLACES] / (LEVEL * heights)
                for quality, result in zip(QUALITIES, results, strict=True)
            ]
            cells = [
                " / ".join(f"{each[heights == height].mean():.0%}" for each in kept) for height in HEIGHTS
            ]
            rows.append([f"{label}, {name}", *cells])
    print_table(
        "The height that is kept, standard / best", ["", *(f"{each} σ high" for each in HEIGHTS)], rows
    )
    planes = np.block([[volume[:, :, SIDE // 2] for volume in row] for row in sheet])
    Image.fromarray(np.uint8((128 + 2.5 * (planes - 135)).clip(0, 255)).repeat(3, 0).repeat(3, 1)).save(
        bench.out / "invention.png"
    )
    print(f"invention.png in {bench.out} shows the truth, the input, standard and best.")


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
