import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from formats.samples import CHANNEL, TIME, files, placed, read, refused, same, volume, voxels, warnings_of
from PIL import Image

import eaad_formats
from eaad_formats import Geometry

DATA = voxels((6, 5, 11), "uint8")


def slices(folder, pattern, data=DATA, step=1):
    for z in range(data.shape[2]):
        Image.fromarray(data[:, :, z].swapaxes(0, 1)).save(folder / pattern.format(z * step), quality=100)
    return folder


@pytest.mark.parametrize(
    ("suffix", "data"),
    [
        (".png", DATA),
        (".png", voxels((6, 5, 3), "uint16")),
        (".BMP", DATA),
        (".png", voxels((6, 5, 2, 3), "uint8")),
    ],
)
def test_pictures_in_natural_order(tmp_path, suffix, data):
    same(read(slices(tmp_path, "z{}" + suffix, data)).data, data)


def test_jpeg_slices(tmp_path):
    np.testing.assert_allclose(read(slices(tmp_path, "{}.jpg")).data, DATA.astype(int), atol=2)


@pytest.mark.parametrize("suffix", [".bmp", ".tif"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_skyscan_has_its_spacing_in_a_log_and_a_preview_beside_it(tmp_path, suffix, encoding):
    for z in range(11):
        Image.fromarray(DATA.T[z]).save(tmp_path / f"bone_rec{2 * z:08}{suffix}")
    Image.fromarray(DATA[0]).save(tmp_path / f"bone_rec_spr{suffix}")
    log = "[Acquisition]\r\nImage Pixel Size (um)=4.5\r\n[Reconstruction]\r\nPixel Size (um)=9,5\r\n"
    (tmp_path / "bone_rec.log").write_bytes(log.encode(encoding))
    same(read(tmp_path).data, DATA)
    assert read(tmp_path).header.geometry == Geometry((9.5, 9.5, 19), unit="um")
    assert "bone_rec_spr" in warnings_of(tmp_path)


def test_a_palette(tmp_path):
    picture = Image.fromarray(DATA.T[0]).convert("P")
    for palette, expected in (([255, 255, 255], 255 - DATA), ([255, 0, 0], DATA)):
        picture.putpalette(np.outer(1 - np.arange(256) / 255, palette).round().astype("u1").tobytes())
        picture.save(tmp_path / "a.png")
        same(read(tmp_path / "a.png").data, expected[..., :1])


def test_pictures_that_are_odd_cut_short_or_oversized(tmp_path):
    odd = slices(tmp_path, "z{}.png") / "z4.png"
    whole = odd.read_bytes()
    huge = b"IHDR" + struct.pack(">2I", 10**6, 10**6) + whole[24:29]
    for content, cause in (
        (whole[:60], "truncated"),
        (imagecodecs.png_encode(DATA[0].copy()), "do not belong"),
        (imagecodecs.png_encode(voxels((5, 6, 3), "uint16")), "16 bits"),
        (whole[:12] + huge + struct.pack(">I", zlib.crc32(huge)) + whole[33:], "more pixels"),
    ):
        odd.write_bytes(content)
        refused(tmp_path, cause)
    odd.unlink()
    assert "z5.png follows z3.png" in warnings_of(tmp_path)


@pytest.mark.parametrize("dtype", ["uint16", "int32"])
@pytest.mark.parametrize("series", [(), (CHANNEL,), (CHANNEL, TIME), (TIME, CHANNEL)])
@pytest.mark.parametrize("geometry", [placed(), Geometry((0.5, 0.5, 2), unit="um")])
def test_a_folder_of_tiff_slices_reads_back(tmp_path, dtype, series, geometry):
    shape = (6, 5, 4, 2, 3)[: 3 + len(series)]
    original = volume(shape, dtype, series=series, geometry=geometry, history=("eaad",))
    eaad_formats.write(tmp_path / "out", original, format="tiff-slices")
    found = read(tmp_path / "out")
    same(found.data, original.data)
    assert found.header == original.header
    if not series:
        same(tifffile.imread(tmp_path / "out/slice_0002.tif"), original.data.T[2])


def test_force_replaces_only_an_earlier_output(cli):
    line = "phantom", "shapes", "out", "--format", "tiff-slices", "--shape", 8, 8
    cli(*line, 9)
    assert "already exists" in cli(*line, 8, status=1).err
    cli(*line, 8, "--force")
    assert len(files(Path("out"))) == 8
    Path("out/notes.txt").touch()
    assert "notes.txt" in cli(*line, 8, "--force", status=1).err


@pytest.mark.parametrize(
    ("pattern", "start", "step"),
    [
        ("z_{:.2f}", 0, 0.25),
        ("z{:g}um", -1, 0.25),
        ("s1_z_{:.1f}", -9, 1 / 3),
        ("z{:g}", -5, 1),
        ("img-{:g}", 1, 1),
    ],
)
def test_slices_named_after_their_places(tmp_path, pattern, start, step):
    for z in range(11):
        Image.fromarray(DATA[:, :, z].T).save(tmp_path / f"{pattern.format(start + z * step)}.png")
    same(read(tmp_path).data, DATA)
    assert not warnings_of(tmp_path)
    (tmp_path / f"{pattern.format(start + 4 * step)}.png").unlink()
    same(read(tmp_path).data, np.delete(DATA, 4, axis=2))
    assert "may be missing" in warnings_of(tmp_path)


def test_numbers_with_a_dot_between_them_may_be_two_counts(tmp_path):
    same(read(slices(tmp_path, "scan1.{}.png")).data, DATA)
    refused(slices(tmp_path, "scan2.{}.png"), "2 different stacks")
