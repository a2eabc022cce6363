"""What every writable format must do."""

import shutil

import numpy as np
import pytest
from formats.samples import CHANNEL, TIME, changed, files, placed, read, refused, same, through, volume

import eaad_formats
from eaad_formats import FORMATS, Geometry, SeriesAxis, Volume, VolumeFileError
from eaad_formats.core import registry

FULL = [".nrrd", ".nhdr", ".nii", ".nii.gz", ".hdr", ".img.gz", ".mha", ".mhd", ".tif", ".ome.tif"]
FULL += [".mrc", ".map.gz", ".mgz", ".zarr", ".ome.zarr", ".h5", ".nxs"]
BARE = [".npy", ".sgy", "_6x5x4_int16.raw", "_6x5x4_int16.raw.gz"]
EVERY = FULL + BARE


def test_the_suite_covers_every_writable_format():
    assert {registry.format_by_suffix(f"a{s}") for s in EVERY} == {f for f in FORMATS if f.writer}


@pytest.mark.parametrize("suffix", [*FULL, ".npy", ".sgy"])
def test_every_type_is_kept_widened_or_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    held = registry.format_by_suffix(path).dtypes
    for dtype in registry.ALL_TYPES:
        original = volume(dtype=dtype)
        if np.dtype(dtype).kind == "f":
            original.data[:4, 0, 0] = np.nan, np.inf, -np.inf, np.finfo(dtype).max
        try:
            warnings = eaad_formats.write(path, original, force=True)
        except VolumeFileError as error:
            assert dtype not in held and "--dtype" in str(error)
            continue
        found = read(path)
        np.testing.assert_array_equal(found.data, original.data)
        assert (found.data.dtype == dtype) == (dtype in held) == (f"no {dtype}" not in " ".join(warnings))
        assert found.data.T.flags.c_contiguous and found.data.dtype.isnative


@pytest.mark.parametrize("suffix", [*FULL, ".npy", ".sgy"])
def test_thin_and_colour_like_shapes(tmp_path, suffix):
    for shape in [(1, 1, 1), (3, 5, 4), (5, 6, 3), (4, 3, 1), (1, 4, 3), (4, 1, 2)]:
        original = volume(shape)
        same(through(tmp_path / f"a{suffix}", original).data, original.data)


@pytest.mark.parametrize("suffix", FULL)
@pytest.mark.parametrize("series", [(TIME,), (CHANNEL,), (SeriesAxis(),), (CHANNEL, TIME), (TIME, CHANNEL)])
def test_series_axes(tmp_path, suffix, series):
    original = volume((4, 3, 5, 2, 3)[: 3 + len(series)], series=series, geometry=Geometry((1, 2, 3)))
    if suffix == ".mgz" and len(series) == 2:
        with pytest.raises(VolumeFileError, match="at most one"):
            eaad_formats.check_output(tmp_path / "a.mgz", original.header)
        return
    found = through(tmp_path / f"a{suffix}", original)
    if suffix == ".ome.zarr" and series == (TIME, CHANNEL):
        original = changed(original, original.data.swapaxes(3, 4), series=series[::-1])
    same(found.data, original.data)
    assert found.header.series == original.header.series
    with eaad_formats.open_volume(tmp_path / f"a{suffix}") as source:
        blocks = list(source.blocks(3))
    assert [len(block) for block in blocks] == [3, 2] * found.header.frames
    same(np.concatenate(blocks), original.data.T.reshape(-1, 3, 4))


@pytest.mark.parametrize("suffix", FULL)
def test_geometry_history_fields_and_lattice(tmp_path, suffix):
    fields = {"note": "two\n\nlines, µ and C:\\new", "type": "MRI", "a=b": "<&>"}
    original = volume(geometry=placed(left_handed=True), history=("eaad a = 1", "σ\nb"), fields=fields)
    original = changed(original, lattice="bcc")
    found = through(tmp_path / f"é [1] *?{suffix}", original).header
    np.testing.assert_allclose(found.geometry.affine, original.header.geometry.affine, atol=1e-5)
    assert (found.geometry.space, found.geometry.unit, found.lattice) == ("RAS", "mm", "bcc")
    assert (found.history, found.fields) == (original.header.history, fields)


@pytest.mark.parametrize("suffix", [s for s in FULL if s != ".mgz"])
def test_what_is_unknown_stays_unknown(tmp_path, suffix):
    for geometry in (Geometry((0.3, 0.3, 2.0)), Geometry((0.3, 0.3, 2.0), unit="um")):
        assert through(tmp_path / f"a{suffix}", volume(geometry=geometry)).header.geometry == geometry
    bare = through(tmp_path / f"a{suffix}", volume())
    assert bare.spacing == (1, 1, 1) and bare.header.geometry.origin is bare.header.geometry.unit is None


