"""Times all of `eaad.evaluate` against scikit-image's SSIM alone, and compares their values."""

import numpy as np
from skimage.metrics import structural_similarity

from benchmarks.common import BRAINWEB, Bench, best_time, print_table
from eaad.metrics import evaluate
from eaad.simulation.added_noise import add_noise


def main(bench: Bench) -> None:
    clean = bench.grey(BRAINWEB)
    noisy = add_noise(clean, "gaussian", "9%", seed=0)
    # Each library gets float32 in the memory order that suits it.
    first, second = np.ascontiguousarray(clean.T), np.ascontiguousarray(noisy.T)
    ways = {
        "scikit-image, SSIM": lambda: structural_similarity(
            first, second, gaussian_weights=True, use_sample_covariance=False, data_range=255
        ),
        "eaad, five metrics, one thread": lambda: evaluate(first.T, second.T, threads=1).ssim,
        "eaad, five metrics, all threads": lambda: evaluate(first.T, second.T).ssim,
    }
    measured = {name: (way(), best_time(way)) for name, way in ways.items()}
    peer = measured["scikit-image, SSIM"][1]
    rows = [
        (name, f"{ssim:.6f}", f"{seconds:.3f}", f"{peer / seconds:.1f}×")
        for name, (ssim, seconds) in measured.items()
    ]
    print_table("SSIM on BrainWeb", ("", "SSIM", "seconds", "speed"), rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
