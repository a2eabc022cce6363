"""--force replaces an output, never data that the run did not read."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from support.volumes import random_volume

import eaad

DATA = random_volume((6, 5, 4))


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def files(cli):
    eaad.write("tooth.nhdr", DATA)
    Path("tooth.nhdr").rename("scan.nhdr")
    group = zarr.create_group("group.zarr")
    for name in ("raw", "other"):
        group.create_array(name, data=DATA.T)
    eaad.write("image.ome.zarr", DATA, spacing=(1, 1, 1))
    zarr.create_group("image.ome.zarr/labels").create_array("cells", data=DATA.T)
    with h5py.File("two.h5", "w") as file:
        file["volume"], file["angles"] = DATA.T, [0, 90]
    with tifffile.TiffWriter("two.ome.tif") as tiff:
        for planes in (DATA.T, DATA.T[:, 1:]):
            tiff.write(planes, photometric="minisblack", metadata={"axes": "ZYX"})


@pytest.mark.parametrize("command", ["diffuse", "convert", "add-noise --level 1"])
@pytest.mark.parametrize(
    "paths",
    [
        "scan.nhdr tooth.raw",
        "scan.nhdr tooth.mhd",
        "group.zarr/raw group.zarr",
        "group.zarr group.zarr --series 2",
        "image.ome.zarr/labels/cells image.ome.zarr",
        "scan.nhdr image.ome.zarr",
        "two.h5 two.h5",
        "scan.nhdr two.h5",
        "two.ome.tif two.ome.tif --series 1",
    ],
)
def test_an_output_that_would_destroy_input_is_refused(cli, command, paths):
    before = snapshot()
    assert "Choose another name" in cli(*command.split(), *paths.split(), "--force", status=1).err
    assert snapshot() == before


@pytest.mark.parametrize("name", ["own.nhdr", "own.mhd", "own.hdr", "own.ome.zarr", "own.h5", "own.nxs"])
def test_a_whole_input_may_be_replaced(cli, name):
    eaad.write(name, DATA)
    cli("diffuse", name, name, "--force", "--iters", 1)
    np.testing.assert_array_equal(eaad.read(name).data, eaad.diffuse(DATA, iters=1))
