import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support.process import EAAD
from support.volumes import noisy_layers, random_volume

import eaad
from eaad.running import placement
from eaad.storage.capped_scene import CappedScene
from eaad.storage.slabs import SlabPlan, advance_slab
from eaad.storage.workers import LocalWorkers
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, widened
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_formats.core import resources

DATA = noisy_layers((20, 18, 45))[0]
DATA[3, 4, 20:23] = np.nan


@pytest.fixture
def thin_slabs(cli, monkeypatch):
    """Slabs of seven planes and three steps a pass, for runs that give --max-memory."""
    monkeypatch.setattr(placement, "_OVERHEAD", 10**11)
    monkeypatch.setattr(placement, "default_memory", lambda: 10**12)
    monkeypatch.setattr(LocalWorkers, "budget", lambda self: 10**9)
    monkeypatch.setattr(SlabPlan, "thickness", lambda self, times: 7)
    monkeypatch.setattr(SlabPlan, "best_steps", lambda self: 3)

    def compare(command, source, suffix, *options):
        (whole,) = cli(command, source, f"whole{suffix}", *options, "--report", "-").json
        (parts,) = cli(
            command, source, f"parts{suffix}", *options, "--max-memory", "1GB", "--report", "-"
        ).json
        assert (whole["storage"], parts["storage"]) == ("memory", "slabs")
        assert Path(f"parts{suffix}").read_bytes() == Path(f"whole{suffix}").read_bytes()
        assert parts["volumes"] == whole["volumes"]

    return compare


@pytest.mark.parametrize(
    "method", [name for name in method_names() if not find_method(name).whole_volume_bytes]
)
def test_every_method_gives_the_same_bytes_in_slabs(thin_slabs, method):
    eaad.write("in.nrrd", DATA)
    thin_slabs(
        "diffuse", "in.nrrd", ".nrrd", "--method", method, "--iters", min(find_method(method).iterations, 4)
    )


@pytest.mark.parametrize("suffix", [".nii.gz", ".tif", ".mrc", ".mha"])
def test_a_masked_series_streams_through_each_format(thin_slabs, suffix):
    series = np.nan_to_num(DATA if suffix == ".mrc" else np.stack([DATA, DATA[::-1]], -1)).astype(np.int16)
    eaad.write(f"in{suffix}", series)
    eaad.write("mask.nrrd", (random_volume(DATA.shape) > 30).astype(np.uint8))
    thin_slabs("diffuse", f"in{suffix}", suffix, "--mask", "mask.nrrd", "--tolerance", 5, "--dtype", "same")


def test_a_trace_is_the_same_in_slabs(thin_slabs, cli):
    eaad.write("in.nrrd", DATA)
    options = "--iters", 4, "--trace", "-", "--reference", "in.nrrd", "--force"
    assert (
        cli("diffuse", "in.nrrd", "o.nrrd", *options).out
        == cli("diffuse", "in.nrrd", "o.nrrd", *options, "--max-memory", "1GB").out
    )


@given(st.integers(1, 5), st.integers(0, 19), st.integers(1, 20), st.integers(1, 3))
def test_steps_on_a_slab_equal_steps_on_the_whole(times, start, length, threads):
    grid, state, fixed = Grid((5, 4, 20)), Stored("state"), Stored("fixed")
    mixed = (state[0, 0, 2] + state[1, 0, -1]) / 2 + fixed[0, 1, 1]
    operator = sweep(grid, state=mixed, u=mixed * 3)
    fields = {name: random_volume((20, 4, 5), seed) for seed, name in enumerate(("state", "fixed"))}
    whole = MemoryScene(grid, **fields)
    whole.apply(operator, times)
    planes = range(20)[start : start + length]
    source = Block(grid, range(20), fields).cut(widened(planes, 2 * times, grid))
    result = advance_slab(operator, times, source, planes, Threads(threads))
    np.testing.assert_array_equal(result[U.name], whole.whole(U.name)[start : start + length])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_peak_stays_under_the_cap(cli):
    noise = np.random.default_rng(0).integers(0, 4000, (600, 250, 250), np.uint16)
    noise.tofile("in_250x250x600_uint16.raw")
    arguments = ["diffuse", "in_250x250x600_uint16.raw", "--iters", "3"]
    cli(*arguments, "whole.nii")
    script = "import sys; from eaad_cli.main import run; run(); print(open('/proc/self/status').read())"
    status = subprocess.check_output(
        [sys.executable, "-c", script, *arguments, "parts.nii", "--max-memory", "280MB"], text=True
    )
    assert int(status.split("VmHWM:")[1].split()[0]) * 1024 < 280e6 < 10 * noise.size
    assert Path("parts.nii").read_bytes() == Path("whole.nii").read_bytes()


