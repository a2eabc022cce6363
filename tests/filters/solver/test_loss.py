import numpy as np
import pytest
from scipy import ndimage
from support.volumes import coordinates

import eaad

X, Y, Z = coordinates((40, 40, 12))
WHITE = np.random.default_rng(0).normal(size=X.shape)
ADVICE = "`eaad denoise --method eaad`"


def diffused(cli, data, *options):
    eaad.write("in.nrrd", data.astype(np.float32))
    outcome = cli("diffuse", "in.nrrd", "out.nrrd", "--report", "-", *options)
    return outcome.json[0]["removed_over_noise"], outcome.err


def test_wearing_away_beads_brings_one_line_of_advice(cli):
    beads = 100 * np.cos(X / 2) * np.cos(Y / 2) * np.cos(Z / 2)
    ratio, said = diffused(cli, beads + 5 * WHITE)
    assert ratio > 2
    assert said.count(ADVICE) == 1


@pytest.mark.parametrize(
    "noise",
    [
        20 * WHITE,
        200.0 * (WHITE > 1.6),
        ndimage.gaussian_filter(50 * WHITE, 0.6),
        np.where(X > 5, 20 * WHITE, np.nan),
        30 * WHITE * (X > 5),
    ],
    ids=["white", "impulses", "correlated", "masked", "padded"],
)
def test_removing_only_noise_brings_none(cli, noise):
    ratio, said = diffused(cli, 100 + noise)
    assert 0.8 < ratio < 1.2
    assert ADVICE not in said


@pytest.mark.parametrize("data", [WHITE[:6, :6], WHITE[:2], 0 * WHITE])
def test_too_little_to_go_by_gives_no_verdict(cli, data):
    assert diffused(cli, data)[0] is None
