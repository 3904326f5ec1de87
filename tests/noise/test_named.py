import json

import numpy as np
import pytest
from scipy import special
from scipy.fft import idctn
from scipy.ndimage import binary_dilation, uniform_filter
from support import forked_nlb, gain, read, refused, town, write

from nlb_cli import NoiseModel, UsageError, denoise, denoise_file
from nlb_cli.noise import looks
from nlb_cli.noise.model import PLEIADES, PLEIADES_PRODUCT, BandNoise
from nlb_cli.noise.request import NOISE_KINDS, NoiseRequest, Speckle
from nlb_cli.noise.spectrum import fine_power

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
GROUND = 0.1 * (town(160, 160) / 800) ** 2
UNITS = {
    "power": (lambda power: power, lambda values: values),
    "amplitude": (np.sqrt, np.square),
    "decibels": (lambda power: 10 * np.log10(power), lambda values: 10 ** (values / 10)),
}


def speckled(clean, count):
    return (clean * np.random.default_rng(0).gamma(count, 1 / count, clean.shape)).astype(
        np.float32
    )


def log_gain(*images):
    return gain(*map(np.log, images))


def test_the_products_noise_has_its_measured_power_at_each_frequency():
    noise = NoiseRequest.parse("Pléiades-Product").model.bands[0]
    steps = (np.arange(64) + 0.5) / 128
    power = np.exp(
        np.interp(np.hypot(steps[:, None], steps), PLEIADES_PRODUCT[0], np.log(PLEIADES_PRODUCT[1]))
    )
    sensor = BandNoise.sensor(*PLEIADES).variance(500)
    np.testing.assert_allclose(
        noise.variance(500) * fine_power(noise.spectrum), sensor * power, rtol=0.15
    )
    sea = 500 + idctn(
        np.sqrt(sensor * power) * np.random.default_rng(0).normal(size=(64, 64)), norm="ortho"
    )
    assert gain(500, sea, denoise(sea, noise="pleiades-product")) > 12


@pytest.mark.parametrize(
    "text", ["speckle:4.4", "speckle,4.4", "Speckle=4.40", "speckle 4.4", " speckle: 4.4"]
)
def test_looks_are_read_in_any_spelling(text):
    assert NoiseRequest.parse(text) == Speckle("speckle:4.4", looks=4.4, unit="")


@pytest.mark.parametrize(
    "text", [":", ":0", ":-3", ":nan", ":inf", ":four", ":4,4", ":4:volts", "=1e9", ":\n4\n4"]
)
def test_bad_looks_are_refused(text):
    with pytest.raises(UsageError, match=r"^--noise speckle takes one number of looks[^\n]*$"):
        NoiseRequest.parse("speckle" + text)


def test_the_command_refuses_bad_looks_and_tells_the_unit(tmp_path, out):
    source = write(tmp_path / "in.tif", np.sqrt(speckled(GROUND, 4.4)))
    refused("denoise", source, out, "--noise", "speckle:many", code=2, says="number of looks")
    refused("simulate", source, out, "--noise", "speckle:4", code=2, says="cannot be simulated")
    report = tmp_path / "run.json"
    said = forked_nlb(
        "denoise", source, out, "--noise", "speckle:4.4", "-v", "--report", report
    ).stderr
    assert "taken as linear" in said
    (tmp_path / "m.json").write_text(json.dumps(json.loads(report.read_text())["noise_model"]))
    assert np.array_equal(denoise(read(source), noise=tmp_path / "m.json"), read(out))


@pytest.mark.parametrize("count", [0.5, 1, 4.4, 300])
def test_the_statistics_of_looks_are_scipys(count):
    assert looks.log_deviation(count) ** 2 == pytest.approx(special.polygamma(1, count), rel=1e-4)
    assert looks.log_bias(count) == pytest.approx(np.log(count) - special.digamma(count), rel=1e-3)
    assert looks.looks_of(looks.variation(count, "amplitude"), "amplitude") == pytest.approx(
        count, rel=1e-3
    )


@pytest.mark.parametrize("count", [1, 4.4, 20])
@pytest.mark.parametrize("unit", UNITS)
def test_each_unit_is_told_and_denoised_and_linear_ones_keep_their_power(
    tmp_path, out, unit, count
):
    power = speckled(GROUND, count)
    there, back = UNITS[unit]
    label = {"units": unit} if unit == "amplitude" else {}
    source = write(
        tmp_path / "in.tif", there(power), edit=lambda file: file.update_tags(1, **label)
    )
    run = denoise_file(source, out, noise=f"speckle:{count}", jobs=1)
    assert run.bands[0].unit == unit
    assert log_gain(GROUND, power, back(read(out))) > (6 if unit == "decibels" else 9)
    if unit != "decibels":
        assert back(read(out)).mean() == pytest.approx(power.mean(), rel=0.003)
        np.testing.assert_allclose(
            uniform_filter(back(read(out)), 64), uniform_filter(power, 64), rtol=0.1 / count**0.5
        )


