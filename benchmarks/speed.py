"""Speed and memory of every diffusion method on BrainWeb, beside SimpleITK, MedPy and a plain copy."""

from __future__ import annotations

import functools
import tempfile
import time
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from medpy.filter.smoothing import anisotropic_diffusion

import eaad
from benchmarks.common import BRAINWEB, Bench, best_time, print_table, run_command
from eaad.jobs.diffusion import Diffusion
from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.greyscale import enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.run import Run
from eaad_formats.core.resources import default_threads

ITERATIONS = 25
ROUNDS = 4


def main(bench: Bench) -> None:
    volume = eaad.read(bench.data / BRAINWEB)
    # With noise, so that no method gains from the empty background.
    noise = np.random.default_rng(0).normal(0, 0.07 * 255, volume.data.shape[::-1])
    planes = (volume.data.T + noise).astype(np.float32)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(default_threads())
    curvature, gradient = (
        best_time(functools.partial(peer, sitk.GetImageFromArray(planes), 0.0625, 3.0, 1, ITERATIONS), 2)
        / ITERATIONS
        for peer in (sitk.CurvatureAnisotropicDiffusion, sitk.GradientAnisotropicDiffusion)
    )
    one_iteration(planes, curvature, gradient)
    with tempfile.TemporaryDirectory() as folder:
        eaad.write(Path(folder, "in.nrrd"), volume.with_data(planes.T))
        whole_command(Path(folder), planes.size, curvature)
        every_method(Path(folder), planes, curvature, gradient)


def time_method(
    planes: np.ndarray, name: str, threads: int, spacing=(1, 1, 1), **given
) -> tuple[float, float]:
    """Seconds of the set-up, and of one step with its estimates: the best of three runs' means."""
    method, grid = find_method(name), Grid.relative(planes.shape[::-1], spacing)
    steps, set_ups, means = given.pop("iters", ITERATIONS), [], []
    for _ in range(3):
        scene = MemoryScene(grid, threads, input=planes)
        enter_grey_levels(scene)
        marks = [time.perf_counter()]
        values = {**given, "iters": steps + 1}
        Diffusion(method, values).perform(Run(scene, progress=functools.partial(_mark, marks)))
        means.append((marks[-1] - marks[1]) / steps)
        set_ups.append(max(marks[1] - marks[0] - means[-1], 0))
    return min(set_ups), min(means)


def _mark(marks: list[float], fraction: float) -> None:
    marks.append(time.perf_counter())


def one_iteration(planes: np.ndarray, curvature: float, gradient: float) -> None:
    threads, spare = default_threads(), planes.copy()
    variants = {
        "eaad": (threads, {}),
        "eaad, 1 thread": (1, {}),
        "eaad, order 4": (threads, {"order": 4}),
        "eaad, spacing 1 × 1.2 × 2": (threads, {"spacing": (1, 1.2, 2)}),
    }
    # In turns, so that a slow spell of a shared machine falls on all of them.
    rounds = [
        {name: time_method(planes, "eaad", count, **given)[1] for name, (count, given) in variants.items()}
        for _ in range(ROUNDS)
    ]
    times = {
        **{name: min(each[name] for each in rounds) for name in variants},
        "SimpleITK curvature diffusion": curvature,
        "SimpleITK gradient diffusion": gradient,
        "MedPy diffusion (1 thread)": best_time(lambda: anisotropic_diffusion(planes, 5), 2) / 5,
        "a copy of the volume (1 thread)": best_time(lambda: np.copyto(spare, planes), 20),
    }
    rows = [(name, f"{seconds * 1e3:.1f}", f"{curvature / seconds:.1f}×") for name, seconds in times.items()]
    print_table("One iteration", ("", "ms", "against SimpleITK curvature"), rows)
    print(f"\n{threads} threads are {times['eaad, 1 thread'] / times['eaad']:.2f}× as fast as one.")


def whole_command(folder: Path, voxels: int, curvature: float) -> None:
    command = "diffuse", folder / "in.nrrd", folder / "out.nrrd", "--force", "--quiet"
    cache = {"EAAD_CACHE_DIR": str(folder / "cache")}
    runs = {
        "first run, compiling": run_command(*command, **cache),
        "warm": min(run_command(*command, **cache) for _ in range(5)),
    }
    rows = [
        (name, f"{seconds:.2f}", f"{ITERATIONS * curvature / seconds:.1f}×", f"{peak / 1e6:.0f}")
        for name, (seconds, peak) in runs.items()
    ]
    rows.append(("`eaad --help`", f"{min(run_command('--help')[0] for _ in range(5)):.2f}", "", ""))
    headings = "", "s", f"against {ITERATIONS} SimpleITK iterations", "peak MB"
    print_table(f"The whole command, {ITERATIONS} iterations", headings, rows)
    print(f"\n250 MB + 12 bytes a voxel is {250 + 12 * voxels / 1e6:.0f} MB.")


def every_method(folder: Path, planes: np.ndarray, curvature: float, gradient: float) -> None:
    """Memory is the growth of the peak from half the volume to all of it, with float32 input."""
    eaad.write(folder / "half.nrrd", planes[: len(planes) // 2].T)
    rows = []
    for name in method_names():
        if not find_method(name).stable_step:
            continue
        set_up, step = time_method(planes, name, default_threads(), iters=5)
        options = folder / "out.nrrd", "--method", name, "--iters", 2, "--force", "--quiet"
        half, whole = (
            min(run_command("diffuse", folder / source, *options)[1] for _ in range(2))
            for source in ("half.nrrd", "in.nrrd")
        )
        ratios = f"{gradient / step:.1f}×", f"{curvature / step:.1f}×", f"{set_up / gradient:.1f}"
        rows.append((f"`{name}`", f"{step * 1e3:.1f}", *ratios, f"{(whole - half) / (planes.size / 2):.0f}"))
    headings = (
        "method",
        "ms a step",
        "against gradient",
        "against curvature",
        "set-up, in gradient iterations",
        "bytes a voxel",
    )
    print_table("Every method, beside SimpleITK's two diffusions", headings, rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
