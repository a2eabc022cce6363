"""Whole `diffuse` and `denoise` commands, first and warm: now, as AVX2 code, and in the latest release."""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

from benchmarks.common import print_table, run_command
from eaad_filters.compiler.jit.processor import fitting_lanes

RELEASE = "f6cc814"
AVX2 = {"NUMBA_CPU_NAME": "haswell"}
"""The release knows only this name for EAAD_CPU."""

_FIRST_RUNS, _WARM_RUNS = 2, 12


def has_avx512() -> bool:
    """Only then is AVX2 code both runnable and other than the processor's own."""
    return fitting_lanes() == 16


def unpack_release(folder: Path) -> dict[str, str] | None:
    """The environment in which `eaad` runs the release's code, if the repository holds it."""
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
    except (OSError, subprocess.CalledProcessError):
        print(f"\nCommit {RELEASE} is not here, so the release is left out.")
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    roots = (folder / name for name in ("", "filters", "io_formats", "configs"))
    return {"PYTHONPATH": os.pathsep.join(map(str, roots))}


def whole_commands(folder: Path, peer_seconds: float) -> None:
    """`folder` holds in.nrrd, and `peer_seconds` is what SimpleITK takes for 25 iterations."""
    versions: dict[str, dict[str, str]] = {"now": {}}
    if release := unpack_release(folder / "release"):
        versions["release"] = release
    if has_avx512():
        versions |= {f"{name}, AVX2": given | AVX2 for name, given in versions.items()}
    for command in ("diffuse", "denoise"):
        first, warm = measure(command, folder, versions)
        rows = []
        for name in versions:
            old = name.replace("now", "release")
            gains = [f"{each[old][0] / each[name][0]:.2f}×" if old in each else "" for each in (warm, first)]
            peer = f"{peer_seconds / warm[name][0]:.1f}×"
            seconds = f"{warm[name][0]:.2f}", f"{first[name][0]:.2f}"
            rows.append((name, *seconds, *gains, peer, f"{warm[name][1] / 1e6:.0f}"))
        headings = "", "warm s", "first run s", "warm, against the release", "first, against the release"
        headings += "against 25 SimpleITK iterations", "peak MB"
        print_table(f"The whole `eaad {command}`", headings, rows)


def measure(command: str, folder: Path, versions: dict[str, dict[str, str]]) -> tuple[dict, dict]:
    """Each version's best first and warm run. They take turns, so that a slow spell falls on all of them."""

    def run(name: str, first: bool) -> tuple[float, int]:
        cache = folder / f"cache of {name}"
        if first:
            shutil.rmtree(cache, ignore_errors=True)
        # As after `pip install`, Python's own bytecode is ready from the second run on.
        python = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
        arguments = command, folder / "in.nrrd", folder / "out.nrrd", "--force", "--quiet"
        return run_command(*arguments, EAAD_CACHE_DIR=str(cache), **python, **versions[name])

    def best(rounds: int, first: bool) -> dict[str, tuple[float, int]]:
        runs = [{name: run(name, first) for name in versions} for _ in range(rounds)]
        return {name: min(each[name] for each in runs) for name in versions}

    return best(_FIRST_RUNS, True), best(_WARM_RUNS, False)
