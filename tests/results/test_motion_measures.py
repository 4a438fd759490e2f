"""Transport, anomalous motion and maps, against tracks whose law is known."""

import numpy as np
import pandas as pd
import pytest

import pytrack
from pytrack import analysis
from tests.results.handmade import brownian_tracks, result_of, switching_tracks, tracks_along


def along(paths):
    return result_of(tracks_along(paths, np.random.default_rng(0)), frames=paths.shape[1], size=4000, draws=1)


def fractional(exponent, count=200, frames=80):
    times = np.arange(1.0, frames + 1)
    covariance = times**exponent + times[:, None] ** exponent - np.abs(times - times[:, None]) ** exponent
    return (np.random.default_rng(0).normal(size=(count, frames, 2)) @ [1, 1j]) @ np.linalg.cholesky(
        covariance
    ).T


def corralled(radius, count=60, frames=80):
    """Metropolis steps keep a walk uniform over its disc."""
    rng, paths = np.random.default_rng(0), np.zeros((count, frames + 30), complex)
    for frame in range(1, frames + 30):
        tried = paths[:, frame - 1] + rng.normal(0, 0.45 * radius, (count, 2)) @ [1, 1j]
        paths[:, frame] = np.where(np.abs(tried) < radius, tried, paths[:, frame - 1])
    return paths[:, 30:]


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.5])
def test_the_exponent_is_that_of_the_walk_and_no_confinement(exponent):
    result = along(fractional(exponent))
    assert analysis.exponent(result)["mean"][0] == pytest.approx(exponent, abs=0.03)
    assert analysis.confinement_radius(result).empty


def test_the_exponent_comes_from_the_fits_less_their_noise():
    result = along(0.3 * fractional(1.0))
    noise = np.random.default_rng(1).normal(0, 0.4, (len(result.tracks), 2))
    result.tracks[["x_fit", "y_fit"]] = result.tracks[["x", "y"]].to_numpy() + noise
    assert analysis.exponent(result)["mean"][0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("radius", [1.0, 4.0])
def test_a_corral_has_its_radius(radius):
    assert analysis.confinement_radius(along(corralled(radius)))["mean"][0] == pytest.approx(radius, rel=0.06)


def test_turning_angles_tell_free_from_held_and_from_persistent():
    free, held, persistent = (
        analysis.turning_angles(along(fractional(each)), 3)["mean"] for each in (1, 0.5, 1.5)
    )
    np.testing.assert_allclose(free, 1, atol=0.04)
    assert held[2] > 1.2 > 0.8 > held[0]
    assert persistent[0] > 1.2 > 0.8 > persistent[2]


def test_runs_have_their_speed_length_and_pauses():
    truth = switching_tracks([[0.8, 0.2], [0.1, 0.9]], count=400, diffusion=(0.01, 0.02), speed=2.0)
    result = result_of(truth, size=4000, diffusion=(0.01, 0.02), calibration=(0.1, 0.5), draws=1)
    runs = analysis.runs(result)
    np.testing.assert_allclose(runs.speed, 0.4, rtol=1e-5)
    np.testing.assert_allclose(runs.length, 0.2 * (runs.last_frame - runs.first_frame), rtol=1e-5)
    assert runs.query("last_frame < 30").pause.mean() == pytest.approx(5 * 0.5, rel=0.1)
    assert analysis.run_length(result)["mean"][0] == pytest.approx(0.2 / -np.log(0.9), rel=0.05)
    assert analysis.state_diffusion(result)["mean"][1] == pytest.approx(0.02 * 0.1**2 / 0.5, rel=0.05)
    [commonest] = analysis.speeds(result).nlargest(1, "mean").itertuples()
    assert commonest.left < 0.4 < 1.001 * commonest.right


def test_without_runs_there_is_no_run_length():
    result = result_of(brownian_tracks(count=9))
    assert analysis.runs(result).empty
    assert analysis.run_length(result).empty


def test_maps_show_where_molecules_are_many_and_where_they_are_fast():
    slow, fast = (
        brownian_tracks(k, count=n, size=100, diffusion=(d,)) for k, n, d in ((0, 900, 0.05), (1, 300, 0.5))
    )
    truth = pd.concat([slow, fast.assign(x=fast.x + 100, particle=fast.particle + 900)], ignore_index=True)
    result = result_of(truth, size=200, draws=1)
    density, diffusion = analysis.density_map(result, 100), analysis.diffusion_map(result, 100)
    np.testing.assert_allclose(density["mean"], np.array([len(slow), len(fast), 0, 0]) / 60e4, rtol=0.02)
    assert diffusion[["left", "top"]].to_numpy().tolist() == [[-0.5, -0.5], [99.5, -0.5]]
    np.testing.assert_allclose(diffusion["mean"], [0.05, 0.5], rtol=0.05)


def test_a_kymograph_follows_a_bent_path():
    angles = np.linspace(0, np.pi / 2, 20)
    truth = pd.DataFrame(
        {"particle": 0, "frame": range(20), "x": 10 + 30 * np.cos(angles), "y": 10 + 30 * np.sin(angles)}
    )
    rows, columns = np.indices((64, 64))
    movie = np.array(
        [np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 3) for x, y in zip(truth.x, truth.y, strict=True)]
    )
    result = result_of(truth.assign(intensity=1.0, width=1.2, state=0), frames=20, size=64)
    np.testing.assert_allclose(analysis.kymograph(result, movie).idxmax(axis=1), 30 * angles, atol=0.8)
    with pytest.raises(pytrack.InputError, match="no particle 4"):
        analysis.kymograph(result, movie, 4)
