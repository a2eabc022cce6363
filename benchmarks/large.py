"""Volumes larger than the memory cap, beside the same run in memory. Needs 20 GB of disk, 14 of memory."""

from __future__ import annotations

import filecmp
import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import BRAINWEB, Bench, print_table, run_command

CASES = (
    ("diffuse", (180, 216, 180), None),
    ("diffuse", (360, 432, 450), "400MB"),
    ("diffuse", (640, 640, 640), "2GB"),
    ("diffuse", (1024, 1024, 1024), "2GB"),
    ("denoise", (360, 432, 450), "400MB"),
)


def tiled(brain: np.ndarray, shape: tuple[int, int, int], folder: Path) -> Path:
    """Noisy BrainWeb, repeated to fill the shape, as raw uint16."""
    path, random = folder / "in_{}x{}x{}_uint16.raw".format(*shape), np.random.default_rng(0)
    rows, columns = np.ix_(np.arange(shape[1]) % brain.shape[1], np.arange(shape[0]) % brain.shape[2])
    with path.open("wb") as file:
        for z in range(shape[2]):
            noise = 180 * random.standard_normal(shape[1::-1], np.float32)
            file.write((1000 + 10 * brain[z % len(brain)][rows, columns] + noise).astype("<u2").data)
    return path


def main(bench: Bench) -> None:
    brain, rows = bench.grey(BRAINWEB).T, []
    for command, shape, cap in CASES:
        with tempfile.TemporaryDirectory(dir=bench.out) as name:
            folder, voxels = Path(name), math.prod(shape)
            source, whole, parts = tiled(brain, shape, folder), folder / "whole.nrrd", folder / "parts.nrrd"
            if voxels < 1e8:  # compile first
                run_command(command, source, "-", "--quiet")
            seconds, peak = run_command(command, source, whole, "--quiet")
            row = [
                f"`{command}`",
                "×".join(map(str, shape)),
                f"{seconds:.1f}",
                f"{seconds / voxels * 1e9:.0f}",
                f"{peak / 1e6:.0f}",
            ]
            if cap:
                capped, peak = run_command(command, source, parts, "--quiet", "--max-memory", cap)
                same = "yes" if filecmp.cmp(whole, parts, shallow=False) else "NO"
                row += (
                    cap,
                    f"{capped:.1f} ({capped / seconds:.2f}×)",
                    f"{capped / voxels * 1e9:.0f}",
                    f"{peak / 1e6:.0f}",
                    same,
                )
            rows.append(row + [""] * (10 - len(row)))
    headings = (
        "command",
        "shape",
        "in memory, s",
        "ns a voxel",
        "peak MB",
        "cap",
        "in slabs, s",
        "ns a voxel",
        "peak MB",
        "same bytes",
    )
    print_table("Larger than memory", headings, rows)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
