import numpy as np
import pytest
from scipy import ndimage
from support.volumes import noisy_ball

import eaad

CLEAN = noisy_ball((48, 48, 32))[1]


def acquisitions(seed, **options):
    a, b = (eaad.add_noise(CLEAN, "gaussian", 20, seed=2 * seed + half, **options) for half in (0, 1))
    return a, b, ndimage.gaussian_filter(a, 0.7)


@pytest.mark.parametrize("correlation", [None, 0.8])
def test_the_estimate_misses_the_true_error_by_about_its_uncertainty(correlation):
    misses = []
    for seed in range(16):
        a, b, result = acquisitions(seed, correlation=correlation)
        found, true = eaad.evaluate(b, result, repeat=a), np.mean((result - CLEAN) ** 2)
        gain = 10 * np.log10(np.mean((a - CLEAN) ** 2) / true)
        misses.append(
            [(found.mse - true) / found.mse_uncertainty, (found.gain - gain) / found.gain_uncertainty]
        )
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(1, abs=0.75)


def test_the_formula_within_a_mask_and_without_what_is_not_finite():
    a, b, result = (each.astype(float) for each in acquisitions(0))
    mask = CLEAN.mean() < CLEAN
    result[24, 24, 16] = np.nan
    with pytest.warns(UserWarning, match="1 voxels are NaN"):
        found = eaad.evaluate(b, result, repeat=a, mask=mask)
    mask[24, 24, 16] = False
    assert found.mse == pytest.approx(np.mean((result - b)[mask] ** 2) - np.mean((a - b)[mask] ** 2) / 2)
    assert found.voxels == mask.sum()


def test_a_result_that_saw_the_repeat_gets_a_warning_and_a_copy_is_refused():
    a, b, _ = acquisitions(0)
    with pytest.warns(UserWarning, match="void"):
        assert np.isnan(eaad.evaluate(b, (a + b) / 2, repeat=a).gain)
    with pytest.raises(eaad.DataError, match="no independent"):
        eaad.evaluate(a, b, repeat=a)


def test_the_command_scores_the_input_first(cli):
    a, b, result = acquisitions(0)
    for name, data in (("a", a), ("b", b), ("f", result), ("small", a[1:])):
        eaad.write(f"{name}.nrrd", data)
    first, second = cli("evaluate", "--repeat", "b.nrrd", "a.nrrd", "f.nrrd", "--json").json
    assert (first["gain"], first["mse"]) == (0, pytest.approx(400, rel=0.03))
    assert second["gain"] == eaad.evaluate(b, result, repeat=a).gain
    assert "ssim" not in second
    assert "gain dB" in cli("evaluate", "--repeat", "b.nrrd", "a.nrrd", "f.nrrd").out
    assert "another grid" in cli("evaluate", "--repeat", "b.nrrd", "small.nrrd", "f.nrrd", status=1).err
