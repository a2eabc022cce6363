"""Rings and stripes: what remains, what removing them costs, and which scans get a hint.

The peers are algotom and pystripe (`pip install algotom pystripe`), each at the best of several settings,
and told the centre or the direction. A peer that is not installed is left out.
"""

from __future__ import annotations

import functools
import importlib.util
import time
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr
from eaad_filters.core.grid import Grid
from eaad_filters.noise.repair.patterns import patterns_seen, remove_rings, remove_stripes
from eaad_filters.solver.greyscale import RESULT, enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene

Filter = Callable[[np.ndarray], np.ndarray]

STEPS = {"rings": remove_rings, "stripes": remove_stripes}
REAL_RINGS = "scans/synchrotron_ct_rings.nii.gz"
REAL_AXIS = 64, 64
NUCLEI = "scans/fluor_nuclei.nii.gz"
SIGMA = 8


def scene_of(volume: np.ndarray) -> MemoryScene:
    return MemoryScene(Grid(volume.shape), 1, input=volume.T)


def removed(volume: np.ndarray, pattern: str) -> np.ndarray:
    scene = scene_of(volume)
    scale = enter_grey_levels(scene)
    STEPS[pattern](scene)
    return np.concatenate(list(scene.stream(scale.result(scene), RESULT))).T


def denoised(volume: np.ndarray, remove: str | None = None) -> np.ndarray:
    return eaad.denoise(volume, remove=remove or (), threads=1)


def peers(pattern: str, centre: tuple[int, int] | None = None) -> dict[str, Filter]:
    """Filters of one plane [y, x]."""
    if not importlib.util.find_spec("algotom" if pattern == "rings" else "pystripe"):
        return {}
    if pattern == "stripes":
        from pystripe.core import filter_streaks

        def streaks(plane: np.ndarray, sigma: int, level: int) -> np.ndarray:
            # It takes logarithms, and returns 16-bit counts.
            return filter_streaks(np.maximum(plane + 20, 1) * 100, [sigma, sigma], level) / 100 - 20

        settings = [(sigma, level) for sigma in (2, 8, 32) for level in (2, 3, 4)]
        return {f"pystripe {s}, {n}": functools.partial(streaks, sigma=s, level=n) for s, n in settings}
    from algotom.post.postprocessing import remove_ring_based_fft, remove_ring_based_wavelet_fft

    def rings(plane: np.ndarray, function: Filter) -> np.ndarray:
        # It wants the axis in the middle of a square, and zeroes the corners.
        half = int(0.85 * max(plane.shape))
        pads = [(half - at, half + at + 1 - size) for at, size in zip(centre[::-1], plane.shape, strict=True)]
        window = tuple(slice(pad[0], pad[0] + size) for pad, size in zip(pads, plane.shape, strict=True))
        return function(np.pad(plane, pads, "edge"))[window]

    functions = {f"algotom FFT {u}": functools.partial(remove_ring_based_fft, u=u) for u in (10, 30)}
    for level in (2, 4):
        functions[f"algotom wavelet {level}"] = functools.partial(remove_ring_based_wavelet_fft, level=level)
    return {name: functools.partial(rings, function=each) for name, each in functions.items()}


def by_plane(function: Filter, volume: np.ndarray) -> np.ndarray:
    return np.array([function(plane) for plane in volume.T], np.float32).T


def ring_profiles(volume: np.ndarray, side: int) -> np.ndarray:
    """[radius, z] of the narrow things on a quarter of each circle, by the median, which resists edges."""
    angles = np.radians(90 * side + np.linspace(-45, 45, 64))
    radii = np.arange(3, 60, 0.5)[:, None]
    places = [REAL_AXIS[0] + radii * np.cos(angles), REAL_AXIS[1] + radii * np.sin(angles)]
    polar = np.stack([ndimage.map_coordinates(plane, places) for plane in np.moveaxis(volume, 2, 0)], -1)
    return np.median(polar - ndimage.median_filter(polar, (19, 1, 1)), axis=1)


