import bz2
import codecs
import gzip

import nrrd
import numpy as np
import pytest
from formats.samples import changed, placed, read, refused, same, through, volume, voxels, warnings_of

import eaad_formats
from eaad_formats import Geometry, SeriesAxis

DATA = voxels()
RAW = DATA.T.tobytes()


def make(folder, body=RAW, extra="", name="a.nrrd", **fields):
    fields = {
        "type": "short",
        "dimension": 3,
        "sizes": "6 5 4",
        "endian": "little",
        "encoding": "raw",
    } | fields
    lines = [f"{key.replace('_', ' ')}: {value}" for key, value in fields.items() if value is not None]
    (folder / name).write_bytes("\n".join(["NRRD0005", *lines, *extra.splitlines(), "", ""]).encode() + body)
    return folder / name


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        (RAW.hex("\n", 7).encode(), {"encoding": "hex"}),
        (RAW, {"encoding": "RAW", "type": "SHORT", "endian": "LITTLE"}),
        (bz2.compress(RAW), {"encoding": "bz2"}),
        (gzip.compress(RAW[:51]) + gzip.compress(RAW[51:]) + b"\n", {"encoding": "gzip"}),
        (gzip.compress(b"abc" + RAW), {"encoding": "gz", "byte_skip": 3}),
        (gzip.compress(b"abc" + RAW), {"encoding": "gz", "byte_skip": -1}),
        (b"one\ntwo\n" + gzip.compress(RAW), {"encoding": "gzip", "lineskip": 2}),
        (b"one\nabc" + RAW, {"line_skip": 1, "byte_skip": 3}),
        (b"abcde" + RAW, {"byte_skip": -1}),
        (DATA.T.astype(">i2").tobytes(), {"endian": "big"}),
        (", ".join(map(str, DATA.T.flat)).encode(), {"encoding": "ASCII", "endian": None}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_encodings_and_skips(tmp_path, body, fields):
    found = read(make(tmp_path, body, **fields))
    same(found.data, DATA)
    same(through(tmp_path / "b.nrrd", found).data, DATA)
    same(nrrd.read(str(tmp_path / "b.nrrd"))[0], DATA)


@pytest.mark.parametrize(
    "value", ["é 0%d.raw 3 0 -1", "é %02d.raw 3 0 -1 2", "LIST\né 03.raw\né 02.raw\né 01.raw\né 00.raw"]
)
def test_many_data_files(tmp_path, value):
    for z in range(4):
        (tmp_path / f"é 0{3 - z}.raw").write_bytes(b"xy" + DATA.T[z].tobytes())
    path = make(tmp_path, b"", name="a.nhdr", byte_skip=2, data_file=value)
    same(read(path).data, DATA)
    (tmp_path / "é 01.raw").unlink()
    refused(path, "é 01.raw is missing")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_headers_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "é.raw").write_bytes(RAW)
    path = make(tmp_path, b"", name="a.nhdr", spacings="1 2 3e-1 ", units='"µm" "µm" "µm"', data_file="é.raw")
    path.write_bytes(path.read_text().rstrip().replace("\n", newline).encode(encoding))
    found = read(path)
    same(found.data, DATA)
    assert found.header.geometry == Geometry((1, 2, 0.3), unit="um")


def test_attached_header_with_crlf(tmp_path):
    path = make(tmp_path, b"")
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"\r\n") + RAW)
    same(read(path).data, DATA)


def test_pairs_are_not_fields(tmp_path):
    found = read(make(tmp_path, extra="spacings:=1 2 9\ntype:=MRI\nurl: x:=a\\nb"))
    assert found.header.geometry.spacing is None
    assert found.header.fields == {"spacings": "1 2 9", "type": "MRI", "url: x": "a\nb"}
    assert through(tmp_path / "b.nrrd", found).header == found.header


@pytest.mark.parametrize(
    ("space", "signs"), [("RAS", (1, 1, 1)), ("left-anterior-superior", (-1, 1, 1)), ("lps", (-1, -1, 1))]
)
def test_spaces(tmp_path, space, signs):
    path = make(
        tmp_path, space=space, space_directions="(0, 2, 0) ( 1,0,0 ) (0,0,3)", space_origin="(4, 5, 6)"
    )
    expected = np.diag(signs) @ [[0, 1, 0, 4], [2, 0, 0, 5], [0, 0, 3, 6]]
    np.testing.assert_array_equal(read(path).header.geometry.affine[:3], expected)


