import inspect
import io
import re
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from pandas.testing import assert_frame_equal

import pytrack
from bench.accuracy_scores import accuracy
from tests.small_runs import SHAPE, assert_same, long_scene, quick, scene, spot_score

pytestmark = pytest.mark.filterwarnings("error")
MOVIE, TRUTH = scene()


@pytest.fixture(scope="module")
def plain():
    return quick()


def test_with_no_option_the_run_converges_on_the_true_tracks_and_prints_nothing(capsys):
    result = pytrack.track(MOVIE)
    diagnostics = result.summary["diagnostics"]
    assert (diagnostics["converged"], diagnostics["model_fits"], diagnostics["warnings"]) == (True, True, [])
    scores = accuracy(result.tracks, TRUTH, SHAPE)
    assert min(scores["spots"], scores["links"]) > 0.95
    assert result.summary["diffusion"]["low"] < 0.25 < result.summary["diffusion"]["high"]
    assert capsys.readouterr() == ("", "")


def test_the_brightest_molecule_is_one_track():
    movie, truth = pytrack.simulate(
        frames=12, height=36, width=40, density=0.003, photons=1000, survival=1, seed=540
    )
    assert pytrack.track(movie).tracks.particle.nunique() == truth.particle.nunique()


def test_the_table_has_the_documented_columns_and_order(plain):
    tracks = plain.tracks
    assert " ".join(tracks) == (
        "particle frame x y x_std y_std x_fit y_fit intensity width probability link_probability "
        "state elongation angle vx vy"
    )
    assert_frame_equal(tracks, tracks.sort_values(["particle", "frame"], ignore_index=True))
    assert tracks.link_probability.isna().equals(~tracks.particle.duplicated())
    assert tracks.probability.between(0.5, 1, inclusive="right").all()
    assert tracks.intensity.median() == pytest.approx(TRUTH.intensity.median(), rel=0.15)


def test_the_same_seed_gives_the_same_result_and_another_does_not(plain):
    assert_same(quick(), plain)
    assert not quick(seed=1).tracks.equals(plain.tracks)


def test_a_saved_result_loads_as_it_was(plain, tmp_path):
    plain.save(tmp_path)
    assert_same(pytrack.load(tmp_path), plain)


@pytest.mark.parametrize("invert", [False, True])
def test_the_input_array_is_not_changed(invert):
    movie = MOVIE.astype(np.float32)
    movie[3, 4, 5], mask = np.inf, np.ones(SHAPE[1:], bool)
    before = movie.copy()
    quick(movie, mask=mask, invert=invert, sweeps=2)
    assert np.array_equal(movie, before)
    assert mask.all()


def test_a_calibration_changes_the_units_of_diffusion_and_not_the_tracks(plain):
    result = quick(pixel_size=0.1, frame_interval=0.02)
    assert_frame_equal(result.tracks, plain.tracks)
    assert result.summary["diffusion"]["unit"] == "µm²/s"
    assert result.summary["diffusion"]["mean"] == pytest.approx(plain.summary["diffusion"]["mean"] / 2)
    assert quick(pixel_size=0.1).summary["diffusion"] == plain.summary["diffusion"]


def test_a_given_calibration_overrides_only_its_part_of_the_files(tmp_path):
    notes = {"axes": "TYX", "unit": "um", "finterval": 0.02}
    tifffile.imwrite(tmp_path / "m.tif", MOVIE, imagej=True, resolution=(5, 5), metadata=notes)
    found = quick(tmp_path / "m.tif", pixel_size=0.1, sweeps=2).summary["calibration"]
    assert (found["pixel_size_um"], found["frame_interval_s"]) == (0.1, 0.02)
    assert found["source"].startswith("given and ")


def test_a_short_exposure_needs_less_correction_for_blur(plain):
    ratio = plain.summary["diffusion"]["mean"] / quick(duty_cycle=0).summary["diffusion"]["mean"]
    assert 1.3 < ratio < 1.5


def test_a_given_width_is_fixed():
    result = quick(psf_sigma=1.35)
    assert (result.draws.parameters["psf_sigma"] == 1.35).all()
    assert spot_score(result.tracks) > 0.9


@pytest.mark.parametrize("count", [1, 2, 3])
def test_given_states_come_slowest_first_and_share_all_steps(count):
    states = quick(states=count).summary["states"]
    speeds = [state["diffusion"]["mean"] for state in states]
    assert (len(states), speeds) == (count, sorted(speeds))
    assert sum(state["fraction"]["mean"] for state in states) == pytest.approx(1)


