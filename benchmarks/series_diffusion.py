"""The diffusion tensor's anisotropy and mean diffusivity after denoising."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad
from benchmarks.common import print_table
from benchmarks.series_peers import Denoise

LABELS = "brainweb_crisp_resampled180.nii.gz"
_FLUID, _GREY, _WHITE = 1, 2, 3
_DIRECTIONS = 30


def fit_tensors(
    series: np.ndarray, b_values: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fractional anisotropy, and mean diffusivity in µm²/ms, by least squares on the logarithms."""
    pairs = np.einsum("n,ni,nj->nij", b_values / 1000, directions, directions).reshape(-1, 9)
    design = np.c_[-pairs, np.ones(len(pairs))]
    fitted = np.log(series.clip(series.max() / 1e3)) @ np.linalg.pinv(design).T
    mean = fitted[..., [0, 4, 8]].mean(axis=-1)
    squares = np.square(fitted[..., :9]).sum(axis=-1)
    return np.sqrt(1.5 * (1 - 3 * mean**2 / squares.clip(1e-12)).clip(0, 2 / 3)), mean


def simulate(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The series at 2 mm, its b-values, directions and tissue. Fibres follow the white matter's surface."""
    labels = labels[10:106, 60:156, 80:104]
    fluid, grey, white = (
        (labels == each).reshape(48, 2, 48, 2, 12, 2).mean(axis=(1, 3, 5)) for each in (_FLUID, _GREY, _WHITE)
    )
    random = np.random.default_rng(2)
    drift = ndimage.gaussian_filter(random.standard_normal((*white.shape, 3)), (5, 5, 5, 0))
    fibres = np.cross(np.stack(np.gradient(ndimage.gaussian_filter(white, 2)), axis=3) + 1e-3, drift)
    fibres /= np.linalg.norm(fibres, axis=3, keepdims=True)
    heights, turns = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS, np.arange(_DIRECTIONS) * 2.39996
    rings = np.sqrt(1 - heights**2)
    directions = np.r_[[[1, 0, 0]], np.c_[rings * np.cos(turns), rings * np.sin(turns), heights]]
    b = np.r_[0, np.ones(_DIRECTIONS)]
    series = np.multiply.outer(fluid, 200 * np.exp(-3 * b)) + np.multiply.outer(grey, 120 * np.exp(-0.8 * b))
    series += 100 * white[..., np.newaxis] * np.exp(-b * (0.35 + 1.25 * (fibres @ directions.T) ** 2))
    return series.astype(np.float32), 1000 * b, directions, grey + white > 0.9


def measure_tensors(data: Path, methods: Mapping[str, Denoise]) -> None:
    truth, b_values, directions, tissue = simulate(eaad.read(data / LABELS).data)
    true_maps, rows = fit_tensors(truth, b_values, directions), []
    for ratio in (20, 10):
        noisy = eaad.add_noise(eaad.Volume.from_array(truth), "rician", 100 / ratio, seed=ratio)
        for name, denoise in {"before": lambda series: series.data, **methods}.items():
            result = denoise(noisy)
            gain = 10 * np.log10(
                np.mean((noisy.data - truth)[tissue] ** 2) / np.mean((result - truth)[tissue] ** 2)
            )
            maps = fit_tensors(result, b_values, directions)
            errors = (
                np.sqrt(np.mean((each - true)[tissue] ** 2))
                for each, true in zip(maps, true_maps, strict=True)
            )
            rows.append([ratio, name, f"{gain:.2f}", *(f"{each:.4f}" for each in errors)])
    headings = ["SNR at b = 0", "", "gain in dB", "anisotropy", "diffusivity, µm²/ms"]
    print_table("Simulated diffusion MRI: root mean square errors in grey and white matter", headings, rows)


def draw_real(series: eaad.Volume, stem: Path, methods: Mapping[str, Denoise], picture: Path) -> None:
    """Anisotropy, one volume, and what was removed from it, with no noise added."""
    from matplotlib.figure import Figure

    b_values, directions = np.loadtxt(stem.with_suffix(".bval")), np.loadtxt(stem.with_suffix(".bvec")).T
    results = {"before": series.data, **{name: denoise(series) for name, denoise in methods.items()}}
    figure, z = Figure(figsize=(4 * len(results), 13), layout="constrained"), series.data.shape[2] // 2
    noisy = series.data[:, :, z]
    head, top = noisy[..., 0] > 0.1 * np.percentile(noisy[..., 0], 99), np.percentile(noisy[..., 5], 99.5)
    for column, (name, result) in zip(figure.subplots(3, len(results)).T, results.items(), strict=True):
        result = result[:, :, z]
        images = head * fit_tensors(result, b_values, directions)[0], result[..., 5], (noisy - result)[..., 5]
        for axes, image, window in zip(
            column, images, ((0, 0.9), (0, top), (-top / 8, top / 8)), strict=True
        ):
            axes.imshow(image.T, cmap="gray", clim=window, origin="lower")
            axes.set_axis_off()
        column[0].set_title(name)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=90)
    print(f"\nThe real diffusion series is drawn in {picture}.")
