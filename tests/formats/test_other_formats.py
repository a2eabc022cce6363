"""Raw, npy, MetaImage, MRC, MGH and SEG-Y."""

import gzip
import io
import struct

import mrcfile
import nibabel as nib
import numpy as np
import pytest
import segyio
from formats.samples import changed, placed, read, refused, same, through, volume, voxels

import eaad_formats
from eaad_formats import Geometry, VolumeFileError

DATA = voxels()
RAW = DATA.T.tobytes()


def test_raw_by_options_or_by_name(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"abc" + DATA.T.astype(">i2").tobytes())
    same(read(tmp_path / "a.dat", shape=(6, 5, 4), raw_dtype="int16", endian="big", offset=3).data, DATA)
    for name, content in (
        ("t1_0.5x0.5x1_6x5x4_int16_1x1.vol", RAW),
        ("b_6x5x4_INT16.raw.gz", gzip.compress(RAW)),
    ):
        (tmp_path / name).write_bytes(content)
        same(read(tmp_path / name).data, DATA)
        refused(tmp_path / name, "6×5×3 int16", shape=(6, 5, 3))
        refused(tmp_path / name, "float32", raw_dtype="float")
        refused(tmp_path / name, "no voxel type", raw_dtype="complex64")
    (tmp_path / "c.raw").write_bytes(RAW)
    refused(tmp_path / "c.raw", "--shape X Y Z")


@pytest.mark.parametrize("start", [b"\x1f\x8b\x08\0", b"BZh9", b"\x5c\x01\0\0", b"II*\0"])
def test_raw_voxels_that_look_like_a_signature(tmp_path, start):
    (tmp_path / "a_6x5x4_int16.raw").write_bytes(start + RAW[4:])
    assert read(tmp_path / "a_6x5x4_int16.raw").data.T.tobytes() == start + RAW[4:]


def test_a_raw_name_may_not_lie(tmp_path):
    with pytest.raises(VolumeFileError, match="6x5x4_float32"):
        eaad_formats.write(tmp_path / "a_6x5x4_uint8.raw", volume(dtype="float32"))


def test_npy(tmp_path):
    path = tmp_path / "a.npy"
    for array in (np.ascontiguousarray(DATA.T), np.asfortranarray(DATA.T), DATA.T.astype(">i2")):
        np.save(path, array)
        same(read(path).data, DATA)
        same(read(path, axes="XYZ").data, DATA.T)
    eaad_formats.write(path, volume(), force=True)
    same(np.load(path), DATA.T)
    np.save(path, np.array([{"code": 1}]))
    refused(path, "type object")


def metaimage(folder, rest, body=b"", encoding="utf-8"):
    text = f"NDims = 3\nDimSize = 6 5 4\nElementType = MET_SHORT\n{rest}\n"
    (folder / "a.mhd").write_bytes(text.replace("\n", "\r\n").encode(encoding) + body)
    return folder / "a.mhd"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("value", ["LIST 2D\né1.raw\né2.raw\né3.raw\né4.raw", "é%d.raw 1 4 1", "é%d.raw"])
def test_metaimage_slices(tmp_path, value, encoding):
    for z in range(4):
        (tmp_path / f"é{z + 1}.raw").write_bytes(b"xyz" + DATA.T[z].astype(">i2").tobytes())
    rest = f"ElementSize = 1 2 3\nElementByteOrderMSB = True\nHeaderSize = -1\nElementDataFile = {value}"
    found = read(metaimage(tmp_path, rest, encoding=encoding))
    same(found.data, DATA)
    assert found.header.geometry == Geometry((1, 2, 3))


def test_metaimage_text_and_faults(tmp_path):
    text = " ".join(map(str, DATA.T.flat)).encode()
    same(read(metaimage(tmp_path, "BinaryData = False\nElementDataFile = LOCAL", text)).data, DATA)
    refused(metaimage(tmp_path, "ElementDataFile = gone.raw"), "gone.raw is missing")
    refused(metaimage(tmp_path, "ElementSpacing = 1,5 1 1\nElementDataFile = LOCAL", RAW), "ElementSpacing")


@pytest.mark.parametrize("mapping", [(1, 2, 3), (3, 1, 2), (2, 1, 3)])
def test_mrc_axes_follow_the_map(tmp_path, mapping):
    axes = [number - 1 for number in mapping]
    with mrcfile.new(tmp_path / "a.map", np.ascontiguousarray(DATA.transpose(axes).T)) as mrc:
        header = mrc.header
        header.mapc, header.mapr, header.maps = mapping
        header.nxstart, header.nystart, header.nzstart = np.array([1, 2, 3])[axes]
        header.mx, header.my, header.mz, header.cella = 10, 10, 10, (5, 10, 20)
    for found in (read(tmp_path / "a.map"), through(tmp_path / "b.map", read(tmp_path / "a.map"))):
        same(found.data, DATA)
        assert found.header.geometry == Geometry((0.5, 1, 2), (0.5, 2, 6), unit="angstrom")


