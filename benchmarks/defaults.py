"""What each method gains with no flags, on whole volumes with 7% Gaussian noise."""

from __future__ import annotations

import eaad
from benchmarks.common import BRAINWEB, TOOTH, Bench, print_table, psnr
from eaad_filters.methods.registry import method_names


def main(bench: Bench) -> None:
    gains: dict[str, list[str]] = {name: [] for name in method_names()}
    for file in (BRAINWEB, TOOTH):
        clean = eaad.read(bench.data / file)
        noisy = eaad.add_noise(clean, "gaussian", "7%", seed=0)
        for name, row in gains.items():
            row.append(
                f"{psnr(clean.data, eaad.diffuse(noisy, name).data) - psnr(clean.data, noisy.data):.1f}"
            )
    rows = [(f"`{name}`", *row) for name, row in gains.items()]
    print_table("PSNR gained with no flags, in dB", ("method", "BrainWeb", "tooth"), rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
