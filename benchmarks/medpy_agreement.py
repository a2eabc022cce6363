"""Perona-Malik against MedPy's, an independent implementation of the same scheme."""

import functools

import numpy as np

import eaad
from benchmarks.common import BRAINWEB, Bench, best_time, print_table
from eaad.simulation.added_noise import add_noise

STEPS, K, DT = 10, 40, 0.1


def main(bench: Bench) -> None:
    from medpy.filter.smoothing import anisotropic_diffusion

    noisy = add_noise(bench.grey(BRAINWEB), "gaussian", "7%", seed=0)
    rows = []
    for name, data in ("volume", noisy), ("slice", noisy[:, :, 90]):
        for option, diffusivity in (1, "exponential"), (2, "rational"):
            settings = {"iters": STEPS, "dt": DT, "k": K, "diffusivity": diffusivity}
            ours = functools.partial(eaad.diffuse, data, "perona-malik", intensity_range=(0, 255), **settings)
            theirs = functools.partial(anisotropic_diffusion, data, STEPS, K, DT, option=option)
            gap = np.abs(ours() - theirs()).max()
            rows.append([name, diffusivity, f"{gap:.1e}", f"{best_time(theirs, 1) / best_time(ours):.1f}×"])
    print_table(
        f"Perona-Malik against MedPy on BrainWeb with 7% noise ({STEPS} steps of {DT}, k = {K})",
        ["data", "diffusivity", "largest difference, grey levels", "faster, whole call"],
        rows,
    )


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
