"""What a map must do, whatever the truth: be smooth, survive a crop, and rise with the noise."""

import numpy as np
import pytest
from scipy import ndimage
from support.noisy import SEED, blurred_noise, terraces
from support.volumes import coordinates, rms

import eaad


@pytest.fixture
def map_of(tmp_path):
    def saved(data, **options):
        eaad.denoise(data, quality="fast", save_noise_map=(path := tmp_path / "map.nrrd"), **options)
        found = eaad.read(path).data
        path.unlink()
        return found

    return saved


def brain(shape=(80, 72, 48)):
    """An even middle within folds that are nearly as fine as the voxels; and where it is."""
    radius = np.sqrt(sum((at / size) ** 2 for at, size in zip(coordinates(shape), shape, strict=True)))
    folds = 35 * np.tanh(2 * blurred_noise(shape, 1.3, 7)) * ((radius - 0.2) * 20).clip(0, 1)
    return (150 + folds) * (radius < 0.48), radius < 0.42


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("background", [0, 0.15, 1])
def test_the_level_reaches_the_cortex_from_the_middle_whatever_lies_around(map_of, background):
    clean, inside = brain()
    noise = 6 * blurred_noise(clean.shape, 0, SEED) * np.where(clean, 1, background)
    assert np.quantile(map_of(clean + noise)[inside], (0.02, 0.98)) == pytest.approx([6, 6], rel=0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_more_noise_never_gives_a_smaller_answer_and_variances_add():
    clean, _ = brain((56, 56, 40))
    first, second = (
        blurred_noise(clean.shape, width, 2 * SEED + n) * (clean > 0) for n, width in enumerate((0.5, 0))
    )
    added = np.array([0, 2, 4, 8, 16])
    found = [eaad.measure_noise(clean + 4 * first + each * second)[0].sigma for each in added]
    assert found == sorted(found)
    assert found == pytest.approx(np.hypot(found[0], added), rel=0.12)


@pytest.mark.parametrize(("slices", "spacing"), [(7, 1), (7, 40), (24, 4), (40, 1)])
def test_slices_that_differ_in_level_each_get_their_own(map_of, slices, spacing):
    clean = terraces((72, 64, slices), 30)
    levels = 8 * 2 ** np.random.default_rng(0).uniform(-0.7, 0.7, slices)
    found = map_of(clean + levels * blurred_noise(clean.shape, 0, SEED), spacing=(1, 1, spacing))
    assert rms(np.log(np.median(found, axis=(0, 1)) / levels)) < 0.08


def test_one_loud_slice_among_many_is_found_and_the_others_stay_even(map_of):
    clean, levels = terraces((72, 64, 40), 30), np.where(np.arange(40) == 17, 20, 8)
    found = map_of(clean + levels * blurred_noise(clean.shape, 0, SEED))
    assert np.median(found, axis=(0, 1)) == pytest.approx(levels, rel=0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["t1_mprage_philips", "flair_stroke"])
def test_a_real_map_is_smooth_and_survives_a_crop_and_a_mirror(map_of, shared, name):
    scan = eaad.read(shared / "data" / "scans" / f"{name}.nii.gz").data.astype(np.float32)
    tissue = ndimage.minimum_filter(ndimage.uniform_filter(scan, 9) > 0.3 * np.percentile(scan, 99), 9) & (
        scan > 0
    )
    logs, part = np.log2(map_of(scan).clip(1e-9)), np.s_[9:, :-16:1, 3:]
    assert np.percentile(abs(logs[4:] - logs[:-4])[tissue[4:] & tissue[:-4]], 99.9) < 0.4
    other = np.log2(map_of(scan[part][::-1])[::-1].clip(1e-9))
    assert np.percentile(abs(other - logs[part])[tissue[part]], 95) < np.log2(1.25)


def test_a_nearly_empty_slice_claims_no_level_of_its_own(map_of):
    clean = terraces((72, 64, 40), 30)
    noisy = clean + 8 * blurred_noise(clean.shape, 0, SEED)
    noisy[..., 0], noisy[..., 1] = 0, 0
    noisy[30, 30, :2] = 900, 0.01
    assert map_of(noisy).max() < 16


def test_local_means_of_counts_survive_where_the_noise_is_stronger():
    rates = np.where(coordinates((72, 64, 64))[0] > 0, 3.0, 9.0)
    sensitivity = np.linspace(1, 0.15, 64)  # falls to the end, as in a PET scanner
    noisy = np.random.default_rng(SEED).poisson(rates * sensitivity) / sensitivity
    result = eaad.denoise(noisy, modality="pet")
    means = [each.reshape(-1, 4, 16).mean(axis=(0, 2)) for each in (result, noisy)]
    assert means[0] == pytest.approx(means[1], rel=0.01)
