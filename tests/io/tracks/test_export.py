import json
from xml.etree import ElementTree

import matplotlib.cm
import numpy as np
import pandas as pd
import pytest
import pytrackmate
import trackpy
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pytrack import InputError, Result, export_tracks, read_tracks
from pytrack.io.tracks import FORMATS
from pytrack.results.draws import Draws

PIXEL_SIZE, FRAME_INTERVAL = 0.16, 0.01  # µm, s
FIT_NOISE = 0.2  # px


def walks(diffusions, frames=10, keep=1.0, seed=0):
    """One Brownian track for each coefficient, in px²/frame, with noisy single-frame fits."""
    rng = np.random.default_rng(seed)
    count = len(diffusions)
    steps = rng.normal(size=(2, count, frames)) * np.sqrt(2 * np.array(diffusions))[:, None]
    x, y = (rng.uniform(20, 80, (2, count, 1)) + steps.cumsum(axis=2)).reshape(2, -1)
    x_fit, y_fit = rng.normal([x, y], FIT_NOISE)
    frame = (rng.integers(0, 50, (count, 1)) + np.arange(frames)).ravel()
    table = pd.DataFrame({"particle": np.arange(count).repeat(frames), "frame": frame, "x": x, "y": y})
    table = table.assign(x_std=0.1, y_std=0.1, x_fit=x_fit, y_fit=y_fit, intensity=900.0, width=1.3)
    table = table[rng.random(len(table)) < keep]
    table["particle"] = pd.factorize(table.particle)[0]
    link_probability = np.where(table.particle.duplicated(), 0.9, np.nan)
    return table.assign(probability=0.95, link_probability=link_probability, state=0)


def result_of(tracks, pixel_size=PIXEL_SIZE, frame_interval=FRAME_INTERVAL, path="/data/cell.tif", **movie):
    summary = {
        "calibration": {"pixel_size_um": pixel_size, "frame_interval_s": frame_interval, "source": None},
        "input": {"path": path, "shape": [60, 100, 120], "frames": [0, 60, 1], **movie},
    }
    return Result(tracks, summary, Draws({}, []))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("export") / "tracks.csv"


@pytest.mark.parametrize("format", FORMATS)
@given(seed=st.integers(0, 1000), count=st.integers(0, 6))
def test_an_export_reads_back_with_its_gaps_and_lone_spots(path, format, seed, count):
    result = result_of(walks([0.5] * count, frames=4, keep=0.5, seed=seed))
    export_tracks(result, format, path)
    expected = result.tracks
    if format in ("spot-on", "saspt"):
        expected = expected.assign(x=expected.x_fit, y=expected.y_fit)
    found = read_tracks(path, pixel_size=PIXEL_SIZE if format == "spot-on" else None)
    if format == "saspt":  # the same spots, in a piece for each unbroken run
        found = found.sort_values(["frame", "x"], ignore_index=True)
        expected = expected.assign(piece=(expected.groupby("particle").frame.diff() != 1).cumsum())
        expected = expected.sort_values(["frame", "x"], ignore_index=True)
        found["particle"], expected["particle"] = (
            pd.factorize(n)[0] for n in (found.particle, expected.piece)
        )
    assert_frame_equal(found, expected[["particle", "frame", "x", "y"]], rtol=1e-8)


def test_trackpy_measures_diffusion_on_the_saved_table(tmp_path):
    result_of(walks([0.5] * 150, frames=30)).save(tmp_path)
    tracks = trackpy.filter_stubs(pd.read_csv(tmp_path / "tracks.csv"), 5)
    msd = trackpy.emsd(tracks, mpp=1, fps=1, max_lagtime=2)
    assert msd.to_numpy() == pytest.approx([4 * 0.5, 8 * 0.5], rel=0.06)


