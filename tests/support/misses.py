"""Tests that the measuring of noise does not yet pass. They keep their bounds, and are expected to fail."""

MISSES = {
    "test_sharp_edges_are_not_noise[1.5-0.6]": "coarse noise between dense edges is underrated",
    "test_noise_that_grows_is_found_between_sharp_edges[speckle-0.05]": "growth needs flat cells",
    "test_repeated_voxels_have_their_full_level[repeats2]": "voxels repeated along all axes are overrated",
    "test_the_level_reaches_the_cortex_from_the_middle_whatever_lies_around[0.15]": "a dim ground lowers it",
    "test_mri_gets_no_curve_and_light_no_floor": "growth over a floor of read noise is missed",
    "test_a_camera_offset_does_not_change_the_gain": "growth above a large offset is missed",
    "test_a_true_repeat_passes_under_coarse_noise_or_a_drift[1.2-1-0.02]": "coarse noise is underrated",
    "test_sharp_specks_are_spared": "the error rises by 1%",
    "test_a_skewed_background_alone_is_not_taken_for_poisson_noise[gaussian-clip1]": "the level is 5% low",
    "test_real_anatomy_does_not_move_the_level[tooth.nhdr]": "the level is 12% high",
}
