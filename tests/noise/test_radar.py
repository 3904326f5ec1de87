"""Radar as people have it: oversampled, packed, mislabelled, and with layers that are not radar."""

import json
import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import forked_nlb, gain, read, town, write

from nlb_cli import NlbWarning, denoise, denoise_file

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
GROUND = 0.1 * (town(160, 160) / 800) ** 2


def speckled(clean, looks=4.4, seed=0):
    return np.float32(clean * np.random.default_rng(seed).gamma(looks, 1 / looks, clean.shape))


def complex_normal(*shape):
    real, imaginary = np.random.default_rng(len(shape)).normal(size=(2, *shape))
    return (real + 1j * imaginary) / 2**0.5


def decibels(power):
    return 10 * np.log10(power)


def named(*names):
    return lambda file: setattr(file, "descriptions", names)


def test_oversampled_speckle_is_found_unasked():
    steps = np.fft.fftfreq(320)
    window = (0.75 + 0.25 * np.cos(np.pi * steps / 0.24)) * (abs(steps) < 0.24)
    speckle = (abs(np.fft.ifft2(complex_normal(5, 320, 320) * np.outer(window, window))) ** 2).sum(
        0
    )
    clean = gaussian_filter(GROUND.repeat(2, 0).repeat(2, 1), 1)
    power = np.float32(clean * speckle / speckle.mean())
    assert gain(*map(decibels, (clean, power, denoise(power)))) > 5


@pytest.mark.parametrize("noise", ["auto", "speckle", "speckle:4.4"])
@pytest.mark.parametrize(("root", "label"), [(1, ""), (0.5, ""), (1, "Amplitude_VV")])
def test_a_guess_keeps_the_mean_of_the_stored_values(tmp_path, out, noise, root, label):
    values = speckled(GROUND) ** root
    denoise_file(write(tmp_path / "in.tif", values, edit=named(label)), out, noise=noise, jobs=1)
    assert gain(GROUND**root, values, read(out)) > 6
    assert read(out).mean() == pytest.approx(values.mean(), rel=0.003)


@pytest.mark.parametrize("photons", [15, 40])
def test_dim_reflectance_is_treated_as_its_counts_are(tmp_path, out, photons):
    clean = photons * (GROUND / GROUND.mean()) ** 0.1
    counts = np.float32(np.random.default_rng(0).poisson(clean))
    (band,) = denoise_file(write(tmp_path / "in.tif", counts * 1e-4), out, jobs=1).bands
    assert band.unit == ""
    assert gain(clean, counts, read(out) * 1e4) > gain(clean, counts, denoise(counts)) - 0.1


def test_float_decibels_are_never_taken_for_tenths():
    relief = gaussian_filter(np.random.default_rng(1).normal(size=(160, 160)), 2)
    clean = -10 + 2.5 * relief / relief.std()
    values = decibels(speckled(10 ** (clean / 10), 100))
    assert gain(clean, values, denoise(values, noise="speckle:100:decibels")) > 3


@pytest.mark.parametrize("noise", ["auto", "speckle:4.4"])
@pytest.mark.parametrize(
    ("convert", "scale", "offset", "unit"),
    [(decibels, 35 / 65535, -30, "decibels"), (lambda power: power, 2e-4, -0.5, "power")],
)
def test_declared_scales_are_used(tmp_path, out, noise, convert, scale, offset, unit):
    def declare(file):
        file.scales, file.offsets = [scale], [offset]

    power = speckled(GROUND)
    stored = ((convert(power) - offset) / scale).round().clip(0, 65534).astype("uint16")
    run = denoise_file(write(tmp_path / "in.tif", stored, edit=declare), out, noise=noise, jobs=1)
    assert run.bands[0].unit == unit
    assert gain(convert(GROUND), convert(power), read(out) * scale + offset) > 6


@pytest.mark.parametrize("floor", [0, 1e-7])
def test_water_at_the_floor_of_thermal_noise_removal_is_cleaned(floor):
    clean = np.where(np.arange(160) < 60, 0.002, GROUND / 3)
    values = np.maximum(speckled(clean + 0.004) - np.float32(0.004), np.float32(floor))
    result = denoise(values, noise="speckle")
    for part, least in (np.s_[:, :56], 8), (np.s_[:, 64:], 5):
        assert gain(clean[part], values[part], result[part]) > least


