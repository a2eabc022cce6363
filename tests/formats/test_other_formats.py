"""Raw, npy, MetaImage, MRC, MGH and SEG-Y."""

import gzip
import io
import struct

import mrcfile
import nibabel as nib
import numpy as np
import pytest
import segyio
import SimpleITK as sitk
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


def traces_of(path, start=3600, size=240 + 24):
    content = path.read_bytes()
    return content[:start], [content[at : at + size] for at in range(start, len(content), size)]


@pytest.mark.parametrize("shuffled", [False, True])
def test_holes_in_a_survey_are_nan_and_the_same_traces_are_written(tmp_path, shuffled):
    start, traces = traces_of(cube(tmp_path / "a.sgy"))
    kept = [index for index in range(20) if index not in (0, 1, 7, 19)]
    kept = kept[8:] + kept[:8] if shuffled else kept
    (tmp_path / "a.sgy").write_bytes(start + b"".join(traces[index] for index in kept))
    found, expected = read(tmp_path / "a.sgy"), DATA.astype("float32")
    expected[:, [0, 1, 2, 4], [0, 0, 1, 3]] = np.nan
    same(found.data, expected)
    same(through(tmp_path / "b.sgy", found).data, expected)
    assert [each[:240] for each in traces_of(tmp_path / "b.sgy")[1]] == [traces[i][:240] for i in kept]


@pytest.mark.parametrize("revision", [b"\2\0\0\1\0\0\0\0\0\1", b"\2\1\0\1\0\0\0\1\0\0"])
def test_segy_revision_2_keeps_its_extra_trace_headers(tmp_path, revision):
    start, traces = traces_of(cube(tmp_path / "a.sgy"))
    body = b"".join(each[:240] + b"x" * 240 + each[240:] for each in traces)
    (tmp_path / "a.sgy").write_bytes(start[:3500] + revision + bytes(90) + body)
    same(through(tmp_path / "b.sgy", read(tmp_path / "a.sgy")).data, DATA.astype("float32"))
    assert (tmp_path / "b.sgy").read_bytes().count(b"x" * 240) == 20


@pytest.mark.parametrize(("dtype", "revision"), [("uint16", 2), ("float64", 2), ("int16", 1), ("float32", 1)])
def test_segy_states_a_revision_that_has_its_type(tmp_path, dtype, revision):
    eaad_formats.write(tmp_path / "a.sgy", volume(dtype=dtype))
    assert (tmp_path / "a.sgy").read_bytes()[3500] == revision
    same(segyio.tools.cube(str(tmp_path / "a.sgy")).T, voxels(dtype=dtype))


@pytest.mark.parametrize("axes", ["XYZ", "YXZ", "ZYX"])
def test_npy_is_written_in_the_order_that_it_was_read(tmp_path, axes):
    np.save(tmp_path / "a.npy", DATA)
    eaad_formats.write(tmp_path / "b.npy", read(tmp_path / "a.npy", axes=axes))
    same(np.load(tmp_path / "b.npy"), DATA)


@pytest.mark.parametrize("series", [("vector",), ("rgb",), ("time", "vector")])
def test_metaimage_components_stay_components(tmp_path, series):
    original = volume((6, 5, 4, 3, 2)[: 3 + len(series)], series=tuple(map(eaad_formats.SeriesAxis, series)))
    assert through(tmp_path / "a.mha", original).header.series == original.header.series
    image = sitk.ReadImage(tmp_path / "a.mha")
    assert image.GetNumberOfComponentsPerPixel() == original.data.shape[-1]
    same(np.moveaxis(sitk.GetArrayFromImage(image).T, 0, -1), original.data)


@pytest.mark.parametrize("name", ["noise_9%.mhd", "9%d.nhdr", "LIST_a.nhdr", "LIST_a.mhd", "LOCAL.mhd"])
def test_itk_takes_no_data_file_for_a_pattern_or_a_list(tmp_path, name):
    same(through(tmp_path / name, volume()).data, DATA)
    same(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / name)).T, DATA)


def test_freesurfer_8_marks_labels_in_its_version(tmp_path):
    nib.save(nib.MGHImage(DATA, np.eye(4)), tmp_path / "a.mgh")
    (tmp_path / "a").write_bytes(b"\0\0\1\1" + (tmp_path / "a.mgh").read_bytes()[4:])
    same((found := read(tmp_path / "a")).data, DATA)
    eaad_formats.write(tmp_path / "b.mgh", found.with_data(found.data / np.float32(2)))
    same(nib.load(tmp_path / "b.mgh").get_fdata(), DATA / 2)


def test_segy_that_is_no_cube(tmp_path):
    refused(cube(tmp_path / "a.sgy", offsets=(1, 2)), "pre-stack")
    path = cube(tmp_path / "b.sgy", iline=9, xline=21)
    refused(path, "--line-bytes")
    same(read(path, line_bytes=(9, 21)).data, DATA.astype("float32"))
    path.write_bytes(path.read_bytes()[:-7])
    refused(path, "whole number of equal traces", line_bytes=(9, 21))
