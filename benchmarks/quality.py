"""The error of `eaad denoise` at each quality, told nothing, beside peers that are given every advantage.

BM4D is told the true noise level. The other peers are tried at several settings, and the clean volume picks
the best of them for each case.
"""

from __future__ import annotations

import importlib.util
import itertools
from collections.abc import Callable, Iterator

import numpy as np

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr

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


def blind(quality: str) -> Callable[[np.ndarray, float], Trials]:
    return lambda noisy, level: iter([eaad.denoise(noisy, quality=quality)])


def told(method: str) -> Callable[[np.ndarray, float], Trials]:
    return lambda noisy, level: iter([eaad.denoise(noisy, method, noise="gaussian", noise_level=level)])


OURS = {quality: blind(quality) for quality in ("fast", "standard", "best")}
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


def measure_error(bench: Bench) -> None:
    peers = dict(PEERS)
    if not importlib.util.find_spec("bm4d"):
        print("BM4D is left out: it is not installed. For non-commercial use, pip install bm4d")
        del peers["BM4D"]
    scores: dict[str, dict[str, float]] = {}
    for (volume, file), percent in itertools.product(VOLUMES.items(), PERCENTS):
        clean = centre(bench.grey(file))
        noisy, row = with_noise(clean, percent), scores.setdefault(f"{volume}, {percent}%", {})
        for name, trials in (OURS | peers | ENGINES).items():
            row[name] = max(psnr(clean, result) for result in trials(noisy, 2.55 * percent))
    print_scores(f"PSNR in dB on the central {SIDE}³ voxels, under Gaussian noise", scores, [*OURS, *peers])
    print_scores("eaad's engines, told the noise level", scores, list(ENGINES))


def measure_clean(bench: Bench) -> None:
    volumes = {name: bench.grey(file) for name, file in VOLUMES.items()}
    with np.errstate(divide="ignore"):
        rows = [[name, f"{psnr(clean, eaad.denoise(clean)):.1f}"] for name, clean in volumes.items()]
    print_table("Whole volumes with no noise added", ["volume", "PSNR of the result against the input"], rows)


def main(bench: Bench) -> None:
    measure_error(bench)
    measure_clean(bench)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
