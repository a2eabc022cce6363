"""Every method on crops of several kinds of data and noise, beside a Gaussian blur and ITK at their best."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import SimpleITK
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr
from eaad.api.denoise import denoise
from eaad.jobs.diffusion import Diffusion
from eaad.running.filtering import Filtering
from eaad.running.job import SideOutput
from eaad.running.settings import Settings
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import ArraySource, as_volume
from eaad_filters.compiler.fields import U
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.run import Run

SIDE = 64
MOST_STEPS = 100
BLURS = np.arange(0.3, 2.55, 0.05)
CONDUCTANCES = 0.5, 1, 2, 4, 8
ITK_STEP = 1 / 16  # its stable limit in 3D
# A search ends after this many steps that each fall short of a gain of this many dB.
PATIENCE, LEAST_GAIN = 4, 0.002


def cases(bench: Bench) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Name, clean crop and noisy crop. Each whole volume is scaled to 0..255."""

    def crop(volume: np.ndarray, *corner: int) -> np.ndarray:
        return volume[tuple(slice(start, start + SIDE) for start in corner)]

    brain, tooth = crop(bench.grey(BRAINWEB), 20, 70, 70), crop(bench.grey(TOOTH), 20, 15, 70)
    for name, clean, kind, level in (
        ("brain, Rician 3%", brain, "rician", 0.03 * 255),
        ("brain, Gaussian 9%", brain, "gaussian", 0.09 * 255),
        ("brain, speckle 0.25", brain, "speckle", 0.25),
        ("tooth, Poisson 6", tooth, "poisson", 6),
        ("tooth, impulses 10%", tooth, "salt-pepper", 0.1),
        ("vessels, Gaussian 9%", crop(bench.grey("aneurism.nrrd"), 96, 96, 128), "gaussian", 0.09 * 255),
        ("layers, Gaussian 16%", phantom("faulted-blocks", (SIDE,) * 3, seed=0).data, "gaussian", 0.16 * 255),
    ):
        yield name, clean, add_noise(clean, kind, level, seed=0)


def has_peaked(scores: list[float]) -> bool:
    return (
        len(scores) > PATIENCE and max(scores[-PATIENCE:]) < max(scores[:-PATIENCE]) + PATIENCE * LEAST_GAIN
    )


class ScoreEveryStep(SideOutput):
    every = 1

    def __init__(self, clean: np.ndarray) -> None:
        self.clean, self.scores = clean, []

    def stepped(self, run: Run) -> None:
        result = np.concatenate(list(run.scene.planes(U.name))).T * run.scale.step + run.scale.low
        self.scores.append(psnr(self.clean, result))
        if has_peaked(self.scores):
            run.stopped = "peaked"


def best_steps(method: str, clean: np.ndarray, noisy: np.ndarray) -> tuple[float, int]:
    scoring, job = ScoreEveryStep(clean), Diffusion.choose(method, None, {"iters": MOST_STEPS})
    Filtering(job, ArraySource(as_volume(noisy), method), Settings(), side_outputs=[scoring]).to_volume()
    return max(scoring.scores), int(np.argmax(scoring.scores))


def itk_scores(clean: np.ndarray, noisy: np.ndarray, conductance: float) -> Iterable[float]:
    image, scores = SimpleITK.GetImageFromArray(noisy), []
    while len(scores) < MOST_STEPS and not has_peaked(scores):
        image = SimpleITK.CurvatureAnisotropicDiffusion(image, ITK_STEP, conductance, numberOfIterations=1)
        scores.append(psnr(clean, SimpleITK.GetArrayViewFromImage(image)))
    return scores


def measure(clean: np.ndarray, noisy: np.ndarray) -> tuple[dict[str, str], dict[str, str]]:
    """One column of the table at the defaults, and one of that at the best number of steps."""
    blur = max(psnr(clean, ndimage.gaussian_filter(noisy, width)) for width in BLURS)
    itk = max(itertools.chain.from_iterable(itk_scores(clean, noisy, each) for each in CONDUCTANCES))

    def marked(score: float) -> str:
        return f"**{score:.1f}**" if score > max(blur, itk) else f"{score:.1f}"

    defaults = {
        "noisy": f"{psnr(clean, noisy):.1f}",
        "Gaussian blur, best width": f"{blur:.1f}",
        "ITK curvature, best settings": f"{itk:.1f}",
        "`eaad denoise`": marked(psnr(clean, denoise(noisy))),
    }
    best = {}
    for method in method_names():
        defaults[f"`{method}`"] = marked(psnr(clean, eaad.diffuse(noisy, method)))
        if find_method(method).iterations > 1:
            score, steps = best_steps(method, clean, noisy)
            best[f"`{method}`"] = f"{marked(score)} ({steps})"
    return defaults, best


def main(bench: Bench) -> None:
    columns = {name: measure(clean, noisy) for name, clean, noisy in cases(bench)}
    titles = "At the defaults", "At the best number of steps, which is in brackets"
    for title, table in zip(titles, zip(*columns.values(), strict=True), strict=True):
        rows = [(row, *(column[row] for column in table)) for row in table[0]]
        print_table(f"{title}: PSNR in dB, bold where it beats the blur and ITK", ("", *columns), rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