@pytest.mark.parametrize("convert", [lambda power: power, decibels])
@pytest.mark.parametrize(("dates", "looks"), [(1, 1), (1, 4.4), (9, 4.4)])
def test_a_boat_keeps_its_power(convert, dates, looks):
    clean = np.tile(gaussian_filter(GROUND, 4), (dates, 1, 1))
    power = speckled(clean, looks)
    boats = [np.s_[k % dates, 20 + 17 * k : 22 + 17 * k, 50:52] for k in range(8)]
    for boat in boats:
        power[boat] = clean[boat] * 10 ** (1.5 if looks > 1 else 1.8)
    result = denoise(convert(power))
    result = 10 ** (result / 10) if convert is decibels else result
    assert gain(*(decibels(each[..., 60:]) for each in (clean, power, result))) > 6
    assert min(result[boat].sum() / power[boat].sum() for boat in boats) > 0.9


@pytest.mark.parametrize(
    ("ground", "names"), [(GROUND**2, ("", "")), (GROUND * 0 + 0.01, ("i_IW1_VV", "q_IW1_VV"))]
)
def test_real_and_imaginary_parts_are_left_with_the_reason(tmp_path, out, ground, names):
    wave = 3000 * ground**0.5 * complex_normal(160, 160)
    values = np.array([wave.real, wave.imag]).round().astype("int16")
    source = write(tmp_path / "in.tif", values, edit=named(*names))
    assert "imaginary" in forked_nlb("denoise", source, out).stderr
    assert np.array_equal(read(out), values)


@pytest.mark.parametrize("names", [("",) * 4, ("C11", "C12_real", "C12_imag", "C22")])
def test_a_polarimetric_matrix_is_left_whole_unless_its_diagonal_is_chosen(tmp_path, out, names):
    one, other = GROUND**0.5 * complex_normal(2, 4, 160, 160)
    other = 0.5 * np.exp(0.7j) * one + other
    cross = (one * other.conj()).mean(0)
    powers = [(abs(each) ** 2).mean(0) for each in (one, other)]
    values = np.float32([powers[0], cross.real, cross.imag, powers[1]])
    source = write(tmp_path / "in.tif", values, edit=named(*names), photometric="minisblack")
    assert "polarimetric" in forked_nlb("denoise", source, out).stderr
    assert np.array_equal(read(out), values)
    assert forked_nlb("denoise", source, out, "--overwrite", "-b", "1,4").stderr == ""
    assert gain(*map(decibels, (GROUND, values[0], read(out)[0]))) > 6


def test_a_layer_with_no_speckle_is_left_even_if_the_looks_are_given():
    rows, columns = np.indices((160, 160))
    angles = np.float32(0.6 + 0.1 * np.sin(columns / 7) * np.cos(rows / 9))
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", NlbWarning)
        result = denoise(np.array([speckled(GROUND), angles]), noise="speckle:4.4")
    assert np.array_equal(result[1], angles)
    assert ["band 2 is left unchanged" in str(each.message) for each in heard] == [True]


def test_a_product_keeps_its_geometry_and_complex_files(tmp_path):
    kept = "S1.data/tie_point_grids/grid.tif", "S1_inc_map.tif", "i_IW1_VV.tif", "C12_real.tif"
    for name in *kept, "S1_VV.tif":
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / "in" / name, speckled(GROUND))
    forked_nlb("denoise", "in", "out", "-f", "product", "--noise", "speckle:4.4", cwd=tmp_path)
    scenes = json.loads((tmp_path / "out/nlb-product.json").read_text())["scenes"]
    assert [scene["files"] for scene in scenes] == [["S1_VV.tif"]]
    for name in kept:
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "in" / name).read_bytes()


@pytest.mark.parametrize("dates", [4, 6])
def test_a_canopy_as_fine_as_speckle_is_kept_where_the_dates_share_it(dates):
    rng = np.random.default_rng(dates)
    clean = 0.1 * np.exp(0.45 * rng.standard_normal((128, 128)))
    before = np.float32(clean * rng.gamma(7, 1 / 7, (dates, 128, 128)))
    assert gain(*map(np.log, (clean, before, denoise(before)))) > 2
