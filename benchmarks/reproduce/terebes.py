"""Terebes's Table 1 on seven faulted blocks for each class of noise, and a real seismic cube."""

import importlib.util

import numpy as np

import eaad
from benchmarks.common import Bench, print_table, psnr
from eaad.jobs.diffusion import Diffusion
from eaad.metrics import evaluate
from eaad.pictures.figures import picture
from eaad.running.filtering import Filtering
from eaad.running.job import SideOutput
from eaad.running.settings import Settings
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import ArraySource, as_volume
from eaad_filters.compiler.fields import U
from eaad_filters.solver.run import Run

BLOCKS = 7
CLASSES = (30, 40), (50, 60)
# Method, preset, and the most steps to try.
FILTERS = {
    "Perona-Malik": ("perona-malik", None, {"iters": 30, "dt": 0.05}),
    "SFPD": (None, "sfpd", {}),
    "directional, as stated": (None, "terebes", {"iters": 15}),
    "directional, shared thresholds": ("directional", None, {"iters": 60}),
}
PAPER = [
    ["17.25 / 0.880", "22.68 / 0.961", "26.45 / 0.983", "27.22 / 0.986", ""],
    ["13.90 / 0.721", "20.98 / 0.939", "24.80 / 0.976", "25.20 / 0.978", ""],
]
PAPER_VBM3D = 27.14, 24.31
CROP = np.s_[37:85, 37:85, 5:53]


class BestStep(SideOutput):
    """The paper gives no stopping times, so each filter is scored at the step nearest to the truth."""

    every = 1

    def __init__(self, clean: np.ndarray) -> None:
        self.clean, self.score, self.volume, self.step = clean, -np.inf, clean, 0

    def stepped(self, run: Run) -> None:
        volume = np.concatenate(list(run.scene.planes(U.name))).T
        if (score := psnr(self.clean, volume)) > self.score:
            self.score, self.volume, self.step = score, volume, run.step


def best_steps(clean: np.ndarray, noisy: np.ndarray) -> dict[str, BestStep]:
    found = {name: BestStep(clean) for name in FILTERS}
    for name, how in FILTERS.items():
        source = ArraySource(as_volume(noisy), "the block")
        Filtering(Diffusion.choose(*how), source, Settings((0, 255)), side_outputs=[found[name]]).to_volume()
    return found


def block(seed: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    clean = phantom("faulted-blocks", seed=seed).data
    return clean, add_noise(clean, "gaussian", level, seed=seed)


def table_1(bench: Bench) -> None:
    rows = []
    for number, (low, high) in enumerate(CLASSES):
        scores, steps = [], []
        for seed, level in enumerate(np.linspace(low, high, BLOCKS), number * BLOCKS):
            clean, noisy = block(seed, level)
            found = best_steps(clean, noisy)
            volumes = {"noisy": noisy} | {name: best.volume for name, best in found.items()}
            scores.append(
                [(s.psnr, s.ssim) for s in (evaluate(clean, v, data_range=255) for v in volumes.values())]
            )
            steps.append([best.step for best in found.values()])
        rows.append([f"σ {low} to {high}", *(f"{a:.2f} / {b:.3f}" for a, b in np.mean(scores, axis=0))])
        rows.append(["the paper", *PAPER[number]])
        rows.append(["best step, median", "", *np.median(steps, axis=0).astype(int)])
    print_table("Terebes, Table 1: mean PSNR in dB / SSIM of seven blocks", ["", "noisy", *FILTERS], rows)
    volumes = {"clean": clean, **volumes}
    with picture(bench.out / "terebes_blocks.png", True, (10, 3.8)) as figure:
        for axes, (title, volume) in zip(figure.subplots(2, 3).flat, volumes.items(), strict=True):
            axes.imshow(volume[:, volume.shape[1] // 2].T, vmin=0, vmax=255)
            axes.set_title(title)
            axes.set_axis_off()


def against_bm4d() -> None:
    if not importlib.util.find_spec("bm4d"):
        print("\nBM4D, which stands in for VBM3D, is left out: pip install bm4d")
        return
    import bm4d

    rows = []
    for number, (ends, vbm3d) in enumerate(zip(CLASSES, PAPER_VBM3D, strict=True)):
        level = sum(ends) / 2
        clean, noisy = (each[CROP] for each in block(number * BLOCKS + BLOCKS // 2, level))
        scores = [psnr(clean, noisy), *(best.score for best in best_steps(clean, noisy).values())]
        scores.append(psnr(clean, bm4d.bm4d(noisy, level)))
        rows.append([f"σ {level:g}", *(f"{score:.2f}" for score in scores), vbm3d])
    print_table(
        "BM4D for VBM3D, given the noise level. It is slow, so: PSNR on 48³ voxels of one block a class",
        ["", "noisy", *FILTERS, "BM4D", "the paper's VBM3D"],
        rows,
    )


def field_data(bench: Bench) -> None:
    cube = bench.grey("seismic_field3d.npy")
    results = {
        "Perona-Malik": eaad.diffuse(cube, "perona-malik"),
        "directional, as stated": eaad.diffuse(cube, preset="terebes"),
        "directional, shared thresholds": eaad.diffuse(cube, "directional"),
    }
    middle, reach = np.median(cube), 3 * cube.std()
    with picture(bench.out / "terebes_seismic.png", True, (11, 8)) as figure:
        panels = figure.subplots(2, 4)
        for (upper, lower), (title, result) in zip(panels.T, {"input": cube, **results}.items(), strict=True):
            upper.imshow(result[5].T - middle, vmin=-reach, vmax=reach, aspect="auto")
            upper.set_title(title)
            if result is not cube:
                lower.imshow((cube - result)[5].T, vmin=-reach / 2, vmax=reach / 2, aspect="auto")
                lower.set_title("removed, doubled")
        for axes in panels.flat:
            axes.set_axis_off()
    removed = [f"{np.var(cube - result) / cube.var():.1%}" for result in results.values()]
    print_table("The real seismic cube: share of its variance removed", list(results), [removed])


def main(bench: Bench) -> None:
    table_1(bench)
    against_bm4d()
    field_data(bench)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
