import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import eaad
from eaad.simulation.phantoms import NAMES, PhantomSource, analytic, phantom
from eaad.simulation.phantoms.sites import Sites, add_tube

TOUCHING = np.ones((3, 3, 3))


@given(
    st.sampled_from(NAMES),
    st.tuples(*[st.integers(1, 14)] * 3),
    st.sampled_from(["cc", "bcc"]),
    st.integers(1, 5),
)
@pytest.mark.filterwarnings("ignore:seed has no effect")
def test_any_shape_is_finite_and_the_same_in_any_blocks(name, shape, lattice, planes):
    volume = phantom(name, shape, seed=2, lattice=lattice)
    assert volume.data.shape == shape
    assert np.isfinite(volume.data).all()
    blocks = PhantomSource(name, shape, 2, lattice, labels=False).blocks(planes)
    np.testing.assert_array_equal(np.concatenate(list(blocks)).T, volume.data)


@pytest.mark.parametrize("name", ["spheres", "vessels", "head", "faulted-blocks"])
def test_the_seed_picks_the_layout_within_the_grey_levels(name):
    first, second = (phantom(name, (40, 36, 32), seed=seed).data for seed in (0, 1))
    assert not np.array_equal(first, second)
    assert 0 <= first.min() < 55 < 155 < first.max() <= 255


@pytest.mark.parametrize(("lattice", "shape"), [("cc", (41, 41, 41)), ("bcc", (32, 32, 64))])
def test_marschner_lobb_fills_the_unit_cube_where_its_header_says(lattice, shape):
    volume = phantom("marschner-lobb", lattice=lattice)
    assert volume.data.shape == shape
    i, j, k = np.indices(shape)
    shift = k % 2 / 2 * (lattice == "bcc")
    x, y, z = (
        -1 + index * step for index, step in zip((i + shift, j + shift, k), volume.spacing, strict=True)
    )
    assert volume.header.geometry.origin == pytest.approx((-1, -1, -1))
    assert (x.max(), y.max(), z.max()) == pytest.approx((1, 1, 1))
    np.testing.assert_allclose(volume.data, analytic.marschner_lobb(x, y, z), atol=1e-6)


def test_known_values_of_the_functions():
    assert analytic.marschner_lobb(0, 0, -1) == pytest.approx(1)
    assert analytic.marschner_lobb(0, 0, 0) == pytest.approx(0.6)
    assert analytic.radial(0.3, 0.4, 0) == pytest.approx(0.75)
    assert analytic.radial(np.sqrt(143) / 12, 0, 1 / 12) == pytest.approx(2.25)


@pytest.mark.parametrize("name", ["marschner_lobb", "radial"])
def test_gradients_match_differences(name):
    function, gradient = getattr(analytic, name), getattr(analytic, f"{name}_gradient")
    points = np.random.default_rng(0).uniform(-1, 1, (3, 200))
    points[:2, 0] = 0
    steps = 1e-6 * np.eye(3)[:, :, None]
    differences = [(function(*points + step) - function(*points - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient(*points), differences, atol=1e-5)


@pytest.mark.parametrize(("lattice", "depth", "site_volume"), [("cc", 40, 1), ("bcc", 80, 0.5)])
def test_a_tube_has_its_volume(lattice, depth, site_volume):
    sites = Sites.of((40, 40, depth), lattice, range(depth))
    cover = np.zeros(sites.shape)
    add_tube(cover, sites, np.array([-4, -2, -4.0]), np.array([4, 2, 4.0]), 8)
    assert cover.sum() * site_volume == pytest.approx(np.pi * 64 * 12 + 4 / 3 * np.pi * 512, rel=0.01)


def test_spheres_are_apart_and_vessels_connected():
    assert ndimage.label(phantom("spheres", (80, 80, 80)).data > 127, TOUCHING)[1] == 40
    assert ndimage.label(phantom("vessels", (80, 80, 80)).data > 20, TOUCHING)[1] == 1


def test_the_heads_labels_match_its_tissues(cli):
    cli("phantom", "head", "head.nii.gz", "--shape", 160, 160, 1, "--labels", "labels.nrrd")
    head, labels = eaad.read("head.nii.gz").data, eaad.read("labels.nrrd").data
    assert labels.dtype == np.uint8
    medians = [np.median(head[labels == label]) for label in range(6)]
    assert medians == pytest.approx([0, 45, 115, 160, 230, 20], abs=10)


def test_bcc_is_recorded_in_the_file(cli):
    cli("phantom", "spheres", "b.nrrd", "--lattice", "bcc", "--shape", 8, 8, 16)
    volume = eaad.read("b.nrrd")
    assert (volume.header.lattice, volume.spacing) == ("bcc", (1, 1, 0.5))


def test_mistakes_write_nothing(cli, tmp_path):
    cli("phantom", "spheres", "a.nrrd", "--labels", "b.nrrd", status=2)
    cli("phantom", "head", "a.nrrd", "--labels", "a.nrrd", status=2)
    cli("phantom", "head", "a.nrrd", "--labels", "missing/b.nrrd", status=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options", [{"name": "sphere"}, {"shape": (4, 0, 4)}, {"shape": 9}, {"seed": -1}, {"lattice": "fcc"}]
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(eaad.ParameterError):
        phantom(**{"name": "spheres", **options})


def test_the_command_offers_every_phantom():
    from eaad_cli.commands import phantom as command

    assert command.NAMES == NAMES
