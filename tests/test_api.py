import numpy as np
import pytest
from support import gain, nlb, noisy, read, town

import nlb_cli
from nlb_cli import NlbError, UsageError, denoise, denoise_file


def test_arrays_files_and_the_command_agree(scene, out, tmp_path):
    nlb("denoise", scene, out, "--sigma", 20, "--mask1", 5, "--shape2", 2, "--tile-size", 64)
    options = {"sigma": 20, "mask1": 5, "shape2": 2, "tile_size": 64}
    run = denoise_file(scene, tmp_path / "api.tif", jobs=2, **options)
    assert (run.status, run.shape) == ("done", (1, 96, 112))
    assert np.array_equal(read(tmp_path / "api.tif"), read(out))
    assert np.array_equal(denoise(read(scene), **options), read(out))
    assert np.array_equal(denoise(read(scene), jobs=2, **options), read(out))


def test_the_input_array_is_left_alone():
    values = noisy(town(), dtype="float32")
    original = values.copy()
    result = denoise(values[None, ::-1], sigma=20)
    assert np.array_equal(values, original)
    assert (result.shape, result.dtype) == ((1, 96, 112), np.float32)
    assert gain(town(), values, result[0, ::-1]) > 4


def test_three_ways_to_mark_missing_pixels_agree():
    values = noisy(town())
    values[20:40, 30:50] = 9
    masked = denoise(np.ma.masked_equal(values, 9), sigma=20)
    assert np.array_equal(masked.mask, values == 9)
    assert np.array_equal(masked.data, denoise(values, sigma=20, nodata=9))
    assert np.array_equal(masked.data, denoise(values, sigma=20, valid=values != 9))


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (np.zeros(5), {}),
        (np.zeros((8, 8), complex), {}),
        (np.zeros((8, 8)), {"valid": np.ones((3, 3))}),
        (np.zeros((8, 8)), {"mask1": 2}),
        (np.zeros((8, 8)), {"patch1": 4.5}),
        (np.zeros((8, 8)), {"colour": 1}),
    ],
)
def test_wrong_arguments_raise(array, options):
    with pytest.raises(UsageError):
        denoise(array, **options)


def test_a_failed_job_raises(out):
    with pytest.raises(NlbError, match=r"absent\.tif"):
        denoise_file("absent.tif", out)


def test_everything_exported_exists():
    assert all(getattr(nlb_cli, name) for name in nlb_cli.__all__)
