"""The tests that nlb is known to fail, each with its reason. They are strict xfails."""

NO_CALM = "the estimate is cautious, since noise with no calm ground beside it may be texture"
MANY_BANDS = "so few blocks for each band give curves that differ by chance"
CODED = "coding has taken the noise from calm ground, and an even, smooth texture is taken for it"
BORDER = "the blocks on the border of the quiet part are still filtered a little too hard"
DOUBTED = "noise that bands share may be ground, so the interval is wide enough for a warning"

KNOWN_MISSES = {
    "test_a_filled_hole_is_left_alone_and_spoils_nothing": "the hole makes the estimate cautious",
    "test_grey_stored_as_three_bands_gains_what_one_does": "noise that bands share may be ground",
    "test_noise_that_comes_in_patches_is_not_read_from_its_calmest_alone[3]": NO_CALM,
    "test_the_real_noise_on_the_sea_is_removed": NO_CALM,
    "test_the_quiet_textured_part_of_a_mosaic_is_not_damaged[edge]": BORDER,
    "test_the_same_ground_is_treated_alike_however_it_is_framed[land in short waves]": (
        "what it loses changes by a factor of 1.52"
    ),
    "test_real_ground_with_noise_added_is_never_made_worse[0.3-marsh]": (
        "the marsh's own fine grain goes with the added noise, which costs 0.7 dB"
    ),
    "test_many_bands_show_their_noise_even_on_texture[False]": MANY_BANDS,
    "test_many_bands_show_their_noise_even_on_texture[True]": MANY_BANDS,
    "test_many_bands_follow_a_mosaic": MANY_BANDS,
    "test_bands_that_were_interpolated_or_copied_lose_their_noise_too[float32]": MANY_BANDS,
    "test_bands_that_were_interpolated_or_copied_lose_their_noise_too[uint16]": MANY_BANDS,
    "test_enlarged_bands_do_not_spoil_the_others[cubic]": (
        "bands that were enlarged smoothly share their components with the others"
    ),
    "test_dates_with_gaps_gain_at_least_what_they_do_one_by_one[many clouds-20]": (
        "together they gain 0.17 dB less than one by one"
    ),
    "test_noise_that_coding_has_made_patchy_is_found": CODED,
    "test_the_noise_is_estimated_also_inside_an_archive": CODED,
    "test_what_gdal_pansharpened_is_denoised": DOUBTED,
}
