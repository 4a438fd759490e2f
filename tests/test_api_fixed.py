import tempfile
from pathlib import Path

import numpy as np
import pytest

import pytrack
from tests.small_runs import SHAPE, quick, scene, spot_score, stop_after

pytestmark = pytest.mark.filterwarnings("error")

MICROSCOPE = {
    "psf_sigma": 1.3,
    "background": 180.0,
    "noise_variance": 166.0,
    "step_variance": [0.01, 0.4],
    "birth_state": [0.2, 0.8],
    "switching": [[0.9, 0.1], [0.05, 0.95]],
    "survival": [0.9, 0.99],
    "initial_count": 4.0,
    "birth_rate": 0.05,
    "entry_rate": 0.1,
    "birth_brightness": 7.5,
    "birth_brightness_variance": 0.05,
    "brightness_mean": 7.5,
    "brightness_memory": 0.9,
    "brightness_step_variance": 0.01,
    "brightness_jumps": 0.05,
    "blink_off": 0.01,
    "blink_on": 0.5,
    "long_blink_share": 0.2,
    "long_blink_on": 0.1,
    "drift": [0.01, -0.01],
    "drift_x": 0.01,
    "drift_y": -0.01,
    "drift_variance": 0.01,
}
FROZEN = {"halo": 0.05, "halo_ratio": 2.0, "gain": 2.0, "misfit": 0.02}
PAPER = {
    **{name: MICROSCOPE[name] for name in ("psf_sigma", "background", "initial_count")},
    "noise_variance": 450.0,  # as under a spot: the paper's model has no shot noise, and would split them
    "birth_rate": 0.1,
    "survival": 0.95,
    "kick_variance_x": 0.5,
    "kick_variance_y": 0.6,
    "birth_velocity_variance": 0.5,
    "birth_intensity": 2000.0,
    "birth_intensity_variance": 1e5,
    "intensity_step_variance": 1e3,
    "birth_x": 20.0,
    "birth_y": 18.0,
    "birth_position_variance": 150.0,
}
MODELS = {"microscope": ({"states": 2, "drift": True}, MICROSCOPE), "paper": ({"preset": "paper"}, PAPER)}


def last_parameters(movie=None, **options):
    """The last chain's after three rounds, as its checkpoint holds them."""
    movie, prefix = (
        scene()[0] if movie is None else movie,
        f"chain/{options.get('chains', 1) - 1}/parameters/",
    )
    with tempfile.TemporaryDirectory() as folder:
        stop_after(3, path := Path(folder) / "run.npz", movie, **options)
        with np.load(path) as stored:
            return {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}


@pytest.mark.parametrize(("model", "name"), [(model, name) for model in MODELS for name in MODELS[model][1]])
def test_each_parameter_can_be_fixed_alone(model, name):
    options, values = MODELS[model]
    parameters = last_parameters(scene()[0][:6], **options, fixed={name: values[name]})
    assert np.all(parameters[name] == np.asarray(values[name]))


@pytest.mark.parametrize("name", FROZEN)
def test_what_warm_up_would_learn_of_the_microscope_can_be_given(name):
    assert quick(fixed={name: FROZEN[name]}, sweeps=2).summary["microscope"][name] == pytest.approx(
        FROZEN[name]
    )


@pytest.mark.parametrize("model", MODELS)
def test_with_every_parameter_fixed_the_sampler_only_tracks(model):
    options, values = MODELS[model]
    parameters = last_parameters(**options, fixed=values, chains=2)
    assert parameters.keys() == values.keys()
    assert all(np.all(parameters[name] == np.asarray(values[name])) for name in values)
    result = quick(**options, fixed=values)
    assert spot_score(result.tracks) > 0.8
    assert all(each["low"] == each["high"] for each in result.summary["parameters"].values())


def test_the_chances_of_blur_can_be_fixed_where_spots_differ_in_width():
    scenes = [{"psf_sigma": 1.0, "seed": 1}, {"psf_sigma": 2.2, "seed": 2}]
    movie = sum(pytrack.simulate(frames=12, height=64, width=64, photons=3000, **each)[0] for each in scenes)
    fixed = {"birth_blur": np.arange(8, 0, -1) / 36, "blur_switching": 0.92 * np.eye(8) + 0.01}
    parameters = last_parameters(movie, fixed=fixed)
    assert all(np.array_equal(parameters[name], value) for name, value in fixed.items())


def test_a_value_for_each_frame_is_fixed():
    levels = 180 + np.linspace(-1, 1, SHAPE[0])
    assert np.array_equal(last_parameters(fixed={"background": levels})["background"], levels)


def test_fixed_values_set_the_number_of_states_but_a_single_survival_does_not():
    assert len(quick(fixed={"step_variance": [0.01, 0.4]}, sweeps=2).summary["states"]) == 2
    movie, _ = pytrack.simulate(frames=20, height=128, width=128, photons=1500, diffusion=(0.005, 1))
    survival = last_parameters(movie, fixed={"survival": 0.95})["survival"]
    assert len(survival) > 1
    assert (survival == 0.95).all()


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [
        ({"survivl": 0.9}, "Did you mean 'survival'"),
        ({"kick_variance_x": 1}, "no parameter"),
        ({"survival": 1.1}, "from 0 to 1"),
        ({"step_variance": 0}, "must be from"),
        ({"step_variance": [1, 2, 3]}, r"shape \(2,\)"),
        ({"switching": 1}, "sum to 1"),
        ({"birth_state": [0.5, 0.6]}, "sum to 1"),
        ({"background": [1, 2]}, r"shape \(12,\)"),
        ({"halo": [0.1, 0.2]}, "one number"),
        ({"birth_brightness": 2000}, "must be from"),  # counts, where their log is meant
        ({"brightness_step_variance": 1e4}, "must be from"),
        ({"noise_variance": 1e-30}, "must be from"),
        ({"background": 1e30}, "must be from"),
        ({"gain": 1e30}, "must be from"),
    ],
    ids=str,
)
def test_a_value_that_the_model_cannot_hold_is_refused(fixed, cause):
    with pytest.raises(pytrack.InputError, match=cause):
        quick(states=2, fixed=fixed)


def test_a_value_for_too_few_frames_is_refused_with_the_whole_movies_length():
    movie = np.broadcast_to(scene()[0][0], (5000, *SHAPE[1:]))  # long enough to be learned on a pilot
    with pytest.raises(pytrack.InputError, match=r"shape \(5000,\), but has shape \(256,\)"):
        pytrack.track(movie, fixed={"background": np.full(256, 180.0)})
