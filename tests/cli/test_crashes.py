"""A native library's crash, an absurd header and the limits of a float all end in a clear message."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from formats.samples import refused, same
from support.volumes import random_volume

import eaad
from eaad_formats.core import isolation
from eaad_formats.core.errors import Refusal

DATA = random_volume((12, 11, 10))
CRASHING = """
import ctypes
from eaad_cli.main import main
from eaad_formats.formats import npy

npy.read = lambda source, options: ctypes.string_at(0)
if __name__ == "__main__":
    main()
"""

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's signals")


def with_a_crashing_reader(*arguments):
    Path("crashing.py").write_text(CRASHING)
    return subprocess.run([sys.executable, "crashing.py", *arguments], capture_output=True, text=True)


def test_a_crash_is_an_error_that_names_the_file_and_a_batch_goes_on(cli):
    Path("in").mkdir()
    for name in ("1.npy", "2.nrrd"):
        eaad.write(f"in/{name}", DATA)
    ended = with_a_crashing_reader("convert", "in/1.npy", "out.nii")
    assert ended.returncode == 1 and "in/1.npy: a native library crashed (SIGSEGV)" in ended.stderr
    ended = with_a_crashing_reader("batch", "diffuse", "in", "--out-dir", "out", "--iters", "1")
    first, second = map(json.loads, ended.stdout.splitlines())
    assert (ended.returncode, second["status"]) == (1, "done")
    assert "in/1.npy: a native library crashed" in first["error"]


def test_the_process_that_reads_may_die_or_spin_and_the_next_file_is_read(cli):
    eaad.write("a.h5", DATA)
    spin = "import signal; signal.setitimer(signal.ITIMER_PROF, 0.01)\nwhile True: pass"
    for code, words in (("import os; os.abort()", r"crashed \(SIGABRT\)"), (spin, "in circles")):
        with isolation._borrowed() as process, pytest.raises(Refusal, match=words):
            process.call(exec, code)
    same(eaad.read("a.h5").data, DATA)


def test_hdf5_with_a_damaged_heap(cli):
    eaad.write("a.h5", DATA)
    Path("a.h5").write_bytes(Path("a.h5").read_bytes().replace(b"GCOL", b"WCOL"))
    refused("a.h5", "damaged")


@pytest.mark.parametrize("room", [600, 3000, 6000])
def test_compressed_hdf5_without_room(cli, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(eaad.VolumeFileError, match="File too large"):
            eaad.write("a.h5", DATA, compress=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(Path().iterdir())


def test_a_billion_planes_are_refused_at_once(cli):
    shape = (10**9, 110, 120)
    zarr.create_array("a.zarr", shape=shape, chunks=(1, 110, 120), dtype="f4")[0] = 1
    eaad.write("part.h5", np.ones((120, 110, 1), "f4"))
    layout = h5py.VirtualLayout(shape, "f4")
    layout[:1] = h5py.VirtualSource("part.h5", "data", (1, 110, 120))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("v", layout)
    eaad.write("a.ome.tif", DATA)
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace('"10"', f'"{10**9}"').encode()
    )
    for name in ("a.zarr", "a.h5", "a.ome.tif"):
        assert "1,000,000,000" in cli("diffuse", name, "o.nii", status=1).err


def test_a_huge_voxel_keeps_its_sign_in_a_joint_run():
    series = random_volume((16, 16, 8))[..., None] + np.random.default_rng(0).normal(
        0, 5, (16, 16, 8, 12)
    ).astype("f4")
    series[5, 5, 5, 3] = -3.4e38
    assert eaad.denoise(series, joint=True)[5, 5, 5, 3] < 1e3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_values_beyond_float32(cli):
    eaad.write("a.nii", DATA.astype(float) * 1e200)
    line = "denoise", "a.nii", "o.nii", "--dtype", "same", "--noise-level", 3e201
    assert "too large for float32" in cli(*line, "--html", "p.html", "--residual", "r.nii").err
    assert np.isfinite(nibabel.load("o.nii").get_fdata()).all()
    assert "Leave out --pack" in cli("convert", "a.nii", "p.nii", "--pack", "int16", status=1).err
    eaad.write("z.nii", DATA.astype(complex) * 1e200)
    assert "Scale them" in cli("denoise", "z.nii", "p.nii", "--dtype", "same", status=1).err
