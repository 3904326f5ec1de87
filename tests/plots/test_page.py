"""`--preview page.html`, in a real browser."""

import base64
import io

import numpy as np
import pytest
from browser import chromium, needs_browser
from PIL import Image
from rasterio.enums import ColorInterp
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select
from support import UTM, forked_nlb, noisy, read, town, write

pytestmark = needs_browser


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


class Page:
    def __init__(self, browser, source, *options):
        self.browser, self.result = browser, source.with_name("out.tif")
        path = source.with_name("page.html")
        forked_nlb("denoise", source, self.result, "--preview", path, *options)
        browser.get(path.as_uri())

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def set(self, name, value):
        script = "const [e, v] = arguments; e.value = v; e.dispatchEvent(new Event('input'))"
        self.browser.execute_script(script, self[name], value)

    def picture(self):
        """The canvas as (rows, columns, colours), cut to what is drawn."""
        assert not self.browser.get_log("browser")  # no error, and nothing was fetched
        url = self.browser.execute_script("return arguments[0].toDataURL()", self["picture"])
        pixels = np.array(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))), float)
        drawn = (pixels[..., 3] > 0) & (pixels[..., :3] != (255, 176, 0)).any(axis=2)
        return pixels[np.ix_(drawn.any(axis=1), drawn.any(axis=0))][..., :3]


def alike(picture, values):
    return np.corrcoef(picture.ravel(), np.ravel(values))[0, 1]


def test_it_swipes_zooms_stretches_and_shows_what_was_removed(browser, tmp_path):
    before = noisy(town(), 60).astype(float)
    page = Page(browser, write(tmp_path / "in.tif", before.astype("uint16"), **UTM), "--sigma", 60)
    after = read(page.result)
    page.set("zoom", 0)
    page.set("black", 0)
    page.set("white", 100)
    page.set("swipe", 1)
    assert alike(page.picture()[..., 0], before) > 0.9999 > alike(page.picture()[..., 0], after)
    page.set("swipe", 0)
    assert alike(page.picture()[..., 0], after) > 0.9999
    dark = after < np.percentile(before, 10)
    faint = page.picture()[dark].std()
    page["shadows"].click()
    assert page.picture()[dark].std() > 3 * faint
    Select(page["mode"]).select_by_value("removed")
    assert alike(page.picture()[..., 0], before - after) > 0.99
    page.set("zoom", 2)
    assert page.picture().shape[:2] == (4 * 96, 4 * 112)
    ActionChains(browser).move_to_element(page["picture"]).perform()
    assert "before" in page["pointer"].text and "after" in page["pointer"].text
    assert "band 1" in page["verdicts"].text.lower()


def test_colours_follow_the_bands_and_an_area_is_placed(browser, tmp_path):
    values = noisy(np.array([town(seed=seed) for seed in range(3)]))

    def name(dataset):
        dataset.colorinterp = ColorInterp.blue, ColorInterp.green, ColorInterp.red

    source = write(tmp_path / "in.tif", values, edit=name, **UTM)
    page = Page(browser, source, "--window", 30, 20, 60, 50)
    page.set("zoom", 0)
    page.set("swipe", 0)
    for colour, band in enumerate(read(page.result)[::-1]):
        assert alike(page.picture()[..., colour], band) > 0.98
    assert "60 × 50 pixels from column 30, row 20, in a scene of 112 × 96" in page["where"].text


def test_a_large_scene_shows_several_places(browser, tmp_path):
    source = write(tmp_path / "in.tif", noisy(np.tile(town(220, 220), (10, 10))), **UTM)
    page = Page(browser, source, "--sigma", 20, "--preset", "fast")
    places = set()
    for index in range(4):
        Select(page["view"]).select_by_index(index)
        places.add(page["where"].text)
        assert page.picture().std() > 10
    assert len(places) > 1


def test_names_from_a_file_stay_text(browser, tmp_path):
    label = "</script><img src=x>@name@"
    source = write(
        tmp_path / "<b>&amp;@data@.tif",
        noisy(town()),
        edit=lambda dataset: dataset.set_band_description(1, label),
    )
    page = Page(browser, source)
    assert source.name in browser.find_element("tag name", "h1").text
    assert label in page["band"].text
    assert not browser.find_elements("css selector", "img, b")
    assert page.picture().std() > 10