def ring_measures(volume: np.ndarray) -> dict[str, np.ndarray]:
    """A wire beside the axis fills whole quarters in half the planes, and is measured as rings there."""
    quarters = np.array([ring_profiles(volume, side) for side in range(4)])
    return {
        "whole circles": np.median(quarters, axis=0),
        "quarters, planes without the wire": quarters[..., np.r_[:40, 90:100]],
        "quarters, all planes": quarters,
    }


def real_rings(bench: Bench) -> None:
    volume = bench.grey(REAL_RINGS)
    before = ring_measures(volume)
    results = {"denoise": denoised(volume), "--remove rings": denoised(volume, "rings")}
    results |= {name: denoised(by_plane(peer, volume)) for name, peer in peers("rings", REAL_AXIS).items()}
    rows = []
    for name, result in results.items():
        after = ring_measures(result)
        rows.append(
            (name, *(f"{np.sum(after[n] * each) / np.sum(each**2):.0%}" for n, each in before.items()))
        )
    print_table("Real rings that remain", ("", *before), rows)
    print(f"\nThe removal adds {time_share(volume, 'rings'):.2f} of the time.")
    draw(
        bench,
        "real_rings",
        [{"input": volume[..., z], **{n: r[..., z] for n, r in results.items()}} for z in (25, 90)],
    )


