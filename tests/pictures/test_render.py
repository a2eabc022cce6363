import numpy as np
import pytest
from PIL import Image
from support.bcc_reference import bcc_volume, sites
from support.volumes import coordinates, noisy_ball, random_volume

import eaad
from eaad.pictures.rendering import camera, shading
from eaad.pictures.rendering.renderer import Renderer
from eaad.volumes.sources import ArraySource
from eaad_filters.core.grid import Grid
from eaad_filters.lattices.splines import rays
from eaad_filters.lattices.splines.spline import Spline, gradient_taps
from eaad_filters.solver.memory_scene import MemoryScene

SIDE = 48


def draw(data, spacing=None, **settings):
    volume = data if isinstance(data, eaad.Volume) else eaad.Volume.from_array(data, spacing)
    return Renderer(size=(SIDE, SIDE), **settings).render(ArraySource(volume, "it")).astype(int)


def blob(x, y, z, radius=8.0):
    return (200 / (1 + np.exp(np.sqrt(x * x + y * y + z * z) - radius))).astype(np.float32)


def cast(data, lattice, mode, low, angles=(30, 20), skipping=True, colours=None):
    """What the rays find, their offsets from the centre in lattice units, and the length of a step."""
    spline = Spline(MemoryScene(Grid(data.shape, lattice=lattice), u=data.T))
    maxima, to_viewer = rays.block_maxima(spline), camera.viewer_axes(*angles)
    framing = camera.Framing.around(spline.grid, to_viewer, np.zeros(1, bool))
    view = camera.Camera.facing(spline.grid, to_viewer, framing, (SIDE, SIDE), 1).view
    pixels = np.stack(coordinates((SIDE, SIDE)), -1).reshape(-1, 2)
    found = np.empty((len(pixels), 5), np.float32)
    colours = shading.transfer_function(50, 1) if colours is None else colours
    bounds = maxima if skipping else np.full_like(maxima, np.inf)
    rays.cast(*spline.arrays(gradient_taps(lattice)), bounds, view, mode, low, 255.0, colours, pixels, found)
    return found, pixels * np.linalg.norm(view[rays.RIGHT]), np.linalg.norm(view[rays.STEP])


def ball_on(lattice):
    return blob(
        *((each - 13.5 for each in sites((14, 14, 28))) if lattice == "bcc" else coordinates((28,) * 3))
    )


@pytest.mark.parametrize("lattice", ["cc", "bcc"])
def test_rays_meet_a_ball_at_its_radius_with_its_normals(lattice):
    found, offsets, step = cast(ball_on(lattice), lattice, rays.SURFACE, 100.0)
    distance = np.linalg.norm(offsets, axis=1)
    hit = ~np.isnan(found[:, 3])
    assert hit[distance < 7.9].all()
    assert not hit[distance > 8.1].any()
    points = np.column_stack([offsets, -found[:, 3] * step])[hit]
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 8, atol=0.03)
    np.testing.assert_allclose(found[hit, :3], points / 8, atol=0.06)


@pytest.mark.parametrize("lattice", ["cc", "bcc"])
def test_the_maximum_along_a_ray_is_where_it_passes_the_centre(lattice):
    found, offsets, _ = cast(ball_on(lattice), lattice, rays.MAXIMUM, 0.0)
    np.testing.assert_allclose(found[:, 0], blob(*offsets.T, 0), atol=2)


def test_a_cloud_absorbs_by_beers_law():
    colours = np.tile((1, 0.5, 0, 0.5), (256, 1))
    found, offsets, step = cast(
        np.full((9, 20, 9), 99, np.float32), "cc", rays.CLOUD, 0.0, (0, 0), colours=colours
    )
    inside = np.abs(offsets).max(axis=1) < 4.5
    # The face counts as an edge, and the flat inside as a small share of one.
    np.testing.assert_allclose(
        1 - found[inside, 3], 0.5 * (1 - 0.5 * rays._FLAT_OPACITY) ** (20 / step), rtol=1e-4
    )
    assert not found[~inside, :4].any()


@pytest.mark.parametrize("lattice", ["cc", "bcc"])
@pytest.mark.parametrize("mode", [rays.SURFACE, rays.CLOUD, rays.MAXIMUM])
@pytest.mark.parametrize("angles", [(0, 0), (200, -35)])
def test_skipping_empty_blocks_changes_nothing(lattice, mode, angles):
    specks = np.float32(255) * (random_volume((23, 18, 27)) > 254.3)
    fast, slow = (cast(specks, lattice, mode, 2.0, angles, skipping)[0] for skipping in (True, False))
    assert len(np.unique(fast[:, 0])) > 50
    np.testing.assert_array_equal(fast, slow)


def test_spacing_makes_a_squashed_ball_round_again():
    x, y, z = coordinates((28, 28, 11))
    shown = draw(blob(x, y, 2.5 * z), (1, 1, 2.5), iso=100).any(axis=2)
    assert abs(shown.any(axis=0).sum() - shown.any(axis=1).sum()) <= 1
    assert shown.sum() == pytest.approx(np.pi / 4 * shown.any(axis=0).sum() ** 2, rel=0.1)