@pytest.mark.parametrize("suffix", FULL)
def test_a_source_header_never_overrules_a_changed_one(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    source = through(path, volume((6, 5, 4, 2), geometry=placed(), series=(TIME,)))
    for geometry in (source.header.geometry, placed((0, 90, 10), True)):
        other = changed(source, source.data[1:, :, :3, 0].astype("float32") / 7, geometry=geometry)
        found = through(path, other)
        same(found.data, other.data)
        np.testing.assert_allclose(found.header.geometry.affine, geometry.affine, atol=1e-4)


@pytest.mark.parametrize("suffix", BARE)
def test_a_lattice_that_cannot_be_recorded_is_refused(tmp_path, suffix):
    with pytest.raises(VolumeFileError, match="BCC"):
        eaad_formats.check_output(tmp_path / f"a{suffix}", volume(lattice="bcc").header)
    assert "geometry" in " ".join(eaad_formats.write(tmp_path / f"a{suffix}", volume(geometry=placed())))


@pytest.mark.parametrize(
    ("suffix", "compress"),
    [(s, False) for s in EVERY] + [(s, True) for s in (".nrrd", ".nhdr", ".mha", ".tif")],
)
def test_bytes_and_blocks_do_not_depend_on_the_cut(tmp_path, suffix, compress):
    original = volume() if "raw" in suffix else volume((300, 260, 9), geometry=placed())
    original.data[...] //= 256
    planes = np.ascontiguousarray(original.data.T)
    for step in (1, 4, 9):
        (tmp_path / str(step)).mkdir()
        path = tmp_path / str(step) / f"a{suffix}"
        blocks = (planes[z : z + step] for z in range(0, len(planes), step))
        eaad_formats.write_blocks(path, original.header, blocks, compress=compress)
        assert files(path.parent) == files(tmp_path / "1")
    with eaad_formats.open_volume(path) as source:
        assert source.streams and source.header.shape == original.data.shape
        for step in (2, 100):
            blocks = list(source.blocks(step))
            assert all(len(block) <= step and block.flags.c_contiguous for block in blocks)
            same(np.concatenate(blocks), planes)


@pytest.mark.parametrize("suffix", EVERY)
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), RuntimeError("the filter failed")])
def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, suffix, failure):
    path, original = tmp_path / f"a{suffix}", volume()
    eaad_formats.write(path, original)
    before = files(tmp_path), sorted(tmp_path.iterdir())

    def blocks():
        yield original.data.T + 1
        raise failure

    with pytest.raises(type(failure)):
        eaad_formats.write_blocks(path, original.header, blocks(), force=True)
    with pytest.raises(VolumeFileError, match="--force"):
        eaad_formats.write(path, original)
    assert (files(tmp_path), sorted(tmp_path.iterdir())) == before


@pytest.mark.parametrize("suffix", EVERY)
def test_input_may_be_the_output(tmp_path, suffix):
    path, original = tmp_path / f"a{suffix}", volume()
    eaad_formats.write(path, original)
    with eaad_formats.open_volume(path) as source:
        eaad_formats.write_blocks(path, source.header, (block // 2 for block in source.blocks(1)), force=True)
    same(read(path).data, original.data // 2)


@pytest.mark.parametrize("suffix", EVERY)
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    eaad_formats.write(path, volume() if "raw" in suffix else volume((20, 20, 4)))
    largest = max((each for each in tmp_path.rglob("*") if each.is_file()), key=lambda p: p.stat().st_size)
    whole = largest.read_bytes()
    for fraction in (0, 0.05, 0.5, 0.7):
        largest.write_bytes(whole[: int(len(whole) * fraction)])
        refused(path, None)


@pytest.mark.parametrize(
    "suffix", [".nrrd", ".nii", ".nii.gz", ".mha", ".tif", ".mrc", ".mgz", ".npy", ".sgy"]
)
def test_content_beats_the_suffix(tmp_path, suffix):
    original = volume()
    eaad_formats.write(tmp_path / f"A{suffix.upper()}", original)
    for name in ("plain", "wrong.nii", "wrong.nrrd", "wrong.raw", "wrong.img"):
        same(read(shutil.copy(tmp_path / f"A{suffix.upper()}", tmp_path / name)).data, original.data)


def test_arrays_of_any_layout_are_written(tmp_path):
    data = volume().data
    for given in (data.astype(">i2"), data[::-1, ::2], data[:, :, 0], data > 0):
        found = through(tmp_path / "a.nrrd", Volume.from_array(given))
        np.testing.assert_array_equal(found.data, np.atleast_3d(given))
    with pytest.raises(VolumeFileError, match="only numbers"):
        eaad_formats.write(tmp_path / "b.nrrd", Volume.from_array(data.astype(str)))


def test_blocks_must_add_up_to_the_header(tmp_path):
    original = volume()
    planes = original.data.T
    for blocks in ([planes[:3]], [planes, planes[:1]], [planes[:, 1:]], [planes.astype("f4")]):
        with pytest.raises(ValueError, match="block"):
            eaad_formats.write_blocks(tmp_path / "a.nii", original.header, blocks)
    assert not list(tmp_path.iterdir())