def test_saspt_recovers_two_states_and_their_fractions(path, monkeypatch):
    # saspt 0.4 imports this name for its plots, and matplotlib 3.11 no longer has it.
    monkeypatch.setattr(matplotlib.cm, "get_cmap", matplotlib.colormaps.get_cmap, raising=False)
    import saspt

    bound, free = 0.1, 3.0  # µm²/s
    diffusions = np.repeat([bound, free], [180, 420]) * FRAME_INTERVAL / PIXEL_SIZE**2
    export_tracks(result_of(walks(diffusions)), "saspt", path)

    array = saspt.StateArray.from_detections(
        saspt.load_detections(str(path)),
        likelihood_type=saspt.RBME,
        pixel_size_um=PIXEL_SIZE,
        frame_interval=FRAME_INTERVAL,
        diff_coefs=np.geomspace(0.01, 30, 50),
        loc_errors=np.linspace(0.01, 0.05, 9),
        progress_bar=False,
    )

    share = array.posterior_occs.sum(axis=1)
    slow = array.diff_coefs < np.sqrt(bound * free)
    assert share[slow].sum() == pytest.approx(0.3, abs=0.03)
    for state, expected in ((slow, bound), (~slow, free)):
        centre = np.exp(np.average(np.log(array.diff_coefs[state]), weights=share[state]))
        assert centre == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("pixel_size", [PIXEL_SIZE, None])
def test_an_independent_reader_finds_the_same_tracks_in_the_trackmate_file(path, pixel_size):
    result = result_of(walks([0.5] * 5, keep=0.8), pixel_size)
    export_tracks(result, "trackmate", path)

    spots = pytrackmate.trackmate_peak_import(path, get_tracks=True).sort_values(["label", "t_stamp"])

    expected = result.tracks[["particle", "frame", "frame", "x", "y"]].to_numpy()
    scale = [1, 1, FRAME_INTERVAL, pixel_size or 1, pixel_size or 1]
    np.testing.assert_allclose(spots[["label", "t_stamp", "t", "x", "y"]], expected * scale)
    unit = ElementTree.parse(path).find("Model").get("spatialunits")
    assert unit == ("micron" if pixel_size else "pixel")


def test_every_feature_in_the_trackmate_file_is_declared_and_of_its_declared_type(path):
    export_tracks(result_of(walks([0.5] * 3)), "trackmate", path)
    root = ElementTree.parse(path)
    for tag in ("Spot", "Edge", "Track"):
        whole = {f.get("feature"): f.get("isint") == "true" for f in root.find(f".//{tag}Features")}
        for element in root.iter(tag):
            features = {key: text for key, text in element.items() if key not in ("name", "ID")}
            assert features.keys() == whole.keys()
            assert all(
                text.isdigit() if whole[key] else np.isfinite(float(text)) for key, text in features.items()
            )


def test_the_movies_name_stays_text_in_the_trackmate_file(path):
    export_tracks(result_of(walks([0.5]), path='/data/<a b="c">&\n\x07µ.tif'), "trackmate", path)
    assert ElementTree.parse(path).find(".//ImageData").get("filename") == '<a b="c">&\n\ufffdµ.tif'


def test_spot_on_gets_seconds_and_micrometres(path):
    result = result_of(walks([0.5]))
    export_tracks(result, "spot-on", path)
    table = pd.read_csv(path)
    assert list(table) == ["frame", "t", "trajectory", "x", "y"]
    np.testing.assert_allclose(
        table[["t", "x"]], result.tracks[["frame", "x_fit"]] * [FRAME_INTERVAL, PIXEL_SIZE]
    )


@pytest.mark.parametrize(
    ("format", "calibration", "message"),
    [
        ("spot-on", (None, 0.01), "no pixel size"),
        ("spot-on", (0.16, None), "no frame interval"),
        ("excel", (0.16, 0.01), "Choose one of trackmate, isbi, spot-on, saspt"),
    ],
)
def test_a_refused_export_leaves_the_earlier_file_alone(tmp_path, format, calibration, message):
    earlier = tmp_path / "export.csv"
    earlier.write_text("earlier")
    with pytest.raises(InputError, match=message):
        export_tracks(result_of(walks([0.5]), *calibration), format, earlier)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_bare_table_cannot_be_exported(path):
    with pytest.raises(InputError, match="Pass a result"):
        export_tracks(walks([0.5]), "isbi", path)


