import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.pages import assert_shows, shown_voxels, volumes_of, words_of
from support.series import normal, tissue_series
from support.volumes import noisy_ball

import eaad
from eaad.pictures.pages import result
from eaad.pictures.pages.selection import choose_regions
from eaad.running import placement
from eaad.side_outputs import page
from eaad.storage.slabs import SlabPlan
from eaad.storage.workers import LocalWorkers
from eaad_formats import Header

NOISY = noisy_ball()[0]
PAGE = "--html", "page.html"


def assert_shows_the_run(before, after):
    volumes = volumes_of("page.html")
    for volume in volumes:
        old, new = (each[..., int(volume["name"])] if each.ndim > 3 else each for each in (before, after))
        assert_shows(volume, "after", new)
        assert_shows(volume, "removed", old - new)
    return volumes


@pytest.mark.parametrize(
    "data", [NOISY, NOISY * 1e-12, NOISY * 1e3 + 1e7, noisy_ball((70, 60, 1))[0][..., 0]], ids=np.max
)
def test_the_page_holds_the_input_the_result_and_the_noise_map(cli, data):
    eaad.write("in.nrrd", data)
    cli("denoise", "in.nrrd", "out.nrrd", *PAGE, "--save-noise-map", "map.nrrd")
    (volume,) = assert_shows_the_run(
        data.reshape(eaad.read("out.nrrd").data.shape), eaad.read("out.nrrd").data
    )
    assert_shows(volume, "noise", eaad.read("map.nrrd").data)
    assert len(shown_voxels(volume, "after")[1]) == data.size * (3 if data.ndim == 3 else 1)
    cli("denoise", "in.nrrd", "plain.nrrd")
    assert Path("plain.nrrd").read_bytes() == Path("out.nrrd").read_bytes()


@pytest.mark.parametrize("kind", ["joint", "complex", "phase"])
def test_series_and_complex_data(cli, kind):
    clean = tissue_series(frames=12)
    data = clean + 10 * normal(clean.shape)
    if kind != "joint":
        data = (data + 10j * normal(clean.shape, 2))[..., 0].astype(np.complex64)
        eaad.write("phase.nii", np.angle(data))
    eaad.write("in.nii", abs(data) if kind == "phase" else data)
    options = {"joint": ["--joint"], "complex": [], "phase": ["--phase", "phase.nii"]}[kind]
    cli("denoise", "in.nii", "out.nii", *PAGE, *options)
    volumes = assert_shows_the_run(abs(data), abs(eaad.read("out.nii").data))
    assert [each["name"] for each in volumes] == (["0", "6", "11"] if kind == "joint" else ["0"])
    assert np.median(shown_voxels(volumes[-1], "noise")[1]) == pytest.approx(10, rel=0.2)
    assert ("12 volumes together" if kind == "joint" else "show its magnitude") in words_of("page.html")


@pytest.mark.parametrize("most_voxels", [40_000, 6_000], ids=["some slices", "thinned"])
def test_slabs_give_the_same_slices_of_a_volume_that_does_not_fit(cli, monkeypatch, most_voxels):
    monkeypatch.setattr(page, "MOST_VOXELS", most_voxels)
    data = noisy_ball((36, 30, 45))[0]
    data[3:9, 4, 20:23] = np.nan
    eaad.write("in.nrrd", data)
    cli("denoise", "in.nrrd", "out.nrrd", *PAGE)
    (volume,) = assert_shows_the_run(data, eaad.read("out.nrrd").data)
    assert len(volume["regions"]) == (1 if most_voxels > 10_000 else 2)
    monkeypatch.setattr(placement, "_OVERHEAD", 10**11)
    monkeypatch.setattr(placement, "resident_bytes", lambda: -(10**11) + 10**9 - 10**6)
    monkeypatch.setattr(LocalWorkers, "budget", lambda self: 10**9)
    monkeypatch.setattr(SlabPlan, "thickness", lambda self, times: 7)
    options = "--html", "slabs.html", "--max-memory", "1GB", "--report", "-"
    assert cli("denoise", "in.nrrd", "slabs.nrrd", *options).json[0]["storage"] == "slabs"
    assert volumes_of("slabs.html") == [volume]


