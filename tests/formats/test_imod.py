"""MRC files as IMOD and SerialEM write and read them."""

import struct

import mrcfile
import numpy as np
import pytest
from formats.samples import read, same, through, voxels

import eaad
import eaad_formats

STAMP = 1146047817
DATA = voxels(dtype="float32")


def make(path, data=DATA, flags=None, extension=b"", **fields):
    with mrcfile.new(path, data.T.copy()) as mrc:
        mrc.voxel_size = 10
        mrc.set_extended_header(np.frombuffer(extension, "V1"))
        for name, value in fields.items():
            mrc.header[name] = value
    content = bytearray(path.read_bytes())
    struct.pack_into("<2h", content, 128, len(extension) // 4, 1)
    struct.pack_into("<2i", content, 152, *((0, 0) if flags is None else (STAMP, flags)))
    struct.pack_into("<f", content, 184, 90)
    path.write_bytes(content)
    return path


def as_imod_sees_it(path):
    content = path.read_bytes()
    (version,), (stamp, flags) = (
        struct.unpack_from("<i", content, 108),
        struct.unpack_from("<2i", content, 152),
    )
    sign = -1 if (stamp == STAMP and flags & 4) or version >= 20140 else 1
    origin = [sign * value for value in struct.unpack_from("<3f", content, 196)]
    return origin, content[64:76], content[128:132], content[172:196], content[104:108], content[1024:-480]


@pytest.mark.parametrize(
    ("options", "sign"),
    [
        ({"flags": 0, "nversion": 0}, -1),
        ({"flags": 4, "nversion": 0}, 1),
        ({"nversion": 0}, 1),
        ({"flags": 13, "extension": b"12345678", "exttyp": b"SERI"}, 1),
        ({"mapr": -2}, 1),
    ],
)
def test_imod_reads_the_output_as_it_read_the_input(tmp_path, options, sign):
    found = read(make(tmp_path / "a.rec", origin=(100, 200, 300), **options))
    same(found.data, DATA)
    assert found.header.geometry.origin == (100 * sign, 200 * sign, 300 * sign)
    assert (
        through(tmp_path / "b.rec", found.with_data(DATA / 2, "eaad")).header.geometry
        == found.header.geometry
    )
    assert as_imod_sees_it(tmp_path / "b.rec") == as_imod_sees_it(tmp_path / "a.rec")


def test_signed_bytes_mean_0_to_255_so_a_mask_applies(tmp_path):
    inside = DATA > 0
    mask = read(make(tmp_path / "a.mrc", (inside - 128).astype("int8"), flags=1))
    same(mask.data, inside.astype("uint8"))
    same(eaad.diffuse(DATA, iters=1, mask=mask)[~inside], DATA[~inside])
    assert eaad_formats.write(tmp_path / "b.mrc", mask) == ()
    same(mrcfile.read(tmp_path / "b.mrc"), mrcfile.read(tmp_path / "a.mrc"))
    same(through(tmp_path / "c.mrc", mask.with_data(voxels(dtype="int8"))).data, voxels(dtype="int8"))


@pytest.mark.parametrize(("name", "mz"), [("a.mrcs", 4), ("a.mrcs", 1), ("a.mrc", 1)])
def test_particles_are_a_series_of_2d_images(tmp_path, name, mz):
    found = read(make(tmp_path / name, ispg=0, mz=mz, cella=(60, 50, 10 * mz)))
    for each in (found, through(tmp_path / "b.mrc", found)):
        same(each.data, DATA[:, :, np.newaxis])
        assert each.spacing == (10, 10, 10)
    with mrcfile.open(tmp_path / "b.mrc") as mrc:
        assert mrc.is_image_stack()
    same(through(tmp_path / "c.mrcs", read(tmp_path / name, axes="ZYX")).data, DATA)


def test_a_tomogram_with_the_mark_of_a_stack_stays_a_volume(tmp_path):
    same(read(make(tmp_path / "a.rec", ispg=0)).data, DATA)
