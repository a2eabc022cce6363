import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.volumes import noisy_layers

import eaad
from eaad.jobs.comparison import crop
from eaad.jobs.comparison.candidates import choose_candidates
from eaad.metrics import evaluate
from eaad_filters.methods.registry import method_names

NOISY, CLEAN = noisy_layers((56, 44, 40))
# Away from the crop the noise is stronger and the range wider, so every estimate differs from the crop's.
NOISY[:, 30:] += np.random.default_rng(1).normal(0, 40, NOISY[:, 30:].shape).astype(np.float32)
CROP, SHOWN = "16:40,2:18,12:28", np.s_[16:40, 2:18, 12:28]


@pytest.fixture
def compare(cli):
    eaad.write("noisy.nrrd", NOISY)
    eaad.write("clean.nrrd", CLEAN)
    return lambda *options, source="noisy.nrrd", **more: cli("compare", source, *options, **more)


def repeated(cli, row):
    """The result of the row's command."""
    words = shlex.split(row["command"])
    cli(*words[1:])
    return eaad.read(words[3]).data


def error_in_crop(result):
    return evaluate(CLEAN[SHOWN], result[SHOWN]).mse


@pytest.mark.parametrize(
    "options",
    [
        "--iters 3 --set sigma=20",
        "--iters 2 --intensity-range 0 2000 --spacing 1 1 2",
        "--method perona-malik,thin-edge,eed",
        "--method perona-malik --set stop=auto",
        "--method perona-malik --iters 50 --set tolerance=8",
        "--method srad,srnrad --iters 3",
        "--method srad --iters 3 --set region=30:40,4:16,14:26",
        "--preset km-40 --sweep iters=1,4",
        "--method denoise",
    ],
)
def test_the_printed_command_repeats_the_panel(cli, compare, options):
    _, *rows = compare(*options.split(), "--crop", CROP, "--reference", "clean.nrrd", "--json").json
    assert rows
    for row in rows:
        assert error_in_crop(repeated(cli, row)) == pytest.approx(
            row["mse"], rel=0.05 if "denoise" in options else 0.01
        )


def test_the_range_is_stated_when_a_large_volume_was_only_sampled(cli, compare, monkeypatch):
    monkeypatch.setattr(crop, "_SURVEYED_VOXELS", 5000)
    monkeypatch.setattr(crop, "planes_per_block", lambda header: 3)
    row = compare("--iters", 2, "--crop", CROP, "--reference", "clean.nrrd", "--json").json[1]
    assert "--intensity-range" in row["command"]
    assert error_in_crop(repeated(cli, row)) == pytest.approx(row["mse"], rel=1e-4)


def test_the_command_carries_awkward_names_a_raw_layout_and_the_mask(cli, compare):
    NOISY.T.astype(">f4").tofile("-my scan.raw")
    eaad.write("the mask.nrrd", (CLEAN > 100).astype("u1"))
    layout = "--shape", *NOISY.shape, "--raw-dtype", "float32", "--endian", "big"
    options = "--iters", 2, "--crop", CROP, "--mask", "the mask.nrrd", "--reference", "clean.nrrd", "--json"
    row = compare(*layout, *options, source="./-my scan.raw").json[1]
    scores = evaluate(CLEAN[SHOWN], repeated(cli, row)[SHOWN], mask=CLEAN[SHOWN] > 100)
    assert scores.mse == pytest.approx(row["mse"], rel=1e-4)


def test_one_volume_of_a_series_is_tried(cli, compare):
    eaad.write("series.nrrd", np.stack([CLEAN, NOISY], -1))
    options = "--iters", 1, "--volume", 1, "--crop", CROP, "--reference", "clean.nrrd", "--json"
    unfiltered, row = compare(*options, source="series.nrrd").json
    assert unfiltered["mse"] == pytest.approx(error_in_crop(NOISY))
    assert row["mse"] == pytest.approx(error_in_crop(repeated(cli, row)[..., 1]), rel=1e-4)


