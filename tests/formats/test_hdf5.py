import h5py
import hdf5plugin
import numpy as np
import pytest
from formats.samples import read, refused, same, through, volume, voxels, warnings_of

import eaad_formats
from eaad_formats import Geometry, SeriesAxis

DATA = voxels()


def test_the_only_volume_opens_and_several_need_a_choice(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", data=DATA.T, chunks=(3, 2, 2), **hdf5plugin.Blosc())
        file["exchange/theta"], file["preview"], file["name"] = np.arange(4), DATA[0], "text"
    same(read(path).data, DATA)
    with h5py.File(path, "a") as file:
        file["exchange/data_white"] = (DATA.T + 1).astype(">i2")
    refused(path, "1 = /exchange/data 6×5×4 int16; 2 = /exchange/data_white")
    for name in ("2", "exchange/data_white", "/exchange/data_white"):
        same(read(path, series=name).data, DATA + 1)
    assert read(path, series="preview").data.shape == (4, 5, 1)
    refused(path, "no series 'absent'", series="absent")


def test_the_name_order_and_voxel_size_of_a_source_are_kept(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["volumes/raw"] = DATA
        tags = '{"axes": [{"key": "x"}, {"key": "y"}, {"key": "z"}]}'
        file["volumes/raw"].attrs.update(
            {"axistags": tags, "element_size_um": np.float32([2, 0.2, 0.1]), "gain": 3}
        )
    found = read(tmp_path / "a.h5")
    same(found.data, DATA)
    assert found.header.geometry == Geometry((0.1, 0.2, 2), unit="um")
    eaad_formats.write(tmp_path / "b.h5", found, compress=True)
    with h5py.File(tmp_path / "b.h5") as file:
        same(file["volumes/raw"][:], DATA)
        assert (file["volumes/raw"].attrs["gain"], *file["volumes/raw"].attrs["element_size_um"]) == (
            3,
            2,
            0.2,
            0.1,
        )


def test_nexus_names_its_signal_and_lists_its_axes(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["entry/instrument/dark"], file["entry/result/density"] = DATA.T * 0, DATA.T
        group = file["entry/result"]
        group.attrs.update({"NX_class": "NXdata", "signal": "density", "axes": ["z", "y", "x"]})
        for name, values, unit in (
            ("x", 1 + np.arange(6), "um"),
            ("y", np.arange(6) * 2, "um"),
            ("z", np.arange(4) * 3e-3, "mm"),
        ):
            group[name] = values
            group[name].attrs["units"] = unit
    found = read(tmp_path / "a.nxs")
    same(found.data, DATA)
    assert found.header.geometry == Geometry((1, 2, 3), (1, 1, 0), unit="um")
    assert through(tmp_path / "b.nxs", found).header.geometry == found.header.geometry
    with h5py.File(tmp_path / "b.nxs") as file:
        assert list(file["entry/data/z"]) == [0, 3, 6, 9] and file["entry/data"].attrs["signal"] == "data"


def test_netcdf_values_are_unpacked(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("tomo", data=DATA.T).attrs.update({"scale_factor": 0.5, "add_offset": 3})
    np.testing.assert_array_equal(through(tmp_path / "b.h5", read(tmp_path / "a.nc")).data, DATA / 2 + 3)


def test_imaris_is_cropped_to_its_true_size(tmp_path):
    data = voxels((6, 5, 4, 2, 3), "uint16")

    def describe(group, **values):
        group.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in values.items()})

    with h5py.File(tmp_path / "a.ims", "w") as file:
        for time, channel in np.ndindex(3, 2):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}")
            group.create_dataset("Data", data=np.pad(data.T[time, channel], (0, 3)), chunks=(3, 4, 4))
            describe(group, ImageSizeX=6, ImageSizeY=5, ImageSizeZ=4)
        extents = {"ExtMin0": 1, "ExtMin1": 0, "ExtMin2": 0, "ExtMax0": 4, "ExtMax1": 5, "ExtMax2": 8}
        describe(file.create_group("DataSetInfo/Image"), Unit="um", **extents)
        times = {f"TimePoint{n + 1}": f"2020-01-01 10:00:0{2 * n}.000" for n in range(3)}
        describe(file.create_group("DataSetInfo/TimeInfo"), **times)
        describe(file.create_group("DataSetInfo/Channel 1"), Name="actin", Color="1.0 0.0 0.2")
    found = read(tmp_path / "a.ims")
    same(found.data, data)
    assert found.header.geometry == Geometry((0.5, 1, 2), (1.25, 0.5, 1), unit="um")
    assert found.header.series == (SeriesAxis("channel"), SeriesAxis("time", 2, "s"))
    assert found.header.fields == {"ome_channels": '[{}, {"name": "actin", "colour": "FF0033"}]'}
    with h5py.File(tmp_path / "a.ims", "a") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 2/Channel 1"]
    refused(tmp_path / "a.ims", "channels are missing")


def test_voxels_that_are_not_there_are_never_zeros_in_silence(tmp_path):
    path = tmp_path / "a.h5"
    eaad_formats.write(tmp_path / "part.h5", volume())
    with h5py.File(path, "w") as file:
        file.create_dataset("empty", (4, 5, 6), "i2")
        file.create_dataset("huge", (10**5,) * 3, "i2", chunks=(4, 4, 4))[0, 0, 0] = 1
        file.create_dataset("unfinished", (4, 5, 6), "i2", chunks=(1, 5, 6))[:3] = 1
        layout = h5py.VirtualLayout((4, 5, 6), "i2")
        layout[:] = h5py.VirtualSource("part.h5", "data", (4, 5, 6))
        file.create_virtual_dataset("virtual", layout)
        file["linked"] = h5py.ExternalLink("part.h5", "data")
    refused(path, "never written", series="empty")
    refused(path, "only 1 of its", series="huge")
    assert "only 3 of its 4 chunks" in warnings_of(path, series="unfinished")
    for name in ("virtual", "linked"):
        same(read(path, series=name).data, DATA)
    (tmp_path / "part.h5").unlink()
    for name in ("virtual", "linked"):
        refused(path, "part.h5 is missing", series=name)


@pytest.mark.parametrize("kept", [0.1, 0.6, 0.99])
def test_a_file_that_is_cut_short(tmp_path, kept):
    eaad_formats.write(path := tmp_path / "a.h5", volume())
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    refused(path, "cut short")