@pytest.mark.parametrize(
    ("convert", "tags", "noise", "unit", "sigma"),
    [
        (lambda power: 10 * np.log10(power) + 50, {}, "speckle:4.4", "decibels", 2.19),
        (lambda power: 10 * np.log10(power) + 50, {}, "speckle", "decibels", 2.19),
        (
            lambda power: (1000 * np.log10(power)).round().astype("int16"),
            {},
            "speckle:4.4",
            "decibels",
            219,
        ),
        (
            lambda power: (500 * np.sqrt(power)).round().astype("uint16"),
            {},
            "speckle:4.4",
            "linear",
            None,
        ),
        (np.sqrt, {}, "speckle", "linear", None),
        (np.sqrt, {"units": "amplitude"}, "speckle", "amplitude", None),
        (np.sqrt, {}, "speckle:amplitude", "amplitude", None),
        (lambda power: power, {"units": "dB"}, "speckle", "power", None),
        (lambda power: power, {}, "speckle", "power", None),
        (lambda power: power, {"units": "amplitude"}, "speckle:4.4", "power", None),
        (lambda power: power, {"units": "amplitude"}, "speckle:4.4:power", "power", None),
    ],
)
def test_the_unit_comes_from_the_user_the_tags_or_the_values(
    tmp_path, out, convert, tags, noise, unit, sigma
):
    source = write(
        tmp_path / "in.tif",
        convert(speckled(GROUND, 4.4)),
        edit=lambda file: file.update_tags(1, **tags),
    )
    (band,) = denoise_file(source, out, noise=noise, jobs=1).bands
    assert band.unit == unit
    assert sigma is None or band.noise_rms == pytest.approx(sigma, rel=0.15)


def test_bright_targets_keep_their_power_and_spill_none_on_the_sea():
    targets = np.zeros((160, 160), bool)
    targets[20::40, 20::40] = True
    power = speckled(np.where(targets, 30, 0.01), 20)
    result = denoise(power, noise="speckle:20")
    np.testing.assert_allclose(result[targets], power[targets], rtol=0.1)
    assert result[binary_dilation(targets, iterations=8) & ~targets].mean() == pytest.approx(
        0.01, rel=0.03
    )


def test_a_proportional_curve_works_over_sixteen_decades_and_beyond_its_points():
    clean = GROUND * np.geomspace(1e-8, 1e8, 160)
    signals = np.geomspace(1e-11, 1, 12)
    model = NoiseModel((BandNoise.through(tuple(zip(signals, signals**2 / 4.4, strict=True))),))
    power = speckled(clean, 4.4)
    result = denoise(power, noise=model)
    for part in np.hsplit(np.array([clean, power, result]).swapaxes(1, 2), 4):
        assert log_gain(*part) > 6


def test_power_with_its_thermal_noise_subtracted_keeps_its_mean():
    power = speckled(GROUND + 0.03, 4.4) - np.float32(0.03)
    result = denoise(power, noise="speckle:4.4")
    assert gain(GROUND, power, result) > 4
    assert result.mean() == pytest.approx(power.mean(), rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("noise", ["speckle", "speckle:3", "speckle:0.5:amplitude"])
@pytest.mark.parametrize(("side", "scale"), [(1, 1), (7, 1), (40, 1e-200), (40, 1e200)])
def test_odd_sizes_and_values_are_safe(noise, side, scale):
    values = speckled(GROUND[:side, :side], 3).astype(float) * scale
    values[1::9, 1::9] = np.inf
    result = denoise(values, noise=noise)
    assert np.array_equal(np.isfinite(result), np.isfinite(values))
    assert result.min() > 0


def test_keeping_the_power_leaves_no_seams():
    power = speckled(GROUND, 4.4)
    whole, tiled = (
        denoise(power, noise="speckle:4.4", method="mean", tile_size=side) for side in (256, 50)
    )
    np.testing.assert_allclose(tiled, whole, rtol=1e-3)


def test_a_new_kind_of_noise_needs_only_a_class_and_an_entry(monkeypatch):
    class Seven(NoiseRequest):
        def estimate(self, sample, declared):
            return NoiseModel((BandNoise.white(7),) * len(declared))

    monkeypatch.setitem(NOISE_KINDS, "seven", Seven)
    image = np.random.default_rng(0).normal(500, 20, (64, 64))
    assert np.array_equal(denoise(image, noise="seven"), denoise(image, sigma=7))