def test_a_bcc_crop_keeps_its_shifted_planes(cli, compare):
    volume = eaad.Volume.from_array(NOISY, (2, 2, 1))
    for name, data in ("bcc.nrrd", NOISY), ("truth.nrrd", CLEAN):
        eaad.write(name, eaad.Volume(data, replace(volume.header, dtype=data.dtype, lattice="bcc")))
    options = "--iters", 1, "--crop", "16:40,2:18,13:28", "--reference", "truth.nrrd", "--json"
    row = compare(*options, source="bcc.nrrd").json[1]
    assert row["mse"] == pytest.approx(error_in_crop(repeated(cli, row)), rel=1e-4)


def test_a_single_image_gets_a_sheet_and_a_table(compare):
    eaad.write("image.nrrd", NOISY[:, :, :1])
    out = compare("--method", "perona-malik", "--sweep", "k=5,20", "-o", "sheet.svg", source="image.nrrd").out
    assert "eaad diffuse image.nrrd image_perona-malik_2.nrrd --method perona-malik --set k=20" in out
    assert "PSNR" not in out
    assert "2. perona-malik k=20" in Path("sheet.svg").read_text()


@pytest.mark.parametrize(
    ("shape", "normal"), [((180, 216, 180), 2), ((10, 100, 300), 0), ((64, 1, 64), 1), ((64, 64, 1), 2)]
)
def test_the_slice_is_across_z_unless_that_would_show_a_sliver(shape, normal):
    chosen = crop.Crop.choose(eaad.Header(shape, np.dtype("u1")), None, None, None)
    assert chosen.normal == normal
    assert all(index in span for index, span in zip(chosen.point, chosen.shown, strict=True))


def test_with_nothing_named_all_that_fits_the_lattice_is_tried():
    cartesian, bcc = (
        [each.name for each in choose_candidates([], [], {}, None, kind)] for kind in ("cc", "bcc")
    )
    assert cartesian == ["denoise", *method_names()]
    assert "eaad" in bcc and "eed" not in bcc and "denoise" not in bcc


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--method eeed", 2, "Did you mean 'eed'"),
        ("--method eed,", 2, "a name is empty"),
        ("--method eed,eaad --set k=3", 2, "has no parameter 'k'"),
        ("--method denoise --iters 3", 2, "has no parameter 'iters'"),
        ("--sweep iters", 2, "KEY=VALUE,VALUE"),
        ("--sweep iters=1,x", 2, "iters must be"),
        ("--sweep iters=1,2 --iters 3", 2, "given twice"),
        ("--sweep iters=1,2 --sweep rho=1,2", 2, "only one"),
        ("--sweep dt=0.1,5", 2, "unstable"),
        ("--crop 0:99,:,:", 2, "within 0:56"),
        ("--crop 0:9,:,: --at 20 1 1", 2, "outside the crop"),
        ("--at 99 0 0", 2, "outside the volume"),
        ("--method srad --crop 0:9,:,: --set region=30:40,:,:", 2, "within the crop"),
        ("--foreground", 2, "need --reference"),
        ("--window 5 1", 2, "lower first"),
        ("-o sheet.jpg", 2, "must end in"),
        ("--volume 1", 1, "no volume 1"),
        ("--reference small.nrrd", 1, "another grid"),
        ("--mask empty.nrrd --method eaad", 1, "nothing varies"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_drawn(compare, options, status, message):
    eaad.write("small.nrrd", CLEAN[1:])
    eaad.write("empty.nrrd", np.zeros(CLEAN.shape, "u1"))
    assert message in compare(*options.split(), status=status).err
    assert not Path("compare.png").exists()


def test_an_existing_sheet_is_kept_unless_forced(compare):
    Path("compare.png").write_bytes(b"mine")
    compare("--iters", 1, status=1)
    assert Path("compare.png").read_bytes() == b"mine"
    compare("--iters", 1, "--force")
    assert Path("compare.png").read_bytes().startswith(b"\x89PNG")
