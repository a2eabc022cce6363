import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import zarr
from formats.samples import CHANNEL, TIME, read, refused, same, volume, voxels
from yaozarrs import validate_zarr_store

import eaad_formats
from eaad_formats import Geometry, VolumeFileError
from eaad_formats.formats.zarr import pyramid
from eaad_formats.formats.zarr.ome import as_attributes, ome_of

DATA = voxels((6, 5, 7, 2, 3), "uint16")


def ome_image(path, version):
    axes = [{"name": "t", "type": "time", "unit": "second"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    steps = [
        {"type": "scale", "scale": [1, 1, 3, 2, 1]},
        {"type": "translation", "translation": [0, 0, 9, 8, 7]},
    ]
    multiscale = {
        "axes": axes,
        "datasets": [{"path": "s0", "coordinateTransformations": steps}, {"path": "s1"}],
    }
    multiscale["coordinateTransformations"] = [{"type": "scale", "scale": [2.5, 1, 2, 1, 1]}]
    attributes = {"multiscales": [multiscale], "omero": {"channels": [{"label": "a"}, {"label": "b"}]}}
    group = zarr.create_group(
        path, zarr_format=version, attributes=attributes if version == 2 else {"ome": attributes}
    )
    group.create_array("s0", data=DATA.T, chunks=(1, 2, 3, 4, 4))
    group.create_array("s1", data=DATA.T[..., ::2, ::2])
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_ome_in_both_directions(tmp_path, version):
    found = read(ome_image(tmp_path / "a.zarr", version))
    same(found.data, DATA)
    assert found.header.geometry == Geometry((1, 2, 6), (7, 8, 18), unit="um")
    assert found.header.series == (CHANNEL, TIME)
    assert eaad_formats.write(tmp_path / "b.zarr", found) == ()
    group = zarr.open_group(tmp_path / "b.zarr", mode="r")
    same(group["0"][:], DATA.T)
    attributes = group.attrs if version == 2 else group.attrs["ome"]
    (multiscale,) = attributes["multiscales"]
    assert group.metadata.zarr_format == version and len(attributes["omero"]["channels"]) == 2
    assert [axis.get("unit") for axis in multiscale["axes"]] == ["second", None, *["micrometer"] * 3]
    scale, shift = multiscale["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([2.5, 1, 6, 2, 1], [0, 0, 18, 8, 7])


@pytest.mark.parametrize("version", [2, 3])
def test_plain_arrays(tmp_path, version):
    eaad_formats.write(tmp_path / "a.zarr", volume(), zarr_version=version)
    array = zarr.open_array(tmp_path / "a.zarr", mode="r")
    same(array[:], voxels().T)
    assert array.metadata.zarr_format == version


def test_named_dimensions_and_a_choice_of_arrays(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("first", data=voxels(), dimension_names="xyz")
    group.create_array("second", data=voxels().T + 1)
    refused(tmp_path / "a.zarr", "1 = first.*2 = second")
    same(read(tmp_path / "a.zarr", series="first").data, voxels())
    same(read(tmp_path / "a.zarr" / "second").data, voxels() + 1)


def test_a_lost_chunk_is_not_read_as_zeros(tmp_path):
    original = volume((4, 4, 70))
    original.data[..., 32:] = 0
    eaad_formats.write(tmp_path / "a.zarr", original)
    same(read(tmp_path / "a.zarr").data, original.data)
    (tmp_path / "a.zarr/c/0/0/0").unlink()
    refused(tmp_path / "a.zarr", "only 2 of its 3 chunks")


def test_force_never_replaces_another_folder(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.tex").touch()
    with pytest.raises(VolumeFileError, match="not a Zarr store"):
        eaad_formats.write(tmp_path / "a.zarr", volume(), force=True)


def test_other_processes_read_and_write_planes(tmp_path):
    original = volume((4, 3, 70, 2), series=(TIME,))
    eaad_formats.write(tmp_path / "a.zarr", original)
    with eaad_formats.open_volume(tmp_path / "a.zarr") as source:
        planes = pickle.loads(pickle.dumps(source.planes))
    with (
        eaad_formats.shared_output(tmp_path / "b.ome.zarr", source.header) as store,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
    ):
        step = store.chunk_planes
        reads = {(t, z): pool.submit(planes.read, t, z, z + step) for t in (0, 1) for z in range(0, 70, step)}
        for job in [pool.submit(store.write, *place, block.result()) for place, block in reads.items()]:
            job.result()
        assert not (tmp_path / "b.ome.zarr").exists()
    same(read(tmp_path / "b.ome.zarr").data, original.data)


def test_an_unfinished_shared_output_is_discarded(tmp_path):
    original = volume((4, 3, 70))
    with (
        pytest.raises(VolumeFileError, match="1 of its 3"),
        eaad_formats.shared_output(tmp_path / "a.zarr", original.header) as store,
    ):
        with pytest.raises(ValueError, match="whole chunks"):
            store.write(0, 1, np.zeros((32, 3, 4), "int16"))
        store.write(0, 0, original.data.T[:32])
    assert not list(tmp_path.iterdir())


def cells(path, version=2, names="czyx", shapes=((2, 7, 5, 6), (2, 7, 2, 3))):
    """With labels, and a second level that halves x and y."""
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in names]
    axes[0] = {"name": names[0], "type": "channel"}
    scales = ([1, 2, 0.5, 0.5], [1, 2, 1, 1])
    levels = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": s}]}
        for n, s in enumerate(scales)
    ]

    def group(place, **ome):
        return zarr.create_group(place, zarr_format=version, attributes=as_attributes(ome, version))

    for place, data in ((path, DATA[..., 0].T), (path / "labels/nuclei", DATA[..., 0].T % 3)):
        image = group(place, multiscales=[{"axes": axes, "datasets": levels}])
        if place == path:
            group(path / "labels", labels=["nuclei"])
        for level, shape in enumerate(shapes):
            image.create_array(str(level), data=data[tuple(map(slice, shape))])
    return path


@pytest.mark.parametrize(("old", "new"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_levels_are_rebuilt_and_labels_carried(tmp_path, old, new):
    found = read(cells(tmp_path / "a.zarr", old, ["c", "depth", "row", "column"]))
    same(found.data, DATA[..., 0])
    assert found.spacing == (0.5, 0.5, 2)
    for force in (False, True):
        assert (
            eaad_formats.write(
                tmp_path / "b.zarr", found.with_data(found.data / 2), zarr_version=new, force=force
            )
            == ()
        )
    validate_zarr_store(tmp_path / "b.zarr")
    group = zarr.open_group(tmp_path / "b.zarr", mode="r")
    same(group["1"][:], (DATA[:, :4, ..., 0].T / 2).reshape(2, 7, 2, 2, 3, 2).mean(axis=(3, 5)))
    same(group["labels/nuclei/0"][:], DATA[..., 0].T % 3)
    coarse = ome_of(group)["multiscales"][0]["datasets"][1]["coordinateTransformations"]
    assert (coarse[0]["scale"], coarse[1]["translation"]) == ([1, 2, 1, 1], [0, 0, 0.25, 0.25])
    assert "labels are kept only in OME-Zarr" in eaad_formats.write(tmp_path / "b.nrrd", found)[0]


def test_a_large_volume_gets_a_pyramid_that_halves_the_finer_axes(tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "_LARGE", 100)
    monkeypatch.setattr(pyramid, "_COARSEST", 4)
    original = volume((15, 12, 6), "uint8", geometry=Geometry((1, 1, 2), unit="um"))
    eaad_formats.write(tmp_path / "a.ome.zarr", original)
    validate_zarr_store(tmp_path / "a.ome.zarr")
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    assert [group[level].shape for level in sorted(group)] == [(6, 12, 15), (6, 6, 8), (3, 3, 4)]
    assert group["1"][0, 0, -1] == np.rint(original.data[-1, :2, 0].mean())


@pytest.mark.parametrize("names", [["x", "y", "z"], ["y", "z", "x"], ["depth", "y", "x"]])
def test_a_plain_array_keeps_its_order_and_what_describes_it(tmp_path, names):
    attributes = {"_ARRAY_DIMENSIONS": names, "voxel_size": [4, 4, 40]}
    zarr.create_array(tmp_path / "a.zarr", data=voxels(), zarr_format=2, attributes=attributes)
    found = read(tmp_path / "a.zarr")
    assert found.data.ndim == 3 and found.data.shape[0] == voxels().shape[names.index("x")]
    eaad_formats.write(tmp_path / "b.zarr", found)
    array = zarr.open_array(tmp_path / "b.zarr", mode="r")
    same(array[:], voxels())
    assert all(array.attrs[key] == value for key, value in attributes.items())
