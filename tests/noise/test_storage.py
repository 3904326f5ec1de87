from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, refused

from nlb_cli import UsageError
from nlb_cli.noise import storage
from nlb_cli.noise.model import BandNoise, NoiseModel

VERSION_1 = ROOT / "tests" / "data" / "noise-model-v1.json"
TEXT = VERSION_1.read_text()
MODEL = NoiseModel(
    (BandNoise(3.7, 0.034, 3.7, ((1, 0.5), (0.4, 0.1))), BandNoise.white(5)), ((1, 0.3), (0.3, 1)), "estimated"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", [TEXT, storage.to_text(MODEL)], ids=["version 1", "today's"])
def test_a_model_loads_however_windows_saved_it(tmp_path, text, encoding):
    (tmp_path / "m.json").write_text(text, encoding, newline="\r\n")
    assert storage.load(tmp_path / "m.json") == MODEL


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ('"version": 1', '"version": 9', "version 9"),
        ('"version": 1', '"version": "1"', "must be a finite number"),
        pytest.param(TEXT, "\n", "empty", id="empty"),
        ("nlb-noise-model", "geojson", "not a noise model"),
        ("0.034", "0,034", "line 6"),
        ("0.034", "-1", "negative"),
        ("0.034", "NaN", "finite"),
        ("0.034", '"0.034"', "band 1"),
        ('"slope": 0,', '"slop": 0,', '"slop"'),
        ("[0.4, 0.1]", "[0.4]", "square"),
        ("0.3", "3", "definite"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(tmp_path, old, new, says):
    (tmp_path / "m.json").write_text(TEXT.replace(old, new))
    with pytest.raises(UsageError, match=says):
        storage.load(tmp_path / "m.json")


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.binary(max_size=4))
def test_a_damaged_model_is_refused_or_sound(tmp_path, place, length, junk):
    (tmp_path / "m.json").write_bytes(TEXT.encode()[:place] + junk + TEXT.encode()[place + length :])
    with suppress(UsageError):
        assert all(band.floor >= 0 <= band.slope for band in storage.load(tmp_path / "m.json").bands)


def test_the_command_names_a_missing_model_and_another_band_count(scene, out):
    refused("denoise", scene, out, "--noise", "absent.json", code=2, says="absent.json: No such file")
    refused("denoise", scene, out, "--noise", VERSION_1, code=1, says="2 band(s), but there are 1")
