from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bcc_reference import bcc_volume
from support.volumes import random_volume

import eaad
from eaad.jobs.lattices.resampling import Resampled
from eaad.volumes.sources import ArraySource

TURNED = (0.0, 1.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
GEOMETRY = eaad.Geometry((0.9, 1.1, 1.5), (4.0, -3.0, 2.0), TURNED, "RAS", "mm")


def wave_on(header, shift=0.0):
    """A smooth function of the world position."""
    i, j, k = np.indices(header.shape[:3]) + shift
    odd = np.indices(header.shape[:3])[2] % 2 / 2 * (header.lattice == "bcc")
    world = np.stack([i + odd, j + odd, k, np.ones_like(k)], -1) @ header.geometry.affine.T
    return (100 * np.sin(world[..., :3] @ (0.3, 0.2, 0.25))).astype(np.float32)


def write_wave(path, shape=(25, 22, 19), shift=0.0, geometry=GEOMETRY):
    header = eaad.Header(shape, np.dtype("float32"), GEOMETRY)
    eaad.write(path, eaad.Volume(wave_on(header, shift), replace(header, geometry=geometry)), force=True)


def test_resampling_keeps_the_function_in_place_and_returns_to_the_same_grid(cli):
    write_wave("cc.nrrd")
    cli("convert", "cc.nrrd", "bcc.nrrd", "--lattice", "bcc")
    cli("convert", "bcc.nrrd", "back.nrrd", "--lattice", "cc")
    cc, bcc, back = map(eaad.read, ("cc.nrrd", "bcc.nrrd", "back.nrrd"))
    assert bcc.header.lattice == "bcc"
    assert np.prod(bcc.spacing) == pytest.approx(np.prod(cc.spacing))
    assert (back.header.geometry, back.header.shape, back.header.fields) == (
        cc.header.geometry,
        cc.data.shape,
        {},
    )
    for volume in (bcc, back):
        assert np.abs(volume.data - wave_on(volume.header))[4:-4, 4:-4, 6:-6].max() < 0.2


@given(st.tuples(*[st.integers(2, 600)] * 3))
def test_every_shape_survives_the_round_trip(shape):
    there = Resampled(ArraySource(eaad.Volume.from_array(np.broadcast_to(0, shape)), "v"), "bcc")
    assert Resampled(there, "cc").header.shape == shape
    there.header = replace(there.header, shape=(there.header.shape[0] + 4, *there.header.shape[1:]))
    assert Resampled(there, "cc").header.shape[0] > shape[0]


@pytest.mark.parametrize("lattice", ["cc", "bcc"])
def test_a_hole_stays_a_hole_and_spreads_no_further(cli, lattice):
    data = np.full((16, 16, 16), 5, np.float32)
    data[5:11, 5:11, 5:11] = np.nan
    eaad.write("in.nrrd", bcc_volume(data) if lattice == "cc" else data)
    cli("convert", "in.nrrd", "out.nrrd", "--lattice", lattice)
    found = eaad.read("out.nrrd").data
    assert np.isnan(found).sum() == pytest.approx(6**3, rel=0.3)
    assert np.isnan(found[tuple(side // 2 for side in found.shape)])
    np.testing.assert_allclose(found[~np.isnan(found)], 5, atol=1e-5)


def test_a_series_is_resampled_frame_by_frame_and_keeps_its_type(cli):
    data = random_volume((7, 6, 5, 2)).astype(np.uint8)
    eaad.write("both.nrrd", data)
    eaad.write("last.nrrd", data[..., 1])
    for name, threads in (("both", 1), ("last", 3)):
        cli("convert", f"{name}.nrrd", f"{name}-bcc.nrrd", "--lattice", "bcc", "--threads", threads)
    both = eaad.read("both-bcc.nrrd").data
    assert both.dtype == np.uint8
    np.testing.assert_array_equal(both[..., 1], eaad.read("last-bcc.nrrd").data)


def test_the_lattice_that_a_volume_has_already_is_a_plain_copy(cli):
    write_wave("in.nrrd")
    cli("convert", "in.nrrd", "out.nrrd", "--lattice", "cc")
    np.testing.assert_array_equal(eaad.read("out.nrrd").data, eaad.read("in.nrrd").data)


@pytest.mark.parametrize("stated", [0.0, 0.5])
def test_joining_puts_every_sample_at_its_site(cli, stated):
    origin = tuple((GEOMETRY.affine @ (stated, stated, stated, 1))[:3])
    write_wave("a.nrrd")
    write_wave("b.nrrd", shift=0.5, geometry=replace(GEOMETRY, origin=origin))
    assert not cli("convert", "a.nrrd", "b.nrrd", "ab.nrrd", "--lattice", "bcc").err
    joined = eaad.read("ab.nrrd")
    assert (joined.header.lattice, joined.data.shape) == ("bcc", (25, 22, 38))
    np.testing.assert_allclose(joined.data, wave_on(joined.header), atol=1e-3)
    swapped = cli("convert", "b.nrrd", "a.nrrd", "ba.nrrd", "--lattice", "bcc", status=int(stated > 0))
    assert ("name it first" if stated else "other way round") in swapped.err
    cli("convert", "a.nrrd", "b.nrrd", "direct.nrrd", "--lattice", "cc")
    cli("convert", "ab.nrrd", "later.nrrd", "--lattice", "cc")
    np.testing.assert_array_equal(eaad.read("direct.nrrd").data, eaad.read("later.nrrd").data)


def test_what_cannot_be_converted_leaves_no_file(cli, tmp_path):
    write_wave("a.nrrd")
    write_wave("small.nrrd", (25, 22, 18))
    write_wave("far.nrrd", geometry=replace(GEOMETRY, origin=(9.0, 9.0, 9.0)))
    write_wave("flat.nrrd", (9, 9, 1))
    eaad.write("bcc.nrrd", bcc_volume(random_volume()))
    for inputs, words in (
        (["a.nrrd", "small.nrrd"], "another grid"),
        (["a.nrrd", "far.nrrd"], "another grid"),
        (["bcc.nrrd", "bcc.nrrd"], "already"),
        (["flat.nrrd"], "two samples"),
    ):
        assert words in cli("convert", *inputs, "out.nrrd", "--lattice", "bcc", status=1).err
    assert "--lattice" in cli("convert", "a.nrrd", "a.nrrd", "out.nrrd", status=2).err
    assert not (tmp_path / "out.nrrd").exists()


def test_the_real_pair_joins_smoothly(cli, shared):
    parts = [shared / "data" / f"marschner_lobb_bcc_sub{number}.nrrd" for number in (1, 2)]
    assert not cli("convert", *parts, "ml.nrrd", "--lattice", "bcc").err
    joined = eaad.read("ml.nrrd")
    assert joined.spacing == (1, 1, 0.5)
    np.testing.assert_array_equal(joined.data[..., 1::2], eaad.read(parts[1]).data)
    assert "other way round" in cli("convert", *parts[::-1], "swapped.nrrd", "--lattice", "bcc").err