def simulations(bench: Bench) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The name, the option, the truth and the pattern, all [x, y, z]."""
    rng = np.random.default_rng(11)
    brain = bench.grey(BRAINWEB)[:, 18:198, 70:94] * 0.8 + 20
    nuclei = ndimage.gaussian_filter(bench.grey(NUCLEI), 1)[..., 8:32] * 2
    x, y, _ = np.indices(brain.shape)
    radius = np.hypot(x - 84, y - 96)

    def profile(across: np.ndarray, width: float) -> np.ndarray:
        values = ndimage.gaussian_filter(rng.normal(size=(300, 24)), (width, 0))
        return ndimage.map_coordinates(values / values.std(), [across, np.indices(across.shape)[2]], order=1)

    yield "rings", "rings", brain, 8 * profile(radius, 0.5)
    yield "half rings", "rings", brain, 8 * np.where(x > 84, profile(radius, 0.5), profile(radius, 0.5))
    yield "offsets of rows", "stripes", brain, 6 * profile(y, 0)
    yield "ripple", "stripes", brain, 8 * np.sin(y * 1.1 + rng.uniform(0, 7, 24))
    curtains = ndimage.gaussian_filter(rng.normal(size=brain.shape), (40, 0.8, 0))
    yield "curtaining", "stripes", brain, 8 * curtains / curtains.std()
    for name, truth in (("brain", brain), ("nuclei", nuclei)):
        yield (
            f"streaky light, {name}",
            "stripes",
            truth,
            truth * 0.12 * profile(np.indices(truth.shape)[1], 1),
        )
        absorbed = np.zeros(truth.shape)
        places = rng.integers(0, truth.shape, (truth.shape[1] // 2, 3)) // (2, 1, 1)
        absorbed[tuple(places.T)] = rng.uniform(2, 7, len(places))
        light = np.exp(-np.cumsum(ndimage.gaussian_filter(absorbed, 1.3), axis=0))
        yield f"cast shadows, {name}", "stripes", truth, truth * (light - 1)


def simulated(bench: Bench) -> None:
    rows, pictures = [], []
    for name, option, truth, pattern in simulations(bench):
        noisy = with_noise(truth + pattern)
        results = {"denoise": denoised(noisy), "--remove": denoised(noisy, option)}
        settings = peers(option, (84, 96))
        if settings:
            best = max(settings, key=lambda n: psnr(truth[..., ::6], by_plane(settings[n], noisy[..., ::6])))
            results[best] = denoised(by_plane(settings[best], noisy))
        # Against the denoised volume without a pattern, so that the denoiser's own bias does not count.
        plain = denoised(with_noise(truth))
        cells = [
            f"{np.sum((each - plain) * pattern) / np.sum(pattern**2):.0%}, {psnr(truth, each):.1f} dB"
            for each in results.values()
        ]
        rows.append((name, *cells, *([best] if settings else ["", ""]), f"{time_share(noisy, option):.2f}"))
        pictures.append({name: noisy[..., 12], **{n: each[..., 12] for n, each in results.items()}})
    headings = "", "denoise", "with --remove", "peer, then denoise", "peer's setting", "time added"
    print_table("Simulated patterns: what remains, and the PSNR", headings, rows)
    draw(bench, "simulated_patterns", pictures)


def without_pattern(bench: Bench) -> None:
    rows = []
    for name in (
        BRAINWEB,
        TOOTH,
        *(f"clean/{path.name}" for path in sorted(bench.data.glob("clean/*.nii.gz"))),
    ):
        truth = bench.grey(name)
        truth = truth[..., truth.shape[2] // 2 - 8 : truth.shape[2] // 2 + 8]
        noisy = with_noise(truth)
        plain = psnr(truth, denoised(noisy))
        costs = [plain - psnr(truth, denoised(noisy, option)) for option in STEPS]
        rows.append((name, *(f"{cost:.2f}" for cost in costs)))
    for path in sorted(bench.data.glob("repeats/*_a.nii.gz")) + sorted(bench.data.glob("pairs/*_a.nii.gz")):
        if not any(pattern in path.name for pattern in ("synchrotron", "interference")):
            a, b = (
                eaad.read(str(path).replace("_a.", end)).data.astype(np.float32) for end in ("_a.", "_b.")
            )
            # The other scan's noise is independent, so its variance can be taken off.
            plain, *errors = (
                np.mean((denoised(a, each) - b) ** 2) - np.var(a - b) / 2 for each in (None, *STEPS)
            )
            rows.append((path.name, *(f"{10 * np.log10(error / plain):.2f}" for error in errors)))
    print_table("The cost in dB where there is no pattern", ("", *STEPS), rows)


def hints(bench: Bench) -> None:
    rows, seconds = [], []
    suffixes = ".gz", ".nrrd", ".nhdr", ".mha", ".tif", ".npy", ".sgy"
    paths = sorted(
        path for path in bench.data.rglob("*") if path.suffix in suffixes or path.name == "dicom_ct"
    )
    for path in paths:
        data, seen = eaad.read(path).data, set()
        for frame in np.moveaxis(data.reshape(*data.shape[:3], -1), 3, 0):
            scene = scene_of(frame)
            enter_grey_levels(scene)
            start = time.process_time()
            seen.update(patterns_seen(scene))
            seconds.append(time.process_time() - start)
        rows += [(path.name, ", ".join(sorted(seen)))] * bool(seen)
    times = f"median {1000 * np.median(seconds):.0f} ms, at most {1000 * max(seconds):.0f} ms"
    print_table(f"Hints among {len(paths)} files ({times})", ("", "hint"), rows)


def with_noise(volume: np.ndarray) -> np.ndarray:
    return (volume + np.random.default_rng(5).normal(0, SIGMA, volume.shape)).astype(np.float32)


def time_share(volume: np.ndarray, option: str) -> float:
    """Processor time of the removal over that of `denoise`, each the best of two."""

    def seconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    works = (lambda: removed(volume, option)), (lambda: denoised(volume))
    removing, denoising = (min(seconds(work), seconds(work)) for work in works)
    return removing / denoising


def draw(bench: Bench, name: str, columns: list[dict[str, np.ndarray]]) -> None:
    figure = Figure((3.2 * len(columns), 3.2 * len(columns[0])), layout="tight")
    for axes, planes in zip(figure.subplots(len(columns[0]), len(columns)).T, columns, strict=True):
        low, high = np.percentile(next(iter(planes.values())), [1, 99])
        for each, (title, plane) in zip(axes, planes.items(), strict=True):
            each.imshow(plane.T, cmap="gray", vmin=low, vmax=high)
            each.set(title=title, xticks=[], yticks=[])
    figure.savefig(bench.out / f"{name}.png")


def main() -> None:
    bench = Bench.from_arguments(__doc__)
    for measure in (real_rings, simulated, without_pattern, hints):
        measure(bench)


if __name__ == "__main__":
    main()
