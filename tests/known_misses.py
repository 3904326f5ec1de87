"""The tests that nlb is known to fail, each with its reason. They are strict xfails."""

NO_CALM = "the estimate is cautious, since noise with no calm ground beside it may be texture"
MOSAIC = "the estimate is cautious, since the louder part of the scene may be texture"
MANY_BANDS = "so few blocks for each band give curves that differ by chance"
LIKE_NOISE = "part of an even texture is taken for noise, whose statistics it has"
CODED = "coding has taken the noise from calm ground, and an even, smooth texture is taken for it"
DOUBTED = "noise that bands share may be ground, so the interval is wide enough for a warning"

KNOWN_MISSES = {
    # In these, nlb removes some of the ground.
    "test_a_nearly_white_texture_in_the_quiet_part_of_a_mosaic_is_not_damaged": LIKE_NOISE,
    "test_smooth_texture_on_bright_ground_is_not_taken_for_zoomed_noise": LIKE_NOISE,
    "test_a_noise_free_image_comes_back_practically_unchanged[0.5]": LIKE_NOISE,
    "test_bright_specks_everywhere_are_left": "6% of their detail goes, where 5% may",
    "test_noise_that_coding_has_made_patchy_is_found": CODED,
    "test_real_ground_with_noise_added_is_never_made_worse[0.3-marsh]": (
        "the marsh's own fine grain goes with the added noise, which costs 0.9 dB"
    ),
    # In these, it leaves some of the noise.
    "test_a_filled_hole_is_left_alone_and_spoils_nothing": MOSAIC,
    "test_the_model_of_a_mosaic_is_that_of_its_usual_part": MOSAIC,
    "test_grey_stored_as_three_bands_gains_what_one_does": "noise that bands share may be ground",
    "test_noise_that_comes_in_patches_is_not_read_from_its_calmest_alone[2]": NO_CALM,
    "test_noise_that_comes_in_patches_is_not_read_from_its_calmest_alone[3]": NO_CALM,
    "test_the_real_noise_on_the_sea_is_removed": NO_CALM,
    "test_the_noise_of_a_pleiades_product_is_found_on_water[1]": NO_CALM,
    "test_many_bands_show_their_noise_even_on_texture[False]": MANY_BANDS,
    "test_many_bands_follow_a_mosaic": MANY_BANDS,
    "test_bands_that_were_interpolated_or_copied_lose_their_noise_too[float32]": MANY_BANDS,
    "test_bands_that_were_interpolated_or_copied_lose_their_noise_too[uint16]": MANY_BANDS,
    "test_dates_with_gaps_gain_at_least_what_they_do_one_by_one[many clouds-20]": (
        "together they gain 0.35 dB less than one by one"
    ),
    "test_dates_whose_clouds_were_filled_from_the_date_before[0.3]": (
        "together they gain 0.34 dB less than one by one, where 0.3 is allowed"
    ),
    "test_what_gdal_pansharpened_is_denoised": DOUBTED,
}
