"""Against a real scheduler and two worker processes, all on loopback."""

import json
import logging
import os
import signal
from pathlib import Path

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.client import FutureCancelledError
from support.volumes import noisy_layers, random_volume

import eaad
from eaad.storage.cluster import ClusterWorkers
from eaad_formats.formats.zarr.reader import ZarrPlanes
from eaad_formats.formats.zarr.writer import SharedPlanes

DATA = noisy_layers((20, 18, 70))[0]
DATA[3, 4, 33:37] = np.nan


@pytest.fixture(scope="module")
def client():
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    options = {
        "host": "127.0.0.1",
        "silence_logs": logging.CRITICAL,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same_as_one_process(cli, command, *options):
    cli(command, "in.ome.zarr", "one.ome.zarr", *options)
    found, expected = eaad.read("out.ome.zarr"), eaad.read("one.ome.zarr")
    np.testing.assert_array_equal(found.data, expected.data)
    assert found.header == expected.header
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("method", ["eaad", "directional"])
def test_voxels_go_from_storage_to_workers_to_storage(cli, client, monkeypatch, method):
    eaad.write("in.ome.zarr", np.stack([DATA, DATA[::-1]], -1), spacing=(1, 1, 2))
    options = "--method", method, "--iters", 3
    with monkeypatch.context() as in_client:
        in_client.delattr(ZarrPlanes, "read_from")
        in_client.delattr(SharedPlanes, "write")
        (report,) = cli(
            "diffuse",
            "in.ome.zarr",
            "out.ome.zarr",
            *options,
            "--scheduler",
            client.scheduler.address,
            "--report",
            "-",
        ).json
    assert report["storage"] == "cluster"
    assert_same_as_one_process(cli, "diffuse", *options)


def test_a_worker_killed_part_way_changes_nothing(cli, client, monkeypatch):
    eaad.write("in.ome.zarr", DATA)
    Path("scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    original, marker = ClusterWorkers.map, Path("killed").absolute()

    def map_with_one_death(self, work, items, bytes_each):
        def die_after_working(item):
            result = work(item)
            if (
                work.func.__name__ == "_advance"
                and work.args[1].reach == 4
                and item.start
                and not marker.exists()
            ):
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return original(self, die_after_working, items, bytes_each)

    monkeypatch.setattr(ClusterWorkers, "map", map_with_one_death)
    cli("diffuse", "in.ome.zarr", "out.ome.zarr", "--scheduler", "scheduler.json")
    assert Path("killed").exists()
    assert_same_as_one_process(cli, "diffuse")


def test_a_batch_goes_to_the_workers_with_one_thread_each(cli, client):
    for name in "ab":
        eaad.write(f"{name}.nrrd", DATA)
    Path("c.nrrd").write_text("NRRD0004\n")
    Path("mine.yaml").write_text("iters: 2")
    options = "--out-dir", "out", "--preset", "mine.yaml", "--scheduler", client.scheduler.address
    lines = sorted(cli("batch", "diffuse", "*.nrrd", *options, status=1).json, key=lambda line: line["input"])
    assert [line["status"] for line in lines] == ["done", "done", "failed"]
    assert lines[0]["report"]["threads"] == 1
    np.testing.assert_array_equal(eaad.read("out/b.nrrd").data, eaad.diffuse(DATA, iters=2))


def test_a_local_cluster_starts_and_ends_with_the_command(cli):
    eaad.write("in.ome.zarr", DATA)
    cli(
        "diffuse",
        "in.ome.zarr",
        "out.ome.zarr",
        "--scheduler",
        "local",
        "--threads",
        2,
        "--checkpoint",
        "saved",
    )
    assert_same_as_one_process(cli, "diffuse")


def test_a_scheduler_that_is_no_address_is_wrong_usage(cli):
    eaad.write("in.ome.zarr", DATA)
    assert "no file" in cli("diffuse", "in.ome.zarr", "o.zarr", "--scheduler", "absent.json", status=2).err


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 8, 70), {"iters": 7, "dtype": "uint8"}),
        ((9, 8, 40, 2, 3), {"iters": 2, "mask": random_volume((9, 8, 40)) > 50}),
        ((30, 20), {"spacing": (1, 2)}),
        ((9, 8, 70), {"method": "thin-edge"}),
    ],
    ids=["volume", "series", "image", "stopping"],
)
def test_a_dask_array_gives_a_dask_array_with_the_same_bytes(monkeypatch, shape, options):
    monkeypatch.setattr("eaad_filters.solver.scene._SPAN_VOXELS", 1)
    data = random_volume(shape)
    lazy = dask.array.from_array(data, chunks=7)
    result = eaad.diffuse(lazy, **options)
    assert result.chunks == lazy.chunks
    np.testing.assert_array_equal(result.compute(), eaad.diffuse(data, **options))


def test_a_dask_array_is_filtered_on_a_cluster(client):
    with client.as_current(), dask.config.set(scheduler=client):
        result = eaad.diffuse(dask.array.from_array(DATA, chunks=16), iters=5).compute()
    np.testing.assert_array_equal(result, eaad.diffuse(DATA, iters=5))


def test_a_lost_scheduler_is_named(cli, client, monkeypatch):
    def lose(*arguments):
        raise FutureCancelledError("key", "scheduler-connection-lost")

    eaad.write("in.ome.zarr", DATA)
    monkeypatch.setattr(ClusterWorkers, "map", lose)
    assert (
        "was lost"
        in cli("diffuse", "in.ome.zarr", "o.zarr", "--scheduler", client.scheduler.address, status=1).err
    )
    assert [path.name for path in Path().iterdir()] == ["in.ome.zarr"]
