"""Time, memory and error of the whole `eaad denoise` command at each quality, beside BM4D."""

from __future__ import annotations

import importlib.util
import tempfile
import time
from pathlib import Path

import eaad
from benchmarks.common import BRAINWEB, Bench, print_table, psnr, run_command
from benchmarks.quality import OURS, bm4d, with_noise

PERCENT = 9


def main(bench: Bench) -> None:
    clean = bench.grey(BRAINWEB)
    noisy, found, peaks = with_noise(clean, PERCENT), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.nrrd"), Path(folder, "out.nrrd")
        eaad.write(source, noisy)
        for quality in OURS:
            runs = [run_command("denoise", source, result, "-fq", "--quality", quality) for _ in range(4)]
            seconds, peak = map(min, zip(*runs, strict=True))
            found[quality], peaks[quality] = (
                (psnr(clean, eaad.read(result).data), seconds),
                f"{peak / 1e6:.0f}",
            )
    if importlib.util.find_spec("bm4d"):
        start = time.perf_counter()
        denoised = next(bm4d(noisy, 2.55 * PERCENT))
        found["BM4D, told the level"] = psnr(clean, denoised), time.perf_counter() - start
    else:
        print("BM4D is left out: it is not installed. For non-commercial use, pip install bm4d")
    slowest = max(seconds for _, seconds in found.values())
    rows = [
        [name, f"{decibels:.2f}", f"{seconds:.2f}", f"{slowest / seconds:.1f}×", peaks.get(name, "")]
        for name, (decibels, seconds) in found.items()
    ]
    headings = ["", "PSNR, dB", "s", "against the slowest", "peak MB"]
    print_table(f"All of BrainWeb, {PERCENT}% noise", headings, rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