def test_mrc_cell_angles(tmp_path):
    with mrcfile.new(tmp_path / "a.map", DATA.T) as mrc:
        mrc.voxel_size, mrc.header.cellb = 1, (80, 100, 120)
    a, b, c = np.array(read(tmp_path / "a.map").header.geometry.directions)
    np.testing.assert_allclose(np.degrees(np.arccos([b @ c, a @ c, a @ b])), (80, 100, 120))


def test_mrcfile_validates_what_is_written(tmp_path):
    history = tuple(f"step {n} {'x' * 200}" for n in range(5))
    original = volume(dtype="float32", geometry=Geometry((1.5, 2, 3), unit="nm"), history=history)
    assert "ten labels" in eaad_formats.write(tmp_path / "a.mrc", original)[0]
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "a.mrc") as mrc:
        same(np.array(mrc.data), original.data.T)
        assert mrc.voxel_size.item() == (15, 20, 30)
    assert read(tmp_path / "a.mrc").header.history == history[-3:]


def test_mrc_bytes_as_imod_writes_them(tmp_path):
    data = voxels(dtype="uint8")
    mrcfile.new(tmp_path / "a.mrc", data.T.view("int8")).close()
    same(read(tmp_path / "a.mrc").data, data.view("int8"))
    assert read(tmp_path / "a.mrc").header.geometry == Geometry()
    content = bytearray((tmp_path / "a.mrc").read_bytes())
    struct.pack_into("<2i", content, 152, 1146047817, 0)
    (tmp_path / "a.mrc").write_bytes(content)
    same(read(tmp_path / "a.mrc").data, data)


def test_mgh_keeps_its_scan_parameters(tmp_path):
    image = nib.MGHImage(voxels((6, 5, 4, 2)), placed().affine)
    image.header["tr"], image.header["te"] = 2000, 30
    nib.save(image, tmp_path / "a.mgz")
    found = read(tmp_path / "a.mgz")
    assert found.header.series == (eaad_formats.SeriesAxis("time", 2000, "ms"),)
    eaad_formats.write(tmp_path / "b.mgh", found.with_data(found.data.astype("float32"), "eaad"))
    assert nib.load(tmp_path / "b.mgh").header["te"] == 30


def cube(path, endian="big", sorting=2, offsets=(1,), iline=189, xline=193):
    spec = segyio.spec()
    spec.ilines, spec.xlines, spec.offsets, spec.samples = range(10, 14), range(30, 20, -2), offsets, range(6)
    spec.format, spec.endian, spec.sorting = 1, endian, sorting
    places = [(i, x) for i in spec.ilines for x in spec.xlines for _ in offsets]
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: "a survey"})
        for index, (i, x) in enumerate(places if sorting == 2 else sorted(places, key=lambda p: -p[1])):
            file.header[index] = {iline: i, xline: x, segyio.su.cdpx: 1000 + index}
            file.trace[index] = DATA[:, (30 - x) // 2, i - 10].astype("float32")
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("sorting", [1, 2])
def test_segy_is_written_back_with_its_headers(tmp_path, endian, sorting):
    found = read(cube(tmp_path / "a.sgy", endian, sorting))
    same(found.data, (DATA if sorting == 2 else DATA.swapaxes(1, 2)).astype("float32"))
    assert eaad_formats.write(tmp_path / "b.sgy", changed(found, found.data / 3)) == ()
    with (
        segyio.open(tmp_path / "a.sgy", endian=endian) as old,
        segyio.open(tmp_path / "b.sgy", endian=endian) as new,
    ):
        same(segyio.tools.cube(new), segyio.tools.cube(old) / 3)
        assert new.text[0] == old.text[0]
        assert [dict(each) for each in new.header] == [dict(each) for each in old.header]


def test_segy_that_is_no_cube(tmp_path):
    refused(cube(tmp_path / "a.sgy", offsets=(1, 2)), "pre-stack")
    path = cube(tmp_path / "b.sgy", iline=9, xline=21)
    refused(path, "--line-bytes")
    same(read(path, line_bytes=(9, 21)).data, DATA.astype("float32"))
    path.write_bytes(path.read_bytes()[: -(240 + 6 * 4)])
    refused(path, "rectangle", line_bytes=(9, 21))
