import numpy as np
import pytest

import pytrack
from bench.accuracy_scores import accuracy
from tests.small_runs import SHAPE, quick, scene, spot_score

pytestmark = pytest.mark.filterwarnings("error")
MOVIE, TRUTH = scene()
PIXELS = MOVIE.astype(float)
RANDOM = np.random.default_rng(0).random(SHAPE)


def changed(where, value, movie=PIXELS):
    movie = movie.copy()
    movie[where] = value
    return movie


def noise_free():
    frame, y, x = np.indices(SHAPE)
    centres = ((10 + 0.3 * frame, 12), (28, 20 + 0.2 * frame))
    return sum(
        100 * np.exp(-((x - across) ** 2 + (y - down) ** 2) / (2 * 1.3**2)) for across, down in centres
    )


SAME_SPOTS = {
    "negative": PIXELS - 1000,
    "times 1e11": PIXELS * 1e11,
    "times 1e-14": PIXELS * 1e-14,
    "offset by 1e6": PIXELS + 1e6,
    "NaN pixels": changed(RANDOM < 0.05, np.nan),
    "infinite pixels": changed(RANDOM < 0.001, np.inf),
    "saturated at 8 bits": np.minimum(MOVIE // 1.2, 255).astype(np.uint8),
    "clipped below its type's top": np.minimum(MOVIE, 300),
    "a cosmic ray in a corner": changed((3, 1, 1), 20000),
    "a cosmic ray": changed((3, 17, 20), 65000),
}
ODD = {
    "two frames": MOVIE[:2],
    "least size": MOVIE[:2, :5, :5],
    "a strip": MOVIE[:, :5],
    "every other frame NaN": changed(np.s_[::2], np.nan),
    "all but one frame NaN": changed(np.s_[1:], np.nan),
    "half of each frame NaN": changed(np.s_[..., 20:], np.nan),
    "a black frame": changed(4, 0),
    "0 and 1": (MOVIE > 260).astype(int),
    "boolean": MOVIE > 260,
    "coin tosses": (RANDOM < 0.5).astype(np.uint8),
    "one lit pixel": changed((3, 4, 5), 1, 0 * PIXELS),
    "flat frames that brighten": np.indices(SHAPE)[0],
    "one frame repeated": np.repeat(MOVIE[:1], 5, axis=0),
}


@pytest.mark.parametrize("kind", SAME_SPOTS)
def test_the_spots_are_still_found(kind):
    assert spot_score(quick(SAME_SPOTS[kind]).tracks) > 0.9


@pytest.mark.parametrize("lost", [0, 5, SHAPE[0] - 1])
def test_a_frame_of_nan_costs_no_other_frame_its_spots(lost):
    tracks = quick(changed(lost, np.nan)).tracks
    assert spot_score(tracks[tracks.frame != lost], TRUTH[TRUTH.frame != lost]) > 0.9
    assert tracks.groupby("particle").frame.agg(np.ptp).max() >= SHAPE[0] - 2


@pytest.mark.parametrize("preset", [None, "paper"])
@pytest.mark.parametrize("kind", ODD)
def test_an_odd_movie_gives_a_finite_result_that_saves(kind, preset, tmp_path):
    quick(ODD[kind], preset=preset, sweeps=6).save(tmp_path)
    tracks = pytrack.load(tmp_path).tracks
    assert np.isfinite(tracks.drop(columns="link_probability").to_numpy(float)).all()


@pytest.mark.parametrize("rounding", [np.asarray, np.rint])
def test_each_spot_of_a_movie_without_noise_is_one_track(rounding):
    assert quick(rounding(noise_free())).tracks.groupby("particle").size().tolist() == [SHAPE[0]] * 2


def test_pure_noise_gives_no_tracks_and_no_diffusion():
    result = quick(np.random.default_rng(0).poisson(50, SHAPE), sweeps=100)
    assert (len(result.tracks), result.summary["diffusion"], result.summary["states"]) == (0, None, [])


@pytest.mark.parametrize(
    ("movie", "cause"),
    [
        (MOVIE[:1], "single frame"),
        (MOVIE[0], "single frame"),
        (MOVIE[:0], "a movie has frames"),
        (MOVIE[:, :4], "too small"),
        (MOVIE[0, 0], "a movie has frames"),
        (PIXELS * np.nan, "no finite pixel"),
        (PIXELS * 0, "constant"),
        (PIXELS * 1e20, "Divide"),
        (PIXELS * 1e300, "Divide"),
        (MOVIE.astype(np.int64) << 50, "Divide"),
        (changed((5, 4, 5), -3e38), "set them to NaN"),
        (PIXELS * 1e-20, "Multiply"),
        (PIXELS * 1j, "real numbers"),
        (None, "array"),
    ],
)
def test_a_movie_that_cannot_be_tracked_gets_its_cause(movie, cause):
    with pytest.raises(pytrack.InputError, match=cause):
        pytrack.track(movie)


@pytest.mark.parametrize("dark_frames", [10, 26])
def test_frames_from_before_the_laser_came_on_change_nothing(dark_frames):
    size = {"height": 40, "width": 40, "photons": 1000}
    dark, _ = pytrack.simulate(frames=dark_frames, density=0, background=0, **size)
    lit, truth = pytrack.simulate(frames=10, density=0.004, seed=2, **size)
    result = quick(np.concatenate([dark, lit]))
    assert accuracy(result.tracks, truth.assign(frame=truth.frame + dark_frames), lit.shape)["spots"] > 0.95
    assert result.summary["microscope"]["background_detail"] == "none"
    assert result.summary["diagnostics"]["model_fits"]
