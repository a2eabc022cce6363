"""What the measurements share: their folders, the volumes, timing and tables."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import eaad
from eaad_formats.core.resources import default_threads

BRAINWEB = "brainweb_t1_pn0_resampled180.nii.gz"
TOOTH = "tooth.nhdr"


@dataclass(frozen=True)
class Bench:
    data: Path
    out: Path
    """For pictures and other by-products."""

    @classmethod
    def from_arguments(cls, description: str | None) -> Bench:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real volumes")
        parser.add_argument("--out", type=Path, default=Path("out"), help="where pictures go")
        arguments = parser.parse_args()
        if not arguments.data.is_dir():
            parser.error(
                f"{arguments.data} is not a folder; docs/benchmarks.md lists the volumes it must hold"
            )
        arguments.out.mkdir(parents=True, exist_ok=True)
        print(f"eaad {eaad.__version__} on {processor()}, {default_threads()} threads")
        return cls(arguments.data, arguments.out)

    def grey(self, name: str) -> np.ndarray:
        """A volume's voxels [x, y, z] as float32, scaled to fill 0..255."""
        data = eaad.read(self.data / name).data.astype(np.float32)
        return (data - data.min()) * np.float32(255 / (data.max() - data.min()))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.processor()


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time in seconds: other load only ever adds to it."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run_command(*arguments: object, **environment: str) -> tuple[float, int]:
    """Wall seconds and peak resident bytes of one `eaad` command."""
    # A child starts with its parent's peak, so a small process stands between them.
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [
        sys.executable,
        "-c",
        measure,
        str(Path(sys.executable).with_name("eaad")),
        *map(str, arguments),
    ]
    seconds, peak = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024)


def psnr(truth: np.ndarray, found: np.ndarray, peak: float = 255.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean(np.square(found - truth, dtype=np.float64))))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the manual."""
    print(f"\n### {title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
