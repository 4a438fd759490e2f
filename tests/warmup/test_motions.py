"""Every population is linked, runs are told from diffusion, and blinks cut no track."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pytrack
from bench.accuracy_scores import accuracy
from bench.scenes import SCENES, make
from pytrack.model.prior.field import Field
from pytrack.model.prior.motion import inner_steps
from pytrack.model.tracks import Tracks, make_spots
from pytrack.warmup.step_scales import unlinked_population
from tests.small_runs import quick, scene, stop_after


def run(name, shape, **options):
    recipe = replace(SCENES[name], shape=shape)
    movie, truth = make(recipe, 1)
    result = pytrack.track(movie, duty_cycle=recipe.duty_cycle, sweeps=40, threads=1, **options)
    return result, truth, accuracy(result.tracks, truth, shape)


def kinds(result):
    return [state["kind"] for state in result.summary["states"]]


def test_a_fast_population_is_linked_beside_a_slow_one():
    result, _, scores = run("apart", (30, 96, 96))
    assert scores["links"] > 0.88
    assert [state["diffusion"]["mean"] for state in result.summary["states"]] == pytest.approx(
        [0.1, 8], rel=0.3
    )


def test_a_fast_population_shows_in_a_video_that_repeats_each_picture():
    rng, frames, molecules = np.random.default_rng(0), 60, 8
    places = (
        64 + rng.uniform(-30, 30, (2, 1, molecules)) + rng.normal(0, 3, (2, frames // 2, molecules)).cumsum(1)
    )
    x, y = places.repeat(2, axis=1).reshape(2, -1)
    frame = np.arange(frames).repeat(molecules)
    successors = np.where(frame % 2, -1, np.arange(len(x)) + molecules)
    spots = make_spots(len(x), frame=frame, x=x, y=y, intensity=100, next=successors)
    faster = unlinked_population(Tracks(spots, Field(np.ones((128, 128), bool)), frames), 0.01)
    assert faster is not None
    assert 3 < faster.variance < 30


def test_the_stream_links_a_fast_population_too():
    movie, truth = make(replace(SCENES["apart"], shape=(30, 96, 96)), 1)
    assert accuracy(pd.concat(pytrack.stream(movie, sweeps=30)), truth, movie.shape)["links"] > 0.88


def test_runs_are_found_with_no_flag_and_have_their_speed():
    result, truth, scores = run("transport", (40, 72, 72))
    assert kinds(result) == ["diffusive", "directed"]
    assert scores["links"] > 0.95
    running = result.summary["states"][1]
    assert running["speed"]["mean"] == pytest.approx(truth.speed[truth.speed > 0].mean(), rel=0.08)
    assert running["fraction"]["mean"] == pytest.approx((truth.speed > 0).mean(), abs=0.07)
    assert result.summary["diffusion"]["mean"] < 0.15
    assert (np.hypot(result.tracks.vx, result.tracks.vy) > 0).equals(result.tracks.state == 1)


def test_the_ends_of_a_run_have_no_say_in_its_speed():
    is_running, rows = np.array([0, 1, 1, 1, 1, 0, 1, 1, 1, 1], bool), np.delete(np.arange(9), 6)
    assert rows[inner_steps(is_running, rows, rows + 1)].tolist() == [2, 3, 8]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_faint_runs_of_a_pixel_a_frame_are_found(seed):
    recipe = replace(SCENES["transport"], shape=(40, 72, 72), photons=250, speeds=(1, 2), diffusion=(0.01,))
    result = pytrack.track(make(recipe, seed)[0], duty_cycle=recipe.duty_cycle, sweeps=10, threads=1)
    assert kinds(result) == ["diffusive", "directed"]


@pytest.mark.parametrize("motion", [None, "velocity"])
def test_steps_of_fifteen_pixels_are_linked(motion):
    assert run("jets", (20, 160, 160), motion=motion)[2]["links"] > 0.95


def test_brownian_motion_has_no_directed_state():
    assert set(kinds(run("transport", (20, 64, 64), motion="brownian")[0])) == {"diffusive"}


def test_motion_blur_is_no_transport():
    assert kinds(run("glaring", (36, 64, 64))[0]) == ["diffusive"]


def test_long_blinks_cut_no_track():
    _, truth, scores = run("blinking", (80, 48, 48))
    assert truth.groupby("particle").frame.diff().max() > 8
    assert scores["links"] > 0.98


def test_a_drift_is_named_and_overrides_no_given_value():
    movie = make(replace(SCENES["bright"], shape=(20, 56, 100), diffusion=(0.1,)), 1)[0]
    summary = quick(np.stack([frame[:, t : t + 80] for t, frame in enumerate(movie)]), duty_cycle=0).summary
    assert "--drift" in " ".join(summary["diagnostics"]["warnings"])
    assert summary["duty_cycle"] == 0


def test_a_resumed_run_takes_the_checkpoints_motion(tmp_path):
    stop_after(2, tmp_path / "work.npz", motion="velocity")
    assert quick(checkpoint=tmp_path / "work.npz").tracks.equals(quick(motion="velocity").tracks)


def test_the_diagnostics_name_the_rule_and_what_has_not_settled():
    short = quick(sweeps=4).summary["diagnostics"]
    assert (short["stopped_by"], short["unsettled"]) == ("sweeps", ["spots_weighted", "diffusion"])
    whole = pytrack.track(scene()[0]).summary["diagnostics"]
    assert whole["stopped_by"] in ("mixing", "precision")
    assert whole["unsettled"] == []