@pytest.mark.parametrize("options", [{"motion": "velocity"}, {"preset": "paper"}], ids=str)
def test_directed_motion_finds_the_spots_and_gives_no_diffusion(options):
    result = quick(**options)
    assert spot_score(result.tracks) > 0.8
    assert (result.summary["diffusion"], result.summary["states"]) == (None, [])
    assert "kick_variance_x" in result.summary["parameters"]


def test_dark_spots_are_found_with_invert():
    assert spot_score(quick(2000 - MOVIE, invert=True).tracks) > 0.9


def test_a_channel_position_and_plane_are_picked_from_an_array_with_named_axes(plain):
    stack = np.zeros((2, SHAPE[0], 3, 2, *SHAPE[1:]), MOVIE.dtype)
    stack[1, :, 2, 0] = MOVIE
    assert_frame_equal(quick(stack, axes="PTZCYX", position=1, plane=2, channel=0).tracks, plain.tracks)
    with pytest.raises(pytrack.InputError, match="axes"):
        pytrack.track(stack)


def test_picked_frames_keep_their_numbers_and_diffusion_stays_per_frame_of_the_file():
    picked, alone = quick(frames=slice(1, None, 2), duty_cycle=0), quick(MOVIE[1::2], duty_cycle=0)
    assert_frame_equal(picked.tracks, alone.tracks.assign(frame=1 + 2 * alone.tracks.frame))
    assert set(picked.draws.tracks(0).frame) == {1, 3, 5, 7, 9, 11}
    assert picked.summary["diffusion"]["mean"] == pytest.approx(alone.summary["diffusion"]["mean"] / 2)


def test_spots_are_found_inside_the_mask_and_nowhere_else():
    mask = np.broadcast_to(np.arange(SHAPE[2]) < 20, SHAPE[1:])
    tracks = quick(mask=mask).tracks
    assert 0 < (TRUTH.x < 19.5).sum() < len(TRUTH)
    assert tracks.x.max() < 19.5
    assert spot_score(tracks, TRUTH[TRUTH.x < 19.5]) > 0.85


@pytest.mark.parametrize("fault", ["none", "unlinked", "gaps", "ghost", "empty"])
def test_faulty_initial_tracks_are_mended(fault):
    ghost = pd.DataFrame({"particle": 999, "frame": range(12), "x": 20.0, "y": 3.5})
    given = {
        "none": TRUTH,
        "unlinked": TRUTH.assign(particle=range(len(TRUTH)), x=TRUTH.x + 0.5),
        "gaps": TRUTH[TRUTH.frame % 3 != 1],
        "ghost": pd.concat([TRUTH, ghost]),
        "empty": TRUTH[:0],
    }[fault]
    assert accuracy(quick(initial_tracks=given).tracks, TRUTH, SHAPE)["links"] > 0.9


def test_initial_tracks_of_another_movie_are_refused():
    with pytest.raises(pytrack.InputError, match="units"):
        pytrack.track(MOVIE, initial_tracks=TRUTH.assign(x=TRUTH.x + 500))


@pytest.mark.parametrize("sweeps", [1, 7])
def test_a_run_takes_exactly_the_given_sweeps_and_admits_that_they_are_too_few(sweeps):
    diagnostics = quick(sweeps=sweeps).summary["diagnostics"]
    assert (diagnostics["sweeps"], diagnostics["converged"]) == (sweeps, False)
    assert "--sweeps" in diagnostics["warnings"][0]


