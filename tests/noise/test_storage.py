import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, refused

from nlb_cli import UsageError
from nlb_cli.noise.model import BandNoise, NoiseModel, identity_document, load_model, to_text

VERSION_1 = ROOT / "tests" / "data" / "noise-model-v1.json"
TEXT = VERSION_1.read_text()
MODEL = NoiseModel(
    (BandNoise(3.7, 0.034, 3.7, ((1, 0.5), (0.4, 0.1))), BandNoise.white(5)),
    ((1, 0.3), (0.3, 1)),
    "estimated",
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", [TEXT, to_text(MODEL)], ids=["version 1", "today's"])
def test_a_model_loads_however_windows_saved_it(tmp_path, text, encoding):
    (tmp_path / "m.json").write_text(text, encoding, newline="\r\n")
    assert load_model(tmp_path / "m.json") == MODEL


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
        ('"slope": 0,', '"slope": 0, "interval": [2],', "two numbers"),
        ('"slope": 0,', '"slope": 0, "interval": [2, 1],', "must rise"),
        ('"slope": 0,', '"slope": 0, "verdict": [],', '"verdict" must be'),
        ('"slope": 0,', '"slope": 0, "doubt": "two\\nlines",', "one line"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(tmp_path, old, new, says):
    (tmp_path / "m.json").write_text(TEXT.replace(old, new))
    with pytest.raises(UsageError, match=says):
        load_model(tmp_path / "m.json")


def test_a_model_of_version_3_loads_whole(tmp_path):
    path = ROOT / "tests" / "data" / "noise-model-v3.json"
    stored = json.loads(path.read_text())
    again = json.loads(to_text(load_model(path)))
    assert [band.pop("interval") for band in again["bands"]] == [None, None]
    assert again == stored | {"version": 4}


def test_an_interval_is_saved_and_changes_no_digest(tmp_path):
    bounded = NoiseModel((BandNoise.white(5).within(0.9, 1.2, np.zeros(1)),))
    bounded.save(tmp_path / "m.json")
    assert load_model(tmp_path / "m.json").bands[0].interval == (4.5, 6)
    assert identity_document(bounded) == identity_document(NoiseModel((BandNoise.white(5),)))


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.binary(max_size=4))
def test_a_damaged_model_is_refused_or_sound(tmp_path, place, length, junk):
    (tmp_path / "m.json").write_bytes(
        TEXT.encode()[:place] + junk + TEXT.encode()[place + length :]
    )
    with suppress(UsageError):
        assert all(band.floor >= 0 <= band.slope for band in load_model(tmp_path / "m.json").bands)


def test_the_command_names_a_missing_model_and_another_band_count(scene, out):
    refused(
        "denoise", scene, out, "--noise", "absent.json", code=2, says="absent.json: No such file"
    )
    refused("denoise", scene, out, "--noise", VERSION_1, code=1, says="2 band(s), but there are 1")


CURVED = NoiseModel(
    (BandNoise.through(((1000, 4), (1500, 900), (4000, 700))), MODEL.bands[0]), origin="estimated"
)


def test_a_curve_is_saved_and_loaded(tmp_path):
    CURVED.save(tmp_path / "m.json")
    loaded = NoiseModel.load(tmp_path / "m.json")
    assert loaded == CURVED
    assert loaded.bands[0].variance([0, 1250, 9000]).tolist() == [4, 452, 700]


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("[1500, 900]", "[1000, 900]", "signals that rise"),
        ("[1500, 900]", "[1500, 0]", "above zero"),
        ("[1500, 900]", "[1500, 1e300]", "within"),
        ("[1500, 900]", "[1500]", "pairs"),
        ("[1500, 900]", '[1500, "9"]', "finite number"),
        ('"curve"', '"slope": 1, "curve"', "keep only one"),
    ],
)
def test_a_wrong_curve_is_refused_with_the_cause(tmp_path, old, new, says):
    (tmp_path / "m.json").write_text(to_text(CURVED).replace(old, new))
    with pytest.raises(UsageError, match=says):
        load_model(tmp_path / "m.json")


def test_a_model_that_version_1_can_hold_is_identified_as_it_was(tmp_path):
    load_model(VERSION_1).save(tmp_path / "m.json")
    written = json.loads(TEXT, parse_int=float) | {"version": 1}
    assert json.dumps(identity_document(load_model(tmp_path / "m.json"))) == json.dumps(written)


def test_a_model_of_version_2_loads_and_is_identified_as_it_was():
    path = VERSION_1.with_name("noise-model-v2.json")
    assert load_model(path) == CURVED
    assert json.dumps(identity_document(load_model(path))) == json.dumps(
        json.loads(path.read_text())
    )


def test_verdicts_and_doubts_are_saved_and_loaded(tmp_path):
    curved = BandNoise.through(((0, 4), (9, 5)), doubt="it is small")
    bands = (
        BandNoise.white(5),
        BandNoise.white(0.2),
        BandNoise.white(0),
        BandNoise(0, 0, 0, doubt="why"),
        curved,
    )
    NoiseModel(bands, clean=(1,)).save(tmp_path / "m.json")
    loaded = NoiseModel.load(tmp_path / "m.json")
    assert loaded.bands == bands
    assert loaded.verdicts == (
        "denoised",
        "already clean",
        "already clean",
        "left unchanged",
        "denoised",
    )
    assert curved.scaled(2).doubt == "it is small"
