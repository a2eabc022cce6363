from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.volumes import coordinates, noisy_ball, random_volume

import eaad
from eaad.pictures.figures import picture
from eaad.pictures.histogram import gradient_histograms
from eaad.pictures.panel import Column, Panel, shared_window
from eaad.pictures.sections import cut_sections, sections_of
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import as_volume

NOISY, CLEAN = noisy_ball()


@pytest.fixture
def figures(monkeypatch):
    """The figures that would have been saved."""
    kept = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *args, **options: kept.append(figure))
    return kept


def draw(columns):
    panel = Panel(columns)
    return panel.draw(Figure(panel.size))


def test_slices_are_cut_from_any_blocks():
    header = as_volume(NOISY).header
    z, y, x = cut_sections(header, np.array_split(NOISY.T, 7), (3, 4, 5))
    for section, expected in ((z, NOISY[:, :, 5]), (y, NOISY[:, 4]), (x, NOISY[3])):
        np.testing.assert_array_equal(section.image, expected.T)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_slices_keep_their_aspect_share_a_window_and_do_not_overlap(count):
    volumes = [as_volume(NOISY + 10 * shift, spacing=(1, 2, 5)) for shift in range(count)]
    drawn = draw([Column("v", sections_of(volume)) for volume in volumes])
    everything = [axes for column in drawn for axes in column]
    assert len({axes.images[0].get_clim() for axes in everything}) == 1
    for axes, ratio in zip(drawn[-1], (44 / 24, 100 / 24, 100 / 44), strict=True):
        axes.apply_aspect()
        assert axes.bbox.height / axes.bbox.width == pytest.approx(ratio)
    assert all(axes.bbox.count_overlaps([each.bbox for each in everything]) == 1 for axes in everything)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, -1, 1), (1, -1, -1)])
def test_right_front_and_top_are_shown_right_or_up_however_they_are_stored(order, signs):
    directions = np.eye(3)[list(order)] * np.array(signs)[:, None]
    right, front, top = np.tensordot(directions.T, coordinates((5, 7, 9)), 1)
    volume = as_volume(right + 10 * front + 100 * top)
    geometry = eaad.Geometry((1, 1, 1), (0, 0, 0), tuple(map(tuple, directions)), "RAS")
    sections = sections_of(eaad.Volume(volume.data, replace(volume.header, geometry=geometry)))
    for section, axes in zip(sections, draw([Column("", sections)])[0], strict=True):
        (x0, y0), (x1, y1) = axes.transData.transform([(0, 0), (1, 1)])
        rightwards = (section.image[0, 1] - section.image[0, 0]) * np.sign(x1 - x0)
        upwards = (section.image[1, 0] - section.image[0, 0]) * np.sign(y1 - y0)
        assert 0 < rightwards < upwards
        assert section.sides == tuple({1: "R", 10: "A", 100: "S"}[step] for step in (rightwards, upwards))


def test_a_bcc_slice_holds_only_the_sites_in_its_plane():
    volume = phantom("radial", (8, 8, 16), lattice="bcc")
    section = sections_of(volume)[1]
    np.testing.assert_array_equal(section.image, volume.data[:, 4, ::2].T)
    assert section.size[0] == pytest.approx(section.size[1])


def test_the_window_passes_over_hot_voxels_and_nan():
    image = random_volume((80, 80))
    image[0, :3] = 1e9, np.nan, -np.inf
    assert shared_window([image]) == pytest.approx((0, 255), abs=1)


def test_the_histogram_of_a_ramp_lies_at_its_slope():
    x, _, z = coordinates((40, 6, 40))
    data = 3 * x + 8 * z
    histograms = gradient_histograms([as_volume(data, spacing=(1, 1, 2))])
    (counts,) = histograms.counts
    assert counts.sum() == data.size
    slope = (counts.sum(axis=1).argmax() + 0.5) / len(counts) * histograms.steepest
    assert slope == pytest.approx(5, abs=0.3)
    values = np.linspace(*histograms.values, 2 * counts.shape[1] + 1)[1::2]
    assert np.sqrt(np.average(values**2, weights=counts.sum(axis=0))) == pytest.approx(data.std(), rel=0.01)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_pictures_are_the_same_bytes_every_time(cli, monkeypatch, suffix, start):
    eaad.write("$a^{$.nrrd", NOISY)
    for name, time in (("a", "0"), ("b", "1000000")):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", time)
        cli("view", "$a^{$.nrrd", "-o", f"{name}.{suffix}", "--slice", "z")
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()
    assert Path(f"a.{suffix}").read_bytes().startswith(start)


def test_a_failed_drawing_leaves_the_old_picture(tmp_path):
    (tmp_path / "a.png").write_text("old")
    with pytest.raises(ValueError, match="broken"), picture(tmp_path / "a.png", force=True) as figure:
        figure.text(0, 0, r"$\broken$")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_view_shows_the_asked_volume_difference_and_profile(cli, figures):
    eaad.write("clean.nrrd", CLEAN)
    eaad.write("series.nrrd", np.stack([CLEAN, NOISY, CLEAN], -1))
    options = (
        "--volume",
        1,
        "--at",
        3,
        4,
        5,
        "--slice",
        "y",
        "--difference",
        "--profile",
        "z",
        "--window",
        0,
        99,
    )
    cli("view", "clean.nrrd", "series.nrrd", "-o", "v.png", *options)
    first, second, difference = (axes.images[0] for axes in figures[0].axes[:3])
    assert first.get_clim() == second.get_clim() == (0, 99)
    np.testing.assert_allclose(difference.get_array(), (NOISY - CLEAN)[:, 4].T)
    for line, data in zip(figures[0].axes[-1].lines, (CLEAN, NOISY), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), data[3, 4])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "volume",
    [
        NOISY[:, :, 0],
        np.full((3, 3, 3), 7, "u1"),
        np.full((4, 4, 4), np.nan),
        np.where(CLEAN > 150, np.inf, NOISY),
        phantom("head", (10, 10, 20), lattice="bcc"),
    ],
    ids=["image", "constant", "all NaN", "infinite", "bcc"],
)
def test_unusual_volumes_get_every_part(cli, figures, volume):
    eaad.write("a.nrrd", volume)
    cli("view", "a.nrrd", "a.nrrd", "-o", "v.png", "--difference", "--profile", "x", "--histogram")
    slices = 1 if np.ndim(volume) == 2 else 3
    assert sum(len(axes.images) for axes in figures[0].axes) == 3 * slices + 2


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--at", 0, 0, 20), 2, "23 21 19"),
        (("--window", 5, 5), 2, "window"),
        (("--difference",), 2, "two or more"),
        (("--volume", 1), 1, "single volume"),
        (("small.nrrd", "--difference"), 1, "another grid"),
        (("small.nrrd", "--title", "one"), 2, "each volume"),
    ],
)
def test_view_refuses_what_it_cannot_show(cli, options, status, cause):
    eaad.write("a.nrrd", NOISY)
    eaad.write("small.nrrd", NOISY[:5])
    assert cause in cli("view", "a.nrrd", *options, "-o", "v.png", status=status).err
    assert not Path("v.png").exists()