def test_axis_limits_and_mixed_units(tmp_path):
    path = make(
        tmp_path, axis_mins="0 10 2", axis_maxs="12 6 8", centers="cell node node", units='"mm" "mm" "cm"'
    )
    geometry = read(path).header.geometry
    np.testing.assert_allclose(geometry.affine[:3], [[2, 0, 0, 1], [0, -1, 0, 10], [0, 0, 20, 20]])
    assert geometry.unit == "mm"


def test_a_component_axis_first_and_its_measurement_frame(tmp_path):
    data = voxels((3, 6, 5, 4))
    frame = "(0,1,0) (1,0,0) (0,0,1)"
    fields = {"dimension": 4, "sizes": "3 6 5 4", "space": "RAS", "kinds": "3-vector space space space"}
    fields |= {"space_directions": "none (1,0,0) (0,2,0) (0,0,3)", "centers": "??? cell cell node"}
    found = read(make(tmp_path, data.T.tobytes(), **fields, measurement_frame=frame))
    same(found.data, np.moveaxis(data, 0, -1))
    assert (found.spacing, found.header.series) == ((1, 2, 3), (SeriesAxis("3-vector"),))
    for geometry in (placed(), found.header.geometry):
        eaad_formats.write(tmp_path / "b.nrrd", changed(found, geometry=geometry), force=True)
        written = nrrd.read_header(str(tmp_path / "b.nrrd"))
        assert (written["space"], written["kinds"][3]) == ("RAS", "3-vector")
        np.testing.assert_array_equal(written["measurement frame"], np.eye(3)[[1, 0, 2]])
    assert written["centerings"] == ["cell", "cell", "node", "???"]


def test_time_as_part_of_the_space(tmp_path):
    fields = {"dimension": 4, "sizes": "6 5 2 2", "space": "LPST", "space_units": '"mm" "mm" "mm" "s"'}
    header = read(make(tmp_path, **fields, space_directions="(1,0,0,0) (0,2,0,0) (0,0,3,0) (0,0,0,4)")).header
    assert (header.geometry.spacing, header.series) == ((1, 2, 3), (SeriesAxis("time", 4, "s"),))


def test_a_2d_image_stays_2d(tmp_path):
    found = read(make(tmp_path, dimension=2, sizes="12 10", spacings="2 3"))
    assert (found.data.shape, found.spacing) == ((12, 10, 1), (2, 3, 2))
    eaad_formats.write(tmp_path / "b.nrrd", found.with_data(found.data / 2))
    assert nrrd.read(str(tmp_path / "b.nrrd"))[0].shape == (12, 10)


def test_surplus_bytes_are_reported(tmp_path):
    assert "9 bytes after" in warnings_of(make(tmp_path, RAW + bytes(9)))


def test_options_that_do_not_apply_are_reported(tmp_path):
    assert "no use for --shape, --axes" in warnings_of(make(tmp_path), shape=(1, 2, 3), axes="XYZ")


def test_a_key_that_would_pass_for_a_field_is_not_written(tmp_path):
    assert "sizes: 1" in eaad_formats.write(tmp_path / "a.nrrd", volume(fields={"sizes: 1": "x"}))[0]
    same(read(tmp_path / "a.nrrd").data, DATA)


@pytest.mark.parametrize(
    ("body", "fields", "message"),
    [
        (gzip.compress(RAW)[:-8], {"encoding": "gzip"}, "cut short"),
        (gzip.compress(RAW)[:-8] + bytes(8), {"encoding": "gzip"}, "checksum"),
        (gzip.compress(RAW + bytes(2)), {"encoding": "gzip"}, "2 bytes more"),
        (gzip.compress(RAW), {"encoding": "gzip", "sizes": "9999 9999 9999"}, "room for only"),
        (bz2.compress(RAW), {"encoding": "bzip2", "sizes": "99999 99999 9999"}, "of memory"),
        (b"1 2 3", {"encoding": "text"}, "3 values"),
        (b"1.5 " * 120, {"encoding": "text"}, "not all int16"),
        (RAW, {"sizes": "99999 99999 99999"}, "room for only"),
        (RAW, {"sizes": "6 0 4"}, "impossible size"),
        (RAW, {"sizes": "6 20"}, "3 numbers"),
        (RAW, {"endian": None}, "endian"),
        (RAW, {"type": "block"}, "'type'"),
        (RAW, {"spacings": "1,5 1,5 2"}, "spacings"),
        (RAW, {"spcings": "1 1 2"}, "spcings"),
        (RAW, {"space": "LSP"}, "'space'"),
        (RAW, {"byte_skip": -5}, "byte skip"),
        (RAW, {"sizes": "4 3 10", "kinds": "complex domain domain"}, "complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, body, fields, message):
    refused(make(tmp_path, body, **fields), message)
