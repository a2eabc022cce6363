"""MINC2, NetCDF, NeXus and xarray's Zarr store numbers that stand for other values."""

import h5py
import nibabel
import numpy as np
import pytest
import zarr
from formats.samples import placed, read, refused, same, voxels
from hypothesis import given
from hypothesis import strategies as st

import eaad_formats
from eaad_formats import SeriesAxis
from eaad_formats.core.packed import Packed

DATA = voxels()


def minc(path, order, stored):
    geometry, rng = placed(), np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        group = file.create_group("minc-2.0/image/0")
        group.create_dataset("image", data=stored).attrs.update(
            dimorder=np.bytes_(order), valid_range=[-900.0, 3000]
        )
        slow = np.bytes_(order.rsplit(",", 2)[0])
        for name, low in (("image-min", -5), ("image-max", 20)):
            group.create_dataset(name, data=rng.uniform(low, low + 5, stored.shape[:-2])).attrs[
                "dimorder"
            ] = slow
        steps = dict(zip(("xspace", "yspace", "zspace", "time"), (-0.5, 0.8, 2.5, 1.5), strict=True))
        for axis, (name, step) in enumerate(steps.items()):
            attributes = {"step": step, "start": 10.0 - 7 * axis, "spacing": np.bytes_("regular__")}
            attributes |= {"direction_cosines": geometry.directions[axis]} if axis < 3 else {}
            file.create_dataset(f"minc-2.0/dimensions/{name}", data=0).attrs.update(attributes)
    return path


@pytest.mark.parametrize(
    "order", ["zspace,yspace,xspace", "xspace,zspace,yspace", "time,yspace,xspace,zspace"]
)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_minc2_is_read_as_nibabel_reads_it(tmp_path, order, dtype):
    stored = np.random.default_rng(1).integers(-900, 3000, (2, 4, 5, 6)[3 - order.count(",") :]).astype(dtype)
    found, theirs = read(minc(tmp_path / "a.mnc", order, stored)), nibabel.load(tmp_path / "a.mnc")
    np.testing.assert_allclose(found.data, theirs.get_fdata().T, atol=1e-5)
    np.testing.assert_allclose(found.header.geometry.affine, theirs.affine[:, [2, 1, 0, 3]], atol=1e-9)
    assert found.header.series == (SeriesAxis("time", 1.5, "s"),) * ("time" in order)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_fill_values_are_nan_and_do_not_outlive_the_scaling(tmp_path, suffix):
    attributes = {"scale_factor": 0.5, "add_offset": 3.0, "_FillValue": int(DATA[1, 2, 3]), "units": "K"}
    attributes |= {"missing_value": [int(DATA[0, 0, 0])], "valid_range": [-9, 9]}
    if suffix == ".zarr":
        zarr.create_array(tmp_path / "a.zarr", data=DATA.T, attributes=attributes)
    else:
        with h5py.File(tmp_path / "a.nc", "w") as file:
            file.create_dataset("v", data=DATA.T).attrs.update(attributes)
    expected = (DATA * 0.5 + 3).astype("f4")
    expected[1, 2, 3] = expected[0, 0, 0] = np.nan
    same((found := read(tmp_path / f"a{suffix}")).data, expected)
    eaad_formats.write(copy := tmp_path / f"b{suffix.replace('.nc', '.h5')}", found)
    same(read(copy).data, expected)
    assert read(copy).header.native.attributes == {"units": "K"}


def test_netcdfs_own_fill_value(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.attrs["_NCProperties"] = "version=2"
        file["v"] = np.where(DATA.T > 0, 9.969209968386869e36, 1).astype("f4")
    same(np.isnan(read(tmp_path / "a.nc").data), DATA > 0)


@pytest.mark.parametrize("prefix", ["", "counts_"])
def test_nexus_adds_its_offset_before_it_scales(tmp_path, prefix):
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts")
        group["counts"], group[f"{prefix}scaling_factor"], group[f"{prefix}offset"] = DATA.T, 0.25, 8
    same(read(path).data, (DATA.astype("f4") + 8) / 4)
    with h5py.File(path, "a") as file:
        file["entry/data/counts"].attrs["scale_factor"] = [1, 2]
    refused(path, "scale_factor is not one")


@given(st.sampled_from(["i1", "u1", "i2", "u2", "i4"]), st.integers(-(2**31), 2**31), st.booleans())
def test_only_the_fill_value_is_missing(dtype, fill, is_unsigned):
    stored = np.r_[voxels((50,), dtype), np.array([fill]).astype(dtype)]
    values = Packed.of(stored.dtype, {"_FillValue": fill, "_Unsigned": is_unsigned}).values(stored)
    meant = stored.view(f"u{stored.itemsize}") if is_unsigned else stored
    np.testing.assert_array_equal(values, np.where(stored.astype(int) == fill, np.nan, meant))


def test_large_and_latin_1_attributes_are_kept_and_references_are_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        attributes = file.create_dataset(b"\xb5CT", data=DATA.T).attrs
        attributes.update(
            {"angles": np.arange(1e4), b"gr\xf6\xdfe": 3, "names": ["a", "é"], "self": file.ref}
        )
        attributes.create("unit", b"\xb5m", dtype=h5py.string_dtype("ascii"))
    found = read(tmp_path / "a.h5")
    assert "attributes self cannot" in eaad_formats.write(tmp_path / "b.h5", found)[0]
    with h5py.File(tmp_path / "b.h5") as file:
        kept = file[b"\xb5CT"].attrs
        same(kept["angles"], np.arange(1e4))
        assert (kept["unit"], kept[b"gr\xf6\xdfe"], kept["names"].tolist()) == (b"\xb5m", 3, ["a", "é"])
    assert "attribute angles" in eaad_formats.write(tmp_path / "b.nii", found)[0]
