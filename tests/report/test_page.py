import json
import os
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest

import pytrack
from pytrack.io.movie import open_movie
from pytrack.report import write_report
from pytrack.report.player import MAX_SPOTS, player_data
from pytrack.results.draws import Snapshots
from tests.results.handmade import brownian_tracks, filmed, result_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

LARGEST_PAGE = 10e6  # bytes, as the docs promise


class Noise:
    """A movie of any size that takes no memory."""

    dtype, ndim = np.dtype(np.float32), 3

    def __init__(self, *shape):
        self.shape = shape

    def __getitem__(self, index):
        shape = np.broadcast_to(0, self.shape)[index].shape
        return np.random.default_rng(0).random(shape, np.float32)


def page_of(result, movie, folder):
    write_report(result, movie, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def shown_by_player(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def empty_result(**options):
    result = result_of(brownian_tracks().head(0), diffusion=(), **options)
    result.draws.parameters.clear()
    result.summary["diagnostics"].update(r_hat=None, ess=None, acceptance={})
    return result


def test_an_empty_result_of_a_constant_movie_says_so_and_still_shows_it(tmp_path):
    movie = np.full((1, 16, 16), 7, np.float32)
    snapshots = Snapshots(np.array([0]), movie, movie, np.full_like(movie, np.nan))
    page = page_of(empty_result(frames=1, size=16, snapshots=snapshots), movie, tmp_path)
    assert "<h1>No molecules were found in 1 frame.</h1>" in page
    assert re.findall(r'<section id="(\w+)"', page) == ["verdict", "tracks", "fit", "details"]


def test_a_run_without_diffusion_claims_none(tmp_path):
    page = page_of(result_of(brownian_tracks(count=20), diffusion=()), None, tmp_path)
    assert "Mean squared displacement" in page
    assert not re.search(r"D = |D of each track|State fractions|<canvas", page)


@pytest.mark.slow
def test_a_long_crowded_movie_gives_a_page_of_bounded_size(tmp_path):
    frames, size = 100_000, 200
    rng = np.random.default_rng(0)
    tracks = pd.DataFrame({"particle": np.arange(50_000) // 125, "frame": np.arange(50_000) % 125})
    tracks[["x", "y"]] = rng.uniform(0, size, (len(tracks), 2))
    noise = Noise(3, size, size)[:]
    snapshots = Snapshots(np.arange(3), noise, np.full_like(noise, 0.5), np.full_like(noise, 0.3))
    result = result_of(
        tracks.assign(intensity=1, width=1, state=0), frames=frames, size=size, snapshots=snapshots
    )
    result.draws.parameters["spots"] = rng.random((8, 50_000))
    result.summary["diagnostics"]["warnings"] = ["long " * 1000] * 3000
    page = page_of(result, Noise(frames, size, size), tmp_path)
    assert len(page.encode()) < LARGEST_PAGE
    shown = shown_by_player(page)
    assert (shown["frames"][0], shown["frames"][-1]) == (0, frames - 1)
    assert np.count_nonzero(np.diff(shown["frames"]) != 1) == 2
    assert 0 < sum(map(len, shown["spots"])) <= MAX_SPOTS


def test_large_frames_are_binned_to_fit_the_page():
    shown = player_data(empty_result(), open_movie(Noise(500, 1301, 1900)))
    assert shown["binning"] == 3
    assert len(json.dumps(shown)) < LARGEST_PAGE / 2


def test_the_player_picks_the_frames_and_channel_that_were_tracked(tmp_path):
    result = empty_result(frames=10, size=16, step=3)
    result.summary["input"]["channel"] = 1
    result.summary["settings"]["axes"] = "TCYX"
    movie = np.random.default_rng(0).random((10, 2, 16, 16))
    shown = shown_by_player(page_of(result, movie, tmp_path))
    assert shown["frames"] == [0, 3, 6, 9]
    assert shown["images"] == player_data(result, open_movie(movie[::3, 1]))["images"]


def test_another_movie_is_refused(tmp_path):
    with pytest.raises(pytrack.InputError, match="not the movie that was tracked"):
        page_of(empty_result(frames=10, size=16), np.zeros((10, 16, 20)), tmp_path)
    assert not os.listdir(tmp_path)


def test_the_page_is_the_same_on_a_bare_node_whatever_the_users_plot_settings(tmp_path):
    result, movie = filmed(frames=8, size=32, count=8)
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        result.save(tmp_path / "out", extra={"report.html": lambda path: write_report(result, movie, path)})
    np.save(tmp_path / "movie.npy", movie)
    home = tmp_path / "home"
    home.touch()  # nothing can be made under a file, not even by root
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "XDG_", "MPL")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    script = (
        "import sys, pytrack; result = pytrack.load(sys.argv[1]); pytrack.analysis.track_lifetimes(result);"
        "assert 'matplotlib' not in sys.modules;"
        "pytrack.write_report(result, *sys.argv[2:]); assert 'matplotlib.pyplot' not in sys.modules"
    )
    paths = [tmp_path / name for name in ("out", "movie.npy", "again.html")]
    subprocess.run([sys.executable, "-c", script, *paths], env=environment | {"HOME": str(home)}, check=True)
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "out" / "report.html").read_bytes()
