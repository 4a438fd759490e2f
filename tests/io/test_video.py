import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pytrack.errors import InputError
from pytrack.io.movie import open_movie
from tests.io.movie_forms import write_video

LEVELS = 20 + 5 * np.arange(40)  # so that each frame tells its number
MOVIE = (LEVELS[:, None, None] + np.indices((40, 32, 48))[2] // 8).astype(np.uint8)
CODECS = {
    "h264.mp4": (
        "libx264",
        "yuv420p",
        {"g": "12", "bf": "3", "crf": "10", "container": {"movflags": "faststart"}},
    ),
    "h264.avi": ("libx264", "yuv420p", {"g": "12", "bf": "3", "crf": "10"}),
    "mpeg4.mov": ("mpeg4", "yuv420p", {"bf": "2", "qmax": "2", "container": {"movflags": "faststart"}}),
    "mjpeg.avi": ("mjpeg", "yuvj420p", {}),
    "raw.avi": ("rawvideo", "gray", {}),
}


@pytest.fixture(params=CODECS)
def video(request, tmp_path):
    codec, pixel_format, options = CODECS[request.param]
    return write_video(tmp_path / request.param, MOVIE, codec, pixel_format, **options)


def test_every_frame_comes_in_its_place_in_whatever_order_it_is_read(video):
    with open_movie(video) as movie:
        assert movie.shape == MOVIE.shape
        for t in np.random.default_rng(0).permutation(len(MOVIE)):
            assert abs(movie.read(t, t + 1).mean() - MOVIE[t].mean()) < 2
        whole = movie.read(0, len(MOVIE))
    with open_movie(video, frames="17::3") as movie:
        assert_array_equal(movie.read(0, movie.shape[0]), whole[17::3])


def test_the_speed_of_playback_is_offered_and_not_assumed(video):
    with open_movie(video) as movie:
        assert movie.frame_interval_s is None
        assert ["--frame-interval 0.04" in warning for warning in movie.warnings] == [True]


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_cut_video_is_refused_unless_every_frame_is_left(video, share):
    video.write_bytes(video.read_bytes()[: int(share * video.stat().st_size)])
    try:
        with open_movie(video) as movie:
            outcome = len(movie.read(0, len(MOVIE)))
    except InputError as error:
        outcome = "damaged" in str(error) and len(MOVIE)
    assert outcome == len(MOVIE)


def test_a_colour_is_picked_from_a_video(tmp_path):
    path = write_video(tmp_path / "m.avi", np.stack([0 * MOVIE, MOVIE, MOVIE[::-1]], -1), "png", "rgb24")
    with open_movie(path, channel="green") as movie:
        assert_array_equal(movie.read(0, len(MOVIE)), MOVIE)