@given(st.tuples(*[st.integers(2, 50) | st.integers(2, 20_000)] * 2, st.integers(1, 20_000)), st.floats(0, 1))
def test_the_chosen_voxels_fit_whatever_the_size(shape, place):
    centre = [int(place * (size - 1)) for size in shape]
    regions = choose_regions(Header(shape, np.dtype("u1")), [*map(range, shape)], centre, page.MOST_VOXELS)
    boxes = [box for region in regions for box in region]
    assert sum(box.voxels for box in boxes) <= page.MOST_VOXELS
    for box in boxes:
        assert all(0 <= each[0] <= each[-1] < size for each, size in zip(box.indices, shape, strict=True))
    assert all(at in each for box in regions[-1] for at, each in zip(centre, box.indices, strict=True))


def test_data_that_does_not_compress_stays_under_ten_megabytes(cli):
    side = math.ceil(page.MOST_VOXELS ** (1 / 3)) - 1
    data = normal((side,) * 3) ** 5
    data[data > 0.5] = np.nan
    eaad.diffuse(data, "perona-malik", iters=1, html="page.html")
    assert 6e6 < Path("page.html").stat().st_size < 10e6


def test_a_small_mask_far_from_the_middle_is_shown(cli, monkeypatch):
    monkeypatch.setattr(page, "MOST_VOXELS", 3000)
    mask = np.zeros(NOISY.shape, bool)
    mask[:3, :3, -3:] = True
    eaad.diffuse(NOISY, "perona-malik", mask=mask, html="page.html")
    where, removed, _ = shown_voxels(volumes_of("page.html")[0], "removed")
    assert removed[mask[where]].any()
    assert not removed[~mask[where]].any()
    assert "eaad.diffuse(volume, method='perona-malik', mask=mask, html='page.html')" in words_of("page.html")


def test_the_words_follow_the_run(cli):
    eaad.write("my scan.nrrd", NOISY)
    eaad.write("all.nrrd", np.ones(NOISY.shape, np.uint8))
    cli("denoise", "my scan.nrrd", "out.nrrd", *PAGE, "--noise-level", 10, "--mask", "all.nrrd")
    words = words_of("page.html")
    assert words.index("excludes nothing") < words.index("assumed Gaussian noise of standard deviation 10")
    assert "eaad denoise 'my scan.nrrd' out.nrrd --html page.html --noise-level 10 --mask all.nrrd" in words
    assert "in the images themselves" not in words
    cli("diffuse", "my scan.nrrd", "out.nrrd", *PAGE, "--method", "perona-malik", "--iters", 3, "--force")
    words = words_of("page.html")
    assert "(after Perona and Malik, 1990) for 3 steps" in words
    assert "Perona, P. and Malik, J. (1990)" in words


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_volume_with_nothing_to_remove(cli, value):
    eaad.denoise(np.full((9, 8, 7), value, np.float32), html="page.html")
    assert "It changed nothing." in words_of("page.html")
    assert not shown_voxels(volumes_of("page.html")[0], "removed")[1].any()


@pytest.mark.parametrize(
    ("name", "cause"), [("look.png", "must end in .html"), ("old.html", "exists"), ("no/page.html", "no")]
)
def test_a_bad_name_is_refused_before_the_work(cli, name, cause):
    eaad.write("in.nrrd", NOISY)
    Path("old.html").write_text("mine")
    status = 2 if name == "look.png" else 1
    assert cause in cli("diffuse", "in.nrrd", "out.nrrd", "--html", name, status=status).err
    assert sorted(each.name for each in Path().iterdir()) == ["in.nrrd", "old.html"]
    assert Path("old.html").read_text() == "mine"


def test_a_page_that_cannot_be_finished_leaves_the_old_one(cli, monkeypatch):
    def disk_fills(*_):
        yield "<h1>"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(result, "_body", disk_fills)
    eaad.write("in.nrrd", NOISY)
    Path("page.html").write_text("mine")
    error = cli("diffuse", "in.nrrd", "out.nrrd", *PAGE, "--force", status=1).err
    assert "page.html" in error
    assert Path("page.html").read_text() == "mine"
    assert sorted(each.name for each in Path().iterdir()) == ["in.nrrd", "page.html"]
