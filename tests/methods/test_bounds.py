from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import forked_nlb, gain, noisy, read, town, write

from nlb_cli import denoise, denoise_file
from nlb_cli.kernels.bounds import TYPES, strays
from nlb_cli.methods.bounds import Bound, BoundedDenoiser
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.pipeline.tiles import TileWork, process_tile
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.window import grid

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
seeds = st.integers(0, 2**32)


def surroundings(values, valid=True):
    least = ndimage.minimum_filter(np.where(valid, values, np.inf), 9, axes=(-2, -1))
    return least, ndimage.maximum_filter(np.where(valid, values, -np.inf), 9, axes=(-2, -1))


@settings(max_examples=60)
@given(
    seeds,
    st.integers(1, 30),
    st.integers(1, 40),
    st.sampled_from(TYPES),
    st.floats(0, 1),
)
def test_the_kernel_finds_what_numpy_finds(target, seed, height, width, dtype, share):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(height, width))
    values = (abs(values) if dtype.kind == "u" else values).astype(dtype)
    valid = rng.random((height, width)) >= share
    values[~valid] = np.nan if dtype.kind == "f" else 100
    change = rng.normal(0, 2, values.shape).astype(np.float32).round()
    least, greatest = surroundings(values, valid)
    under = values + change <= np.maximum(least, -2)
    over = values + change >= np.minimum(greatest, 2.5)
    expected = np.flatnonzero(valid & (((change < 0) & under) | ((change > 0) & over)))
    found = strays(values, valid.view(np.uint8), change, -2, 2.5)
    assert [part.tolist() for part in found] == [
        part.tolist() for part in (expected, least.ravel()[expected], greatest.ravel()[expected])
    ]


@given(seeds, st.floats(-8, 8))
def test_no_correction_takes_a_value_of_any_size_to_zero_or_out_of_its_range(seed, exponent):
    rng = np.random.default_rng(seed)
    values = (10 ** (exponent + rng.uniform(-9, 0, (20, 20)))).astype(np.float32)
    change = (rng.normal(size=values.shape) * 10 ** (exponent + 1)).astype(np.float32)
    Bound(BandNoise.white(1e20), 1e20, (-np.inf, float(values.max()))).apply(
        values, values > 0, change
    )
    for result in (values + change, values.astype(float) + change):
        assert 0 < result.min() <= result.max() <= values.max()


MODELS = [
    {},
    {"sigma": 3000},
    {"noise": (0, 500)},
    {
        "noise": NoiseModel(
            (BandNoise.through(((1, 0.01), (300, 1), (2000, 1e8), (9000, 1e11))),) * 2
        )
    },
]
METHODS = [{"preset": "fast"}, {}, {"preset": "paper-c"}, {"method": "ovnlm"}, {"method": "guided"}]


@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from(MODELS),
    st.sampled_from(METHODS),
    st.sampled_from(["uint16", "float32"]),
    st.booleans(),
)
def test_results_keep_to_their_surroundings_and_sign_whatever_the_model(
    seed, model, method, dtype, touches_zero
):
    rng = np.random.default_rng(seed)
    clean = np.array([town(56, 64, seed), town(56, 64, seed + 1)]) - 500
    clean[rng.random(clean.shape) < 0.003] = 9000
    values = noisy(clean, 20, seed, "float32").clip(0 if touches_zero else 1).astype(dtype)
    valid = rng.random(values.shape[1:]) > 0.02
    result = denoise(values, valid=valid, tile_size=32, **model, **method)
    least, greatest = surroundings(values, valid)
    beyond = np.maximum(least - result, result - greatest)[:, valid].max(axis=1)
    assert (beyond <= 0.5 * values.std(axis=(1, 2))).all()
    assert result.min() >= 0 if touches_zero else result.min() > 0


def test_the_bound_has_no_seams():
    wild = SimpleNamespace(
        halo=0, correction=lambda pixels: 500 * np.sin(pixels.values, dtype=np.float32)
    )
    source = ArraySource.of(noisy(town(), dtype="float32"))
    work = TileWork(
        source.layout, BoundedDenoiser(wild, (Bound(BandNoise.white(20), 30),)), Encoding("float32")
    )
    results = np.zeros((2, 96, 112), np.float32)
    for result, side in zip(results, (200, 17), strict=True):
        for core in grid(96, 112, side, side):
            result[core.slices] = process_tile(core, work, source.read(work.window(core))).values
    assert np.array_equal(*results)
    assert (results[0] - surroundings(source.raw.values)[1]).max() == pytest.approx(20, abs=0.01)


CLEAN = ((town() - 800) / 250).clip(-0.98, 0.98)
INDEX = noisy(CLEAN, 0.05, dtype="float32").clip(-1, 1)
PACKED = (INDEX * 1000 + 2000).round().astype("int16")


@pytest.mark.parametrize(
    ("values", "tags", "packing"),
    [
        (INDEX, {"valid_range": "{-1,1}"}, None),
        (INDEX, {"VALID_MIN": "-1.f", "valid_max": "1e0"}, None),
        (PACKED, {"valid_range": "1000, 3000"}, (0.001, -2)),
        (PACKED, {"valid_range": "[-1.0 1.0]"}, (0.001, -2)),
        (PACKED, {"valid_range": "-1 1", "scale_factor": "0.001", "add_offset": "-2"}, None),
    ],
)
@pytest.mark.parametrize("band", [0, 1])
def test_a_declared_range_is_kept(tmp_path, out, values, tags, packing, band):
    def declare(dataset):
        dataset.update_tags(band, **tags)
        if packing:
            dataset.scales = packing[:1]
            dataset.offsets = packing[1:]

    sigma = 0.1 * np.ptp(values)
    assert denoise(values, sigma=sigma).max() > values.max()
    forked_nlb("denoise", write(tmp_path / "in.tif", values, edit=declare), out, "--sigma", sigma)
    assert values.min() <= read(out).min() < read(out).max() <= values.max()
    assert np.mean(read(out) != values) > 0.8


@pytest.mark.parametrize("lazy", [False, True])
def test_an_unpacked_dataarray_keeps_its_packed_range(lazy):
    array = xarray.DataArray(INDEX, dims=("y", "x"), attrs={"valid_range": np.int16([-1000, 1000])})
    array = array.chunk(50) if lazy else array
    array.encoding["scale_factor"] = 0.001
    assert np.abs(denoise(array, sigma=0.2).values).max() <= 1


@pytest.mark.parametrize("text", ["0 1e-9", "1, -1", "none", "", "5", "nan nan", "1e999 1e999"])
def test_a_range_that_is_malformed_or_of_other_data_is_ignored(tmp_path, out, text):
    denoise_file(
        write(tmp_path / "in.tif", INDEX, edit=lambda file: file.update_tags(1, valid_range=text)),
        out,
        jobs=1,
    )
    assert np.array_equal(read(out), denoise(INDEX))
    assert gain(CLEAN, INDEX, read(out)) > 3


def test_one_end_of_a_range_is_enough():
    assert Declared.of({"valid_min": 0}).valid_range(np.arange(9.0)) == (0, np.inf)
    assert Declared.of({"valid range": "0-100"}).ranges == ((0, 100),)
