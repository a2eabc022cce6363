"""The share of the machine that this process was granted."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


other_processes: dict[int, float] = {}
"""Those that work for this one, and the share of their memory that counts against its cap."""


def default_threads() -> int:
    """The least of CPU affinity, cgroup quota, SLURM_CPUS_PER_TASK and OMP_NUM_THREADS."""
    limits = [_usable_cores()]
    for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"):
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name].split(",")[0]))
    for folder in _cgroups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)


def default_memory() -> int:
    """The least of the machine's memory, the cgroup's limit and SLURM's grant."""
    limits = [_machine_memory()]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        cores = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "1")
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * 2**20 * int(cores))
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def resident_bytes() -> int:
    """What this process holds now, after the allocator has given back what it can."""
    import ctypes

    import psutil

    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
    total = psutil.Process().memory_info().rss
    for number, share in list(other_processes.items()):
        with suppress(psutil.Error):
            total += int(psutil.Process(number).memory_info().rss * share)
    return total


def resident_bound() -> int:
    """No less than `resident_bytes`. Where the system keeps a peak, it spares psutil's import."""
    if os.name != "posix" or other_processes:
        return resident_bytes()
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def parse_bytes(text: str) -> int:
    """4GB is 4·10⁹ bytes; 4GiB, and 4G as in SLURM, are 4·2³⁰."""
    match = re.fullmatch(r"\s*(\d{1,15}\.?\d*|\.\d+)\s*(?:([kmgt])(i?b)?|b)?\s*", text.lower())
    if not match:
        raise ValueError(f"{text!r} is no size; write it like 400MB or 4GB")
    base = 1000 if match[3] == "b" else 1024
    return int(float(match[1]) * base ** ("kmgt".index(match[2]) + 1 if match[2] else 0))


def show_bytes(count: float) -> str:
    for unit, size, least in (("TB", 1e12, 1e12), ("GB", 1e9, 1e9), ("MB", 1e6, 1e7)):
        if count >= least:
            return f"{count / size:.4g} {unit}"
    return f"{count:,.0f} bytes"


def _machine_memory() -> int:
    with suppress(AttributeError, OSError, ValueError):  # where it works, it spares psutil's import
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    import psutil

    return psutil.virtual_memory().total


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    process = psutil.Process()  # macOS has no affinity
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in version 2 and version 1."""
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = CGROUP_ROOT / (controllers and controller), Path(group.lstrip("/"))
                yield from (root / each for each in (own, *own.parents))
