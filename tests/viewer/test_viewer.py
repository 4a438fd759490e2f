"""The plugin in a real napari window."""

import time

import numpy as np
import pytest
import tifffile

import pytrack
from tests.small_runs import quick, scene

napari = pytest.importorskip("napari")
QtWidgets = pytest.importorskip("qtpy.QtWidgets")
mask_of = pytest.importorskip("pytrack.viewer.inputs").mask_of


@pytest.fixture
def viewer(screen):
    """One for each test, since OpenGL may crash after layers that were never drawn are removed."""
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("pytrack-mcmc", "Track")[1]


def until_idle(panel):
    """Returns what the panel said meanwhile."""
    said, deadline = set(), time.monotonic() + 120
    while not panel.start.isEnabled():
        assert time.monotonic() < deadline
        QtWidgets.QApplication.processEvents()
        said.add(panel.status.text())
        time.sleep(0.005)
    return said


def test_a_result_opens_with_its_spots_on_its_movies_light(viewer, tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", scene()[0])
    result = quick(tmp_path / "movie.tif", crop="4:36,6:40", frames="2::2")
    result.save(tmp_path / "cell")
    image, tracks, points = viewer.open(tmp_path / "cell", plugin="pytrack-mcmc")
    assert len(tracks.data) == len(points.data) == len(result.tracks) > 5
    pixels = np.asarray(image.data)
    under = [pixels[tuple(np.rint(image.world_to_data(spot)).astype(int))] for spot in points.data]
    assert np.median(under) > np.median(pixels) + 100
    shown = viewer.screenshot(canvas_only=True, flash=False)[..., :3].astype(int)
    assert (np.ptp(shown, axis=2) > 100).any()  # rings in colour, over a grey movie

    tifffile.imwrite(tmp_path / "movie.tif", scene()[0][::-1])
    with pytest.warns(UserWarning, match="without their movie"):
        assert len(viewer.open(tmp_path / "cell" / "summary.json", plugin="pytrack-mcmc")) == 2


def test_the_panel_tracks_within_a_mask_and_saves(viewer, panel, tmp_path, monkeypatch):
    labels = np.zeros(scene()[0].shape, int)
    labels[3, :, :20] = 7
    viewer.add_labels(labels, name="left")
    viewer.add_image(scene()[0], name="cell")
    panel.mask_layer.setCurrentText("left")
    panel.start.click()
    assert any("sampling" in each for each in until_idle(panel))
    points = viewer.layers["cell spots"]
    expected = pytrack.track(scene()[0], mask=labels[3]).tracks
    np.testing.assert_array_equal(points.data, expected[["frame", "y", "x"]])

    by_state = points.border_color.copy()
    panel.colouring.setCurrentText("probability")
    assert not np.array_equal(points.border_color, by_state)
    monkeypatch.setattr(QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    panel.save.click()
    assert pytrack.load(tmp_path).tracks.equals(expected)


def test_a_cancelled_run_adds_no_layer(viewer, panel):
    viewer.add_image(np.tile(scene()[0], (4, 4, 4)))
    panel.start.click()
    panel.cancel.click()
    until_idle(panel)
    assert (panel.status.text(), len(viewer.layers)) == ("Cancelled.", 1)


def test_what_cannot_be_tracked_gets_a_message(viewer, panel):
    panel.start.click()
    assert "Select the image layer" in panel.status.text()
    viewer.add_image(scene()[0][0])
    panel.start.click()
    assert "has 2 axes" in panel.status.text()
    viewer.add_image(scene()[0][:1])
    panel.start.click()
    until_idle(panel)
    assert "single frame" in panel.status.text()


def test_a_mask_of_shapes_allows_for_the_images_scale(viewer):
    image = viewer.add_image(scene()[0], scale=(1, 0.5, 0.5))
    shapes = viewer.add_shapes([[[5, 2], [5, 12], [11, 12], [11, 2]]], shape_type="ellipse")
    rows, columns = np.indices(scene()[0].shape[1:])
    reach = np.hypot((rows - 16) / 6, (columns - 14) / 10)
    assert np.array_equal(mask_of(shapes, image)[abs(reach - 1) > 0.01], reach[abs(reach - 1) > 0.01] < 1)