def test_progress_goes_to_standard_error(capsys):
    quick(progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert re.search(r"warm-up.*sampling: 100%.*30/30", err, re.DOTALL)


def test_progress_goes_to_a_function_instead(capsys):
    heard = []
    quick(progress=lambda *news: heard.append(news), sweeps=5)
    assert heard[:2] == [("warm-up", 2, None), ("warm-up", 4, None)]
    assert heard[-3:] == [("sampling", done, 5) for done in (2, 4, 5)]
    assert capsys.readouterr().err == ""


def test_chains_differ_are_pooled_and_get_the_diagnostics_that_arviz_gives():
    arviz = pytest.importorskip("arviz")
    result = quick(chains=3, sweeps=120)
    posterior = result.draws.to_xarray()["posterior"].to_dataset()
    assert dict(posterior.sizes) == {"chain": 3, "draw": result.draws.parameters["spots"].shape[1]}
    assert len(np.unique(posterior["diffusion"][:, 0])) == 3
    assert result.summary["diffusion"]["mean"] == pytest.approx(float(posterior["diffusion"].mean()))
    watched = posterior[[name for name in ("spots_weighted", "diffusion") if np.ptp(posterior[name].values)]]
    diagnostics = result.summary["diagnostics"]
    assert diagnostics["r_hat"] == pytest.approx(float(arviz.rhat(watched).to_dataarray().max()), rel=0.01)
    assert diagnostics["ess"] == pytest.approx(float(arviz.ess(watched).to_dataarray().min()), rel=0.05)
    assert spot_score(result.tracks) > 0.9


def test_threads_do_not_change_the_result_and_tracks_cross_the_seams_of_windows():
    movie, truth = long_scene()
    alone, shared = (quick(movie, threads=threads, chains=2) for threads in (1, 3))
    assert_same(alone, shared)
    assert alone.tracks.groupby("particle").size().max() == len(movie)
    assert accuracy(alone.tracks, truth, movie.shape)["links"] > 0.9
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pytrack")]


def test_stepping_gives_the_draws_and_result_of_track_however_often_one_looks(plain):
    with pytrack.Sampler(MOVIE, sweeps=30) as sampler:
        steps = [sampler.step() for _ in range(3)]
        early = sampler.result()
        while not sampler.done:
            steps.append(sampler.step())
        assert_same(sampler.result(), plain)
        assert np.array_equal(
            np.stack([step["diffusion"] for step in steps], axis=1), plain.draws.parameters["diffusion"]
        )
        assert early.draws.parameters["spots"].shape == (1, 3)
        sampler.step()
        assert sampler.done
        assert sampler.result().summary["diagnostics"]["sweeps"] > 30


def test_a_result_before_any_step_takes_one():
    with pytrack.Sampler(MOVIE) as sampler:
        assert sampler.result().draws.parameters["spots"].shape == (1, 1)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("pixel_size", [0, -1, np.nan, np.inf, 1e200, "0.16"]),
        ("frame_interval", [0, np.nan, [0.01]]),
        ("duty_cycle", [-0.1, 1.1, "all", True]),
        ("psf_sigma", [0, 100, np.nan, "wide"]),
        ("motion", ["levy", 1, ["brownian"]]),
        ("states", [0, 4, 1.5, True]),
        ("drift", ["False", 0.5, np.zeros((12, 2))]),
        ("invert", ["no"]),
        ("preset", ["fast", True]),
        ("channel", [1, "GFP"]),
        ("position", [1, -1, "a"]),
        ("plane", [1]),
        ("frames", [3, "a:b", slice(None, None, -1), slice(50, 60)]),
        ("axes", ["TY", "TTX", 3]),
        ("mask", [np.ones((5, 5)), np.zeros(SHAPE[1:]), "nowhere.png", 3]),
        ("fixed", [3, ["survival"], {"survival": "high"}, {"survival": np.nan}, {"survival": []}]),
        ("seed", [-1, 0.5, None]),
        ("chains", [0, 65, None]),
        ("threads", [0, -1, 1.5]),
        ("sweeps", [0, 2.5, "many"]),
        ("checkpoint", [True, 3]),
        ("stop", [True]),
    ],
)
def test_a_bad_option_is_refused_by_name_before_sampling(name, values):
    for value in values:
        with pytest.raises(pytrack.InputError, match=f"(?i){name}"):
            pytrack.Sampler(MOVIE, **{name: value})


@pytest.mark.parametrize(
    "options", [{"motion": "velocity", "states": 2}, {"psf_sigma": 1, "fixed": {"psf_sigma": 2}}], ids=str
)
def test_options_that_contradict_each_other_are_refused(options):
    with pytest.raises(pytrack.InputError, match=r"Drop|only one"):
        pytrack.Sampler(MOVIE, **options)


def test_the_reference_names_every_public_name_and_option():
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", page, re.DOTALL))))
    functions = (pytrack.track, pytrack.stream, pytrack.simulate, pytrack.Likelihood, pytrack.read_tracks)
    options = [name for function in functions for name in inspect.signature(function).parameters]
    assert [name for name in (*pytrack.__all__, *options) if name not in code] == []


def test_paths_may_start_at_home(plain, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    plain.save("~/out")
    np.save(tmp_path / "home" / "m.npy", MOVIE)
    np.save(tmp_path / "home" / "mask.npy", MOVIE[0])
    quick("~/m.npy", mask="~/mask.npy", initial_tracks="~/out", checkpoint="~/work/run.npz", sweeps=2)
    pytrack.export_tracks(pytrack.load("~/out"), "saspt", "~/tracks.csv")
    pytrack.write_report(plain, "~/m.npy", "~/report.html")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert {"out", "work", "tracks.csv", "report.html"} < {
        path.name for path in (tmp_path / "home").iterdir()
    }


def test_a_closed_standard_error_ends_the_progress_bar_and_not_the_run(plain, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", Closed())
    assert_same(quick(progress=True), plain)
