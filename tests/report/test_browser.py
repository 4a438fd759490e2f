import base64
import io
import shutil

import numpy as np
import pytest
from PIL import Image

from pytrack.report import write_report
from pytrack.results.result import Result
from tests.results.handmade import filmed

MARKUP = '<img src=x onerror=document.title=1><!--<script>$name & "µ" \''
FRAMES, SIZE = 12, 48


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    result, movie = filmed(frames=FRAMES, size=SIZE, count=6, diffusion=(0.02, 0.6), chains=2)
    result.summary["input"].update(path=f"data/{MARKUP}\udcff.tif", channel_names=["</script>" + MARKUP])
    result.summary["diagnostics"]["warnings"] = [MARKUP]
    result.tracks.loc[result.tracks.frame == 9, "link_probability"] = 0.6
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(result, movie, path)
    return result, movie, path


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, run):
    page = browser.new_page(offline=True)
    problems = []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
    page.on("request", lambda sent: sent.url.startswith(("file:", "data:")) or problems.append(sent.url))
    page.goto(run[2].as_uri())
    yield page
    page.close()
    assert not problems


def canvas_pixels(page):
    png = base64.b64decode(page.evaluate("canvas.toDataURL()").partition(",")[2])
    return np.array(Image.open(io.BytesIO(png)).convert("RGB"), int)


def test_the_verdict_comes_first_and_every_plot_loads(page):
    assert page.locator("main > :first-child h1").inner_text().startswith("Found 6 tracks in 12 frames")
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 1 + 3 + 6 + 5
    assert min(widths) > 0


def test_names_and_metadata_stay_text(page):
    assert page.title() == f"{MARKUP}?.tif · pytrack"
    assert page.locator(".finding li").inner_text() == MARKUP
    assert page.locator("img[src=x]").count() == 0


def test_the_slider_shows_that_frames_pixels_with_rings_around_its_spots(page, run):
    result, movie, _ = run
    spots = result.tracks[result.tracks.frame == 9]
    page.fill("#slider", "9")
    assert (page.inner_text("#clock"), page.inner_text("#census")) == ("Frame 9", f"{len(spots)} spots")
    ringed = np.ptp(canvas_pixels(page), axis=2) > 40
    page.uncheck("#overlay")
    bare = canvas_pixels(page)
    assert not np.ptp(bare, axis=2).any()

    scale = len(bare) / SIZE
    centres = ((np.arange(SIZE) + 0.5) * scale).astype(int)
    assert np.corrcoef(bare[np.ix_(centres, centres)][..., 0].ravel(), movie[9].ravel())[0, 1] > 0.99
    rows, columns = (np.array(np.nonzero(ringed)) + 0.5) / scale - 0.5
    for spot in spots.itertuples():
        on_ring = np.abs(np.hypot(columns - spot.x, rows - spot.y) - 3.5) < 0.1
        sectors = np.arctan2(rows - spot.y, columns - spot.x)[on_ring] // (np.pi / 8)
        assert len(set(sectors)) == 16 or not (4 < spot.x < SIZE - 5 and 4 < spot.y < SIZE - 5)


def test_pointing_at_a_spot_names_its_particle(page, run):
    spot = next(run[0].tracks.query("frame == 9").itertuples())
    page.fill("#slider", "9")
    scale = page.locator("#canvas").bounding_box()["width"] / SIZE
    page.hover("#canvas", position={"x": (spot.x + 0.5) * scale, "y": (spot.y + 0.5) * scale})
    assert page.inner_text("#readout").startswith(f"Particle {spot.particle} at x = {round(spot.x, 2)}")


def test_a_click_shows_a_tracks_intensity_and_its_doubtful_links_until_the_next(page, run):
    tracks = run[0].tracks
    track = tracks[tracks.particle == tracks.query("frame == 8").particle.iloc[0]]
    spot = next(track.query("frame == 9").itertuples())
    page.fill("#slider", "9")
    scale = page.locator("#canvas").bounding_box()["width"] / SIZE
    page.click("#canvas", position={"x": (spot.x + 0.5) * scale, "y": (spot.y + 0.5) * scale})
    assert (
        page.inner_text("#track-title")
        == f"Particle {spot.particle}, frames {track.frame.min()}–{track.frame.max()}"
    )
    assert (page.locator("#track circle").count(), page.locator("#track .doubtful").count()) == (
        len(track),
        1,
    )
    assert "to 600 counts" in page.inner_text("#track-notes")
    assert "frame 9 (0.6)" in page.inner_text("#track-notes")
    page.click("#canvas", position={"x": 1, "y": 1})
    assert not page.is_visible("#track")


def test_play_advances_until_the_slider_is_moved(page):
    page.click("#play")
    page.locator("#clock", has_not_text="Frame 0").wait_for()
    assert page.inner_text("#play") == "Pause"
    page.fill("#slider", "1")
    assert (page.inner_text("#play"), page.inner_text("#clock")) == ("Play", "Frame 1")


def test_zoom_and_brightness_change_the_picture(page):
    page.uncheck("#overlay")
    plain = canvas_pixels(page)
    page.fill("#gain", "1")
    np.testing.assert_allclose(canvas_pixels(page), np.minimum(2 * plain, 255), atol=1)
    page.fill("#gain", "0")
    page.fill("#zoom", "1")
    quarter = len(plain) // 4
    middle = plain[quarter : 3 * quarter, quarter : 3 * quarter]
    assert np.mean(canvas_pixels(page)[: 4 * quarter : 2, : 4 * quarter : 2] == middle) > 0.85


def test_the_page_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_warnings_place_is_marked_with_a_red_square(page, run, tmp_path):
    result, movie, _ = run
    assert not page.is_visible("#places")
    diagnostics = result.summary["diagnostics"] | {"places": [{"x": 30, "y": 12, "radius": 6, "warning": ""}]}
    marked = Result(result.tracks, result.summary | {"diagnostics": diagnostics}, result.draws)
    write_report(marked, movie, tmp_path / "marked.html")
    page.goto((tmp_path / "marked.html").as_uri())
    page.fill("#slider", "1")
    pixels = canvas_pixels(page)
    rows, columns = (np.array(np.nonzero((pixels == [255, 32, 32]).all(axis=2))) + 0.5) * SIZE / len(
        pixels
    ) - 0.5
    assert [columns.min(), columns.max(), rows.min(), rows.max()] == pytest.approx([24, 36, 6, 18], abs=0.3)
    assert page.is_visible("#places")