@pytest.mark.parametrize("step", [1, 3])
def test_saspt_gets_a_track_in_pieces_between_its_gaps(path, step):
    tracks = walks([0.5, 0.5], frames=5).assign(frame=step * np.array([0, 1, 3, 4, 5, 2, 3, 4, 5, 6]))
    tracks.loc[8, "x_fit"] = np.nan
    export_tracks(result_of(tracks, frames=[0, 60, step]), "saspt", path)
    pieces = pd.read_csv(path).groupby("trajectory").frame.apply(lambda frames: list(frames // step))
    assert pieces.to_dict() == {0: [0, 1], 1: [2, 3, 4], 2: [3, 4, 5], 3: [6]}


@pytest.mark.parametrize(("format", "sizes"), [("saspt", (0.16, 0.16)), ("spot-on", (0.16, 0.1))])
def test_pooled_results_keep_their_tracks_apart(path, format, sizes):
    first, second = (result_of(walks([0.5] * 3, seed=seed), size) for seed, size in enumerate(sizes))
    second.tracks["particle"] *= 5
    export_tracks([first, result_of(walks([])), second], format, path)
    table = pd.read_csv(path)
    assert table.trajectory.tolist() == np.arange(6).repeat(10).tolist()
    scales = sizes if format == "spot-on" else (1, 1)
    np.testing.assert_allclose(table.x, [*first.tracks.x_fit * scales[0], *second.tracks.x_fit * scales[1]])


@pytest.mark.parametrize(
    ("format", "other", "message"),
    [
        ("trackmate", {}, "one movie"),
        ("isbi", {}, "one movie"),
        ("saspt", {"pixel_size": 0.1}, "one pixel size.*0.16 and 0.1"),
        ("saspt", {"frame_interval": None}, "one frame interval.*0.01 and none"),
        ("spot-on", {"frame_interval": 0.02}, "one frame interval"),
        ("spot-on", {"frames": [0, 60, 2]}, "one step of --frames"),
    ],
)
def test_results_that_one_file_cannot_hold_are_refused(tmp_path, format, other, message):
    with pytest.raises(InputError, match=message):
        export_tracks([result_of(walks([0.5])), result_of(walks([0.5]), **other)], format, tmp_path / "t")
    with pytest.raises(InputError, match="empty list"):
        export_tracks([], format, tmp_path / "t")
    assert not list(tmp_path.iterdir())


def test_an_export_never_replaces_a_movie_even_through_a_link(tmp_path):
    np.save(tmp_path / "movie.npy", np.ones((2, 8, 8)))
    (tmp_path / "link.xml").symlink_to(tmp_path / "movie.npy")
    for name in ("movie.npy", "link.xml"):
        with pytest.raises(InputError, match="is a movie"):
            export_tracks(result_of(walks([0.5])), "isbi", tmp_path / name)
    assert np.load(tmp_path / "movie.npy").all()


def test_an_export_goes_to_the_home_folder_for_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    export_tracks(result_of(walks([0.5])), "isbi", "~/tracks.xml")
    assert len(read_tracks(tmp_path / "tracks.xml")) == 10


def test_trackmate_gets_display_settings_that_name_a_declared_feature(path):
    export_tracks(result_of(walks([0.5])), "trackmate", path)
    root = ElementTree.parse(path)
    feature = json.loads(root.findtext("DisplaySettings"))["trackColorByFeature"]
    assert root.find(f".//TrackFeatures/Feature[@feature='{feature}']") is not None


@pytest.mark.parametrize(
    ("format", "time_axis", "pixel_size", "advice"),
    [
        ("ImageJ TIFF", "T", 0.16, []),
        ("ImageJ TIFF", "Z", 0.16, ["slices"]),
        ("TIFF", "T", None, ["slices", "0.16 micron"]),
    ],
)
def test_trackmates_log_says_what_to_set_in_fiji(path, format, time_axis, pixel_size, advice):
    movie = {"format": format, "time_axis": time_axis, "pixel_size_um": pixel_size}
    export_tracks(result_of(walks([0.5]), **movie), "trackmate", path)
    lines = ElementTree.parse(path).findtext("Log").splitlines()[1:]
    assert all(words in line for words, line in zip(advice, lines, strict=True))
