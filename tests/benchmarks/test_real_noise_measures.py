"""The measures of real noise give the right answers where the answers are known."""

import harm
import numpy as np
import other_view
import public
import pytest
import radar_dates
import steadiness
from imagery import TABLE, rasters_in, read_with_gaps
from scipy import ndimage

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::nlb_cli.NlbWarning")


@pytest.fixture
def grain():
    """Two bands of white noise, with a gap."""
    values = np.random.default_rng(0).normal(100, 5, (2, 120, 120))
    values[:, :30, :40] = np.nan
    return values


def test_the_share_removed_is_that_of_the_band_that_lost_most(grain):
    after = grain.copy()
    after[1] -= (grain[1] - 100) / 2
    # White noise less its 3 x 3 mean has 8/9 of its variance.
    assert harm.share_removed(grain, after) == pytest.approx(0.5 / (8 / 9) ** 0.5, rel=0.02)


@pytest.mark.parametrize("kept, wanted", [(1, "neglected"), (0.6, ""), (0, "harmed")])
def test_the_verdict_follows_the_bounds(grain, kept, wanted):
    assert harm.verdict(grain, 100 + kept * (grain - 100), harm.Bounds(0.2, 0.7)) == wanted


def test_an_invented_bright_pixel_is_harm_whatever_the_bounds(grain):
    after = grain.copy()
    after[0, 31, 20] = 130
    assert harm.verdict(grain, after, harm.Bounds()) == "harmed"


def test_every_public_crop_can_be_cut_and_has_bounds():
    bounds = harm.read_bounds(TABLE)
    for path in rasters_in([public.folder("public")]):
        assert read_with_gaps(path).shape[1:] == (256, 256)
        assert bounds[path.name].least < bounds[path.name].most


def test_a_filter_that_depends_on_the_scale_is_unsteady(grain, monkeypatch):
    def halved(values):
        return (values + np.nanmean(values)) / 2

    monkeypatch.setattr(steadiness, "denoise", halved)
    assert steadiness.spread(grain) < 1.05
    monkeypatch.setattr(steadiness, "denoise", lambda values: np.round(halved(values), 1))
    assert steadiness.spread(grain) > steadiness.MAX_SPREAD


def test_the_gain_against_another_view_is_near_the_true_gain():
    for row in other_view.scores(*other_view.generated_views(400)):
        assert row["gain, dB"] == pytest.approx(row["true gain, dB"], abs=0.6)


def test_gaps_hardly_change_the_scores_on_radar():
    rng = np.random.default_rng(0)
    ground = np.exp(8 * ndimage.gaussian_filter(rng.standard_normal((160, 160)), 4))
    whole = ground * rng.gamma(8, 1 / 8, (12, 160, 160))
    holed = whole.copy()
    holed[:, :60, :70] = np.nan
    holed[2, 150:] = 0  # small, since Quegan's filter gains less from fewer dates
    classic = {"Lee": radar_dates.lee, "Quegan": radar_dates.quegan}
    rows = (radar_dates.scores(power, classic) for power in (whole, holed))
    for wanted, found in zip(*rows, strict=True):
        assert found["gain"] == pytest.approx(wanted["gain"], abs=0.5)
        assert found["boats kept"] == pytest.approx(wanted["boats kept"], abs=0.1)
