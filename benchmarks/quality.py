"""Error, speed and memory of `eaad denoise`, told nothing, beside peers that are given every advantage.

BM4D is told the true noise level. The other peers are tried at several settings, and the clean volume picks
the best of them for each case.
"""

from __future__ import annotations

import importlib.util
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr, run_command

VOLUMES = {"BrainWeb": BRAINWEB, "tooth": TOOTH, "abdominal CT": "ct_abdomen_3mm.nii.gz"}
PERCENTS = (3, 9, 15)
SIDE = 64

Trials = Iterator[np.ndarray]


def bm4d(noisy: np.ndarray, level: float) -> Trials:
    from bm4d import bm4d

    yield bm4d(noisy, level)


def non_local_means(noisy: np.ndarray, level: float) -> Trials:
    from dipy.denoise.nlmeans import nlmeans

    # DIPY averages squares, which biases values near zero; lifting the data gains it up to 6 dB.
    lift = 10_000
    settings = [("classic", 3, factor) for factor in (0.85, 1, 1.2, 1.5)]
    for method, radius, factor in (*settings, ("classic", 4, 1), ("blockwise", 3, 0.7)):
        yield nlmeans(noisy + lift, level * factor, block_radius=radius, rician=False, method=method) - lift


def total_variation(noisy: np.ndarray, level: float) -> Trials:
    from skimage.restoration import denoise_tv_chambolle

    for factor in (0.35, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5):
        yield denoise_tv_chambolle(noisy, weight=level * factor)


def itk_diffusion(noisy: np.ndarray, level: float) -> Trials:
    import SimpleITK as sitk

    filters = sitk.CurvatureAnisotropicDiffusion, sitk.GradientAnisotropicDiffusion
    for diffuse, conductance in itertools.product(filters, (1.5, 3, 6)):
        image = sitk.GetImageFromArray(noisy)
        for _ in range(round(5 + 0.7 * level)):
            image = diffuse(image, timeStep=0.0625, conductanceParameter=conductance, numberOfIterations=1)
            yield sitk.GetArrayFromImage(image)


def gaussian_blur(noisy: np.ndarray, level: float) -> Trials:
    from scipy.ndimage import gaussian_filter

    for deviation in np.arange(0.4, 2.05, 0.1):
        yield gaussian_filter(noisy, deviation)


def blind(noisy: np.ndarray, level: float) -> Trials:
    yield eaad.denoise(noisy)


def told(method: str) -> Callable[[np.ndarray, float], Trials]:
    return lambda noisy, level: iter([eaad.denoise(noisy, method, noise="gaussian", noise_level=level)])


OURS = "eaad denoise"
PEERS = {
    "BM4D": bm4d,
    "DIPY non-local means": non_local_means,
    "scikit-image TV": total_variation,
    "SimpleITK diffusion": itk_diffusion,
    "Gaussian blur": gaussian_blur,
}
ENGINES = {method: told(method) for method in ("dct-nlm", "dct", "guided-nlm")}


def centre(volume: np.ndarray) -> np.ndarray:
    return volume[tuple(slice((size // 2) - SIDE // 2, (size // 2) + SIDE // 2) for size in volume.shape)]


def with_noise(clean: np.ndarray, percent: int) -> np.ndarray:
    return (clean + np.random.default_rng(percent).normal(0, 2.55 * percent, clean.shape)).astype(np.float32)


def print_scores(title: str, scores: dict[str, dict[str, float]], names: list[str]) -> None:
    table = np.array([[row[name] for name in names] for row in scores.values()])
    rows = zip([*scores, "mean"], [*table, table.mean(axis=0)], strict=True)
    print_table(title, ["case", *names], [[case, *(f"{each:.2f}" for each in row)] for case, row in rows])


def measure_error(bench: Bench) -> float | None:
    """Returns BM4D's least time for a voxel, in seconds."""
    peers = dict(PEERS)
    if not importlib.util.find_spec("bm4d"):
        print("BM4D is left out: it is not installed. For non-commercial use, pip install bm4d")
        del peers["BM4D"]
    scores: dict[str, dict[str, float]] = {}
    bm4d_seconds = []
    for (volume, file), percent in itertools.product(VOLUMES.items(), PERCENTS):
        clean = centre(bench.grey(file))
        noisy, row = with_noise(clean, percent), scores.setdefault(f"{volume}, {percent}%", {})
        for name, trials in {OURS: blind, **peers, **ENGINES}.items():
            start = time.perf_counter()
            row[name] = max(psnr(clean, result) for result in trials(noisy, 2.55 * percent))
            if name == "BM4D":
                bm4d_seconds.append((time.perf_counter() - start) / clean.size)
    print_scores(f"PSNR in dB on the central {SIDE}³ voxels, under Gaussian noise", scores, [OURS, *peers])
    print_scores("eaad's engines, told the noise level", scores, list(ENGINES))
    return min(bm4d_seconds, default=None)


def measure_clean(bench: Bench) -> None:
    volumes = {name: bench.grey(file) for name, file in VOLUMES.items()}
    with np.errstate(divide="ignore"):
        rows = [[name, f"{psnr(clean, eaad.denoise(clean)):.1f}"] for name, clean in volumes.items()]
    print_table("Whole volumes with no noise added", ["volume", "PSNR of the result against the input"], rows)


def measure_cost(bench: Bench, bm4d_seconds: float | None) -> None:
    noisy = with_noise(bench.grey(BRAINWEB), 9)
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.nrrd"), Path(folder, "out.nrrd")
        eaad.write(source, noisy)
        runs = [run_command("denoise", source, result, "--force", "--quiet") for _ in range(3)]
    seconds, peak = map(min, zip(*runs, strict=True))
    rows = [
        ["seconds", f"{seconds:.2f}"],
        ["µs a voxel", f"{1e6 * seconds / noisy.size:.3f}"],
        ["peak memory, MB", f"{peak / 1e6:.0f}"],
        ["250 MB + 32 bytes a voxel, MB", f"{250 + 32 * noisy.size / 1e6:.0f}"],
    ]
    if bm4d_seconds:
        rows.append(["BM4D's µs a voxel, on its fastest crop", f"{1e6 * bm4d_seconds:.1f}"])
        rows.append(["times faster than BM4D", f"{bm4d_seconds * noisy.size / seconds:.0f}"])
    print_table("The whole command on all of BrainWeb, 9% noise", ["", OURS], rows)


def main(bench: Bench) -> None:
    bm4d_seconds = measure_error(bench)
    measure_clean(bench)
    measure_cost(bench, bm4d_seconds)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