@pytest.mark.parametrize("mode", ["iso", "dvr", "mip"])
def test_the_same_anatomy_looks_the_same_however_it_is_stored(mode):
    x, y, z = coordinates((28, 28, 28))
    data = blob(x, y, z, 5) + blob(x - 8, y - 3, z - 8, 3)

    def stored(array, *directions):
        geometry = eaad.Geometry((1.0, 1.0, 1.0), None, directions, "RAS")
        return draw(eaad.Volume(array, eaad.Header(array.shape, array.dtype, geometry)), mode=mode, **whole)

    whole = {"iso": 100} if mode == "iso" else {"window": (-1, 200)}
    whole |= {"azimuth": 0, "elevation": 0}
    plain = stored(data, (1, 0, 0), (0, 1, 0), (0, 0, 1))
    turned = stored(data.transpose(0, 2, 1)[:, :, ::-1], (1, 0, 0), (0, 0, 1), (0, -1, 0))
    assert np.abs(plain - turned).mean() < 1
    top = plain[: SIDE // 3].sum(axis=(0, 2))
    assert (
        top[: SIDE // 2].sum() > 3 * top[SIDE // 2 :].sum()
    )  # from the front, the right side is on the left


def test_units_and_threads_change_nothing():
    data = noisy_ball()[0]
    assert np.abs(draw(data) - draw(data.astype(float) * 1e-30 - 1e-28)).mean() < 0.1
    np.testing.assert_array_equal(draw(data, threads=1), draw(data, threads=3))


def test_a_dark_object_in_bright_surroundings_is_shown_itself():
    data = ball_on("cc")
    assert np.abs(draw(200 - data, iso=100) - draw(data, iso=100)).mean() < 0.5


@pytest.mark.parametrize("mode", ["iso", "dvr", "mip"])
def test_nan_is_empty(mode):
    data = np.maximum(ball_on("cc"), 5)
    holed = data.copy()
    holed[:2], holed[-1, -1, -1] = np.nan, np.inf
    levels = {"iso": 100} if mode == "iso" else {"window": (50, 200)}
    assert np.abs(draw(holed, mode=mode, **levels) - draw(data, mode=mode, **levels)).mean() < 0.1


def test_an_image_is_shown_face_on_with_y_down():
    image = np.zeros((12, 12), np.float32)
    image[:6, 6:] = 1
    assert draw(image)[SIDE // 4 :: SIDE // 2, SIDE // 4 :: SIDE // 2, 0].tolist() == [[0, 0], [255, 0]]


@pytest.mark.parametrize("value", [3.0, np.nan])
@pytest.mark.parametrize("mode", ["iso", "dvr", "mip"])
def test_a_volume_with_nothing_in_it_gives_a_blank_picture_and_a_warning(cli, value, mode):
    eaad.write("in.nrrd", np.full((5, 4, 3), value, np.float32))
    assert "nothing shows" in cli("render", "in.nrrd", "-o", "p.png", "--size", 16, "--mode", mode).err
    assert not np.asarray(Image.open("p.png")).any()


def test_volumes_side_by_side_share_the_level_and_the_scale(cli):
    eaad.write("cc.nrrd", ball_on("cc"))
    eaad.write("bcc.nrrd", bcc_volume(ball_on("bcc")))
    eaad.write("dim.nrrd", ball_on("cc") * 0.6)
    options = "--size", "60x50", "--iso", 100, "--background", "white", *["--title", ""] * 3
    cli("render", "cc.nrrd", "bcc.nrrd", "dim.nrrd", "-o", "p.png", *options)
    sheet = np.asarray(Image.open("p.png"))
    assert sheet.shape == (50, 180, 3)
    cc, bcc, dim = ((255 - part[..., 2] > 30).sum() for part in np.split(sheet, 3, axis=1))
    assert bcc == pytest.approx(cc, rel=0.03)
    assert dim == pytest.approx(cc * ((8 - np.log(5)) / 8) ** 2, rel=0.05)


def test_a_series_shows_the_volume_asked_for(cli):
    eaad.write("in.nrrd", np.stack([np.zeros((28,) * 3), ball_on("cc")], -1))
    assert "first of 2" in cli("render", "in.nrrd", "-o", "first.png", "--size", SIDE).err
    cli("render", "in.nrrd", "-o", "second.png", "--size", SIDE, "--volume", 1)
    np.testing.assert_array_equal(Image.open("second.png"), draw(ball_on("cc")))


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["-o", "p.jpg"], 2, ".png"),
        (["--gradient", "BCD"], 2, "2-cd, 4-cd, epsilon"),
        (["--iso", "nan"], 2, "finite"),
        (["--iso", 1, "--mode", "mip"], 2, "--window"),
        (["--window", 2, 1], 2, "lower first"),
        (["--size", "9x9x9"], 2, "800x600"),
        (["--volume", 1], 1, "no volume 1"),
        (["--spacing", 1, 1, 1e30], 1, "too uneven"),
    ],
)
def test_a_bad_request_writes_nothing(cli, tmp_path, arguments, status, words):
    eaad.write("in.nrrd", random_volume())
    assert words in cli("render", "in.nrrd", "-o", "p.png", *arguments, status=status).err
    assert [path.name for path in tmp_path.iterdir()] == ["in.nrrd"]


@pytest.mark.parametrize("window", [(-1e308, 1e308), (1e300, 1e301), (100, 100 + 1e-13)])
def test_any_finite_window_can_be_drawn(window):
    assert draw(random_volume(), mode="dvr", window=window).any() == (window[0] < 255)


def test_a_pit_is_shadowed_and_a_slope_is_not():
    slope = np.tile(np.arange(100, dtype=np.float32) - 200, (100, 1))
    np.testing.assert_allclose(shading.depth_shadows(slope), 1)
    slope[49:52, 49:52] += 20
    assert shading.depth_shadows(slope)[50, 50] < 0.7
