"""How well `denoise` finds the noise, picks a number of steps, spares clean data and meets Table 1."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr
from benchmarks.reproduce import _table1
from eaad.api.denoise import denoise, measure_noise
from eaad.jobs.denoising.job import Denoising
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad_filters.compiler.fields import U
from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.noise.risk import MOST_STEPS
from eaad_filters.solver.greyscale import enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import EveryStep, Run
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.timeloop import evolve

PERCENTAGES = (2, 5, 9, 15)
KINDS = ("gaussian", "rician", "poisson", "speckle", "salt-pepper")


def level_of(kind: str, percent: float) -> float:
    """The level that gives the brightest voxels this standard deviation, or hits this share of the voxels."""
    share = percent / 100
    return {"poisson": 255 * share**2, "speckle": share, "salt-pepper": share}.get(kind, 255 * share)


def found_over_true(noisy: np.ndarray, kind: str, level: float) -> str:
    (found,) = measure_noise(noisy)
    if found.kind == kind:
        return f"{found.level / level - 1:+.1%}"
    comparable = {kind, found.kind} == {"gaussian", "rician"}
    return f"{found.kind}, {found.level / level - 1:+.1%}" if comparable else found.kind


def levels(volumes: dict[str, np.ndarray]) -> Iterator[list[str]]:
    for name, clean in volumes.items():
        for kind in KINDS:
            wanted = [level_of(kind, percent) for percent in PERCENTAGES]
            cells = [found_over_true(add_noise(clean, kind, each, seed=0), kind, each) for each in wanted]
            yield [name, kind, *cells]
        wanted = [level_of("gaussian", percent) for percent in PERCENTAGES]
        stored = (add_noise(clean, "gaussian", each, seed=0, clip=(0, 255), dtype="uint8") for each in wanted)
        yield [name, "gaussian, clipped to uint8", *map(found_over_true, stored, ["gaussian"] * 4, wanted)]
        smooth = ndimage.gaussian_filter(
            np.random.default_rng(0).standard_normal(clean.shape, np.float32), 0.7
        )
        cells = [found_over_true(clean + each / smooth.std() * smooth, "gaussian", each) for each in wanted]
        yield [name, "gaussian, blurred by 0.7 voxels", *cells]


def steps_and_loss(name: str, clean: np.ndarray, noisy: np.ndarray) -> tuple[int, int, float]:
    """The steps chosen, the best number, and the decibels between them."""

    def start() -> Run:
        scene = MemoryScene(Grid(noisy.shape), input=noisy.T)
        return Run(scene, enter_grey_levels(scene))

    blind, swept, scores = start(), start(), []

    def score(scene: Scene) -> float:
        return psnr(clean.T, scene.whole(U.name) * blind.scale.step + blind.scale.low)

    def look(run: Run) -> None:
        scores.append(score(run.scene))
        if run.step > 1.2 * np.argmax(scores) + 3:
            run.stopped = "past the best"

    chosen = Denoising.choose(name).perform(blind)["iterations"]
    method = find_method(name)
    swept.watchers.append(EveryStep(look))
    evolve(swept, method, method.resolve({"iters": MOST_STEPS}, swept.scene.grid))
    return chosen, int(np.argmax(scores)), max(scores) - score(blind.scene)


def stopping(volumes: dict[str, np.ndarray]) -> Iterator[list[str]]:
    crops = [
        volume[tuple(slice(n // 2 - 32, n // 2 + 32) for n in volume.shape)] for volume in volumes.values()
    ]
    cases = [(crop, add_noise(crop, "gaussian", level, seed=0)) for crop in crops for level in (7.65, 38.25)]
    diffusions = [name for name in method_names() if isinstance(find_method(name), Method)]
    whole = [
        (each, add_noise(each, "gaussian", level, seed=0))
        for each in volumes.values()
        for level in (7.65, 38.25)
    ]
    for label, name, chosen in [
        ("eaad, whole volumes", "eaad", whole),
        *((name, name, cases) for name in diffusions),
    ]:
        yield [label, *("{} ({}): {:.2f}".format(*steps_and_loss(name, *case)) for case in chosen)]


def clean_input(volumes: dict[str, np.ndarray]) -> Iterator[list[str]]:
    phantoms = {name: phantom(name).data for name in ("head", "vessels", "marschner-lobb", "faulted-blocks")}
    for name, clean in (volumes | phantoms).items():
        result, (found,) = denoise(clean), measure_noise(clean)
        same = np.array_equal(result, clean)
        yield [
            name,
            found.kind,
            "unchanged" if same else f"{psnr(clean, result, float(np.ptp(clean))):.1f} dB",
        ]


def table_1(clean: np.ndarray) -> Iterator[list[str]]:
    for kind in _table1.NOISES:
        noisy = _table1.corrupt(clean, kind)
        (found,) = measure_noise(noisy)
        errors = (_table1.score(clean, each).mse for each in (noisy, denoise(noisy)))
        paper = (_table1.PAPER[row][kind][0] for row in ("srnrad", "ornrad", "eaad"))
        yield [kind, f"{found.kind} {found.level:.3g}", *(f"{each:.1f}" for each in (*errors, *paper))]


def main(bench: Bench) -> None:
    volumes = {"BrainWeb": bench.grey(BRAINWEB), "tooth": bench.grey(TOOTH)}
    headings = ["volume", "noise", *(f"{percent}%" for percent in PERCENTAGES)]
    print_table("Error of the level, and the kind where another was found", headings, levels(volumes))
    noisy, start = add_noise(volumes["BrainWeb"], "rician", 20, seed=0), time.process_time()
    measure_noise(noisy, threads=1)
    print(f"\nMeasuring BrainWeb, from an array, takes {time.process_time() - start:.2f} s of one core.")
    print_table("Clean input", ["volume", "found", "result"], clean_input(volumes))
    headings = ["noise", "found", "noisy", "denoise", "paper: SRNRAD", "ORNRAD", "edge-aware"]
    print_table("MSE beside Hossain and Möller's Table 1", headings, table_1(volumes["BrainWeb"]))
    headings = ["method", *(f"{name} {percent}%" for name in volumes for percent in (3, 15))]
    print_table("Steps chosen (best): dB lost, on central 64³ blocks", headings, stopping(volumes))


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
