"""Two workers, each in a network namespace, of which one is cut off. `make test-network` runs this.

The test's own namespace must be a new one too, so the links reach nothing but each other.
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from distributed import Client
from support.process import EAAD, wait_for
from support.volumes import noisy_layers

import eaad

HUB = "10.77.0.1"
SCHEDULER = f"tcp://{HUB}:8786"
STEPS = 400


def ip(words, inside=None):
    enter = ["nsenter", "--net", "--target", str(inside.pid)] if inside else []
    subprocess.run([*enter, "ip", *words.split()], check=True)


def start(stack, *command):
    process = stack.enter_context(subprocess.Popen(command))
    stack.callback(process.kill)
    return process


def start_worker(stack, number):
    host, address = start(stack, "unshare", "--net", "sleep", "infinity"), f"10.77.0.{number}"
    wait_for(lambda: Path(f"/proc/{host.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink())
    ip(f"link add link{number} type veth peer name eth0 netns {host.pid}")
    ip(f"link set link{number} master hub up")
    for words in ("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up"):
        ip(words, host)
    worker = (
        f"-m dask worker {SCHEDULER} --host {address} --name {number} --nthreads 1 --no-nanny --no-dashboard"
    )
    start(stack, "nsenter", "--net", "--target", str(host.pid), sys.executable, *worker.split())


def test_a_worker_that_is_cut_off_changes_no_byte(tmp_path, monkeypatch):
    assert not subprocess.check_output(["ip", "-oneline", "address"]), "run it under `unshare --net`"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DASK_DISTRIBUTED__LOGGING__DISTRIBUTED", "warning")
    data = noisy_layers((64, 64, 128))[0]
    eaad.write("in.ome.zarr", data)
    expected = eaad.diffuse(data, iters=STEPS)
    for words in (
        "link set lo up",
        "link add hub type bridge",
        f"address add {HUB}/24 dev hub",
        "link set hub up",
    ):
        ip(words)
    with ExitStack() as stack:
        start(
            stack,
            sys.executable,
            *f"-m dask scheduler --host {HUB} --no-dashboard --dashboard-address {HUB}:0".split(),
        )
        for number in (2, 3):
            start_worker(stack, number)
        client = stack.enter_context(Client(SCHEDULER, timeout=120))
        client.wait_for_workers(2, 120)
        (victim,) = (address for address in client.nthreads() if "10.77.0.3" in address)
        run = start(
            stack, *EAAD, *f"diffuse in.ome.zarr out.ome.zarr --iters {STEPS} --scheduler {SCHEDULER}".split()
        )
        # Fields are numbered as they are made, so a high number means that the steps are under way.
        wait_for(lambda: list(Path().glob(".eaad-*/[6-9]")) and client.processing()[victim], 600)
        ip("link set link3 down")
        assert run.poll() is None
        assert run.wait(900) == 0
        assert victim not in client.nthreads()
    np.testing.assert_array_equal(eaad.read("out.ome.zarr").data, expected)
    assert sorted(os.listdir()) == ["in.ome.zarr", "out.ome.zarr"]  # noqa: PTH208