@pytest.mark.parametrize("command", ["diffuse", "denoise"])
def test_a_refused_cap_names_one_that_works(cli, command):
    eaad.write("in.nrrd", DATA)
    run = *EAAD, command, "in.nrrd", "out.nrrd", "--max-memory"
    ended = subprocess.run([*run, "20MB"], capture_output=True, text=True)
    assert ended.returncode == 1
    assert not Path("out.nrrd").exists()
    subprocess.run([*run, re.search(r"at least (\S+ MB)", ended.stderr)[1]], check=True)


def test_a_whole_volume_method_says_so_before_it_starts(cli):
    with Path("in_1000x1000x1000_uint8.raw").open("wb") as sparse:
        sparse.truncate(10**9)
    error = cli(
        "diffuse", sparse.name, "o.nrrd", "--method", "generalized-scale", "--max-memory", "2GB", status=1
    ).err
    assert "needs all of it at once" in error
    assert " GB of memory" in error


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4e9), ("400 mb", 4e8), ("1.5GiB", 1.5 * 2**30), ("2G", 2**31), ("77", 77)]
)
def test_sizes(text, size):
    assert resources.parse_bytes(text) == size


def test_the_default_cap_is_the_least_that_was_granted(cli, monkeypatch):
    monkeypatch.setattr(resources, "CGROUP_ROOT", Path())
    monkeypatch.setattr(resources, "OWN_CGROUPS", Path("own"))
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.delenv("SLURM_MEM_PER_CPU", raising=False)
    Path("own").write_text("4:memory:/job\n3:cpu,cpuacct:/job\n")
    Path("memory/job").mkdir(parents=True)
    Path("memory/job/memory.limit_in_bytes").write_text("700000000\n")
    assert resources.default_memory() == 700_000_000
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert resources.default_memory() == 400 * 2**20


def test_large_chunks_and_pictures_are_counted_before_the_work(cli):
    cap = "--max-memory", f"{resources.resident_bytes() // 10**6 + 300}MB"
    zarr.create_array("chunks.zarr", shape=(600, 600, 600), chunks=(600, 300, 300), dtype="f4")
    assert "size of its chunks" in cli("diffuse", "chunks.zarr", "o.nii", *cap, status=1).err
    zarr.create_array("wide.zarr", shape=(4, 3000, 3000), chunks=(1, 500, 500), dtype="u1")
    assert "of the picture" in cli("diffuse", "wide.zarr", "o.nii", "--preview", "p.png", *cap, status=1).err


def test_denoise_gives_the_same_bytes_in_slabs(thin_slabs):
    eaad.write(
        "in.nrrd",
        eaad.add_noise(eaad.add_noise(abs(DATA), "rician", 20, seed=1), "salt-pepper", 0.02, seed=2),
    )
    thin_slabs("denoise", "in.nrrd", ".nrrd")


def test_the_pits_of_logarithmic_speckle_are_filled_alike_in_slabs(thin_slabs):
    speckle = np.random.default_rng(0).exponential(size=DATA.shape)
    eaad.write("in.nrrd", np.float32(DATA + 30 * np.log(speckle)))
    thin_slabs("denoise", "in.nrrd", ".nrrd")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_cap_holds_for_any_number_of_threads(cli):
    eaad.write("in.nii", eaad.add_noise(np.full((128, 128, 32), 100, "f4"), "gaussian", 9, seed=0))
    arguments = ["denoise", "in.nii", "--noise-level", "9", "--quality", "best"]
    cli(*arguments, "few.nii")
    script = "import sys; from eaad_cli.main import run; run(); print(open('/proc/self/status').read())"
    limits = "--threads", "32", "--max-memory", "350MB", "--report", "r.json"
    status = subprocess.check_output(
        [sys.executable, "-c", script, *arguments, "many.nii", *limits], text=True
    )
    assert int(status.split("VmHWM:")[1].split()[0]) * 1024 < 350e6
    assert json.loads(Path("r.json").read_text())["threads"] < 32
    assert Path("many.nii").read_bytes() == Path("few.nii").read_bytes()


def test_work_with_much_scratch_memory_gets_fewer_threads():
    parts = []
    scene = CappedScene(Grid((2, 2, 8)), 8, 250, {})
    scene.apply(Operator((), {"a": "uint8"}, 0, lambda source, target: parts.append(target.planes), 100))
    assert len(parts) == 3
