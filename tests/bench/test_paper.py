import numpy as np
import pytest
from scipy import stats

import pytrack
from bench.numpy_sampler.model import Track, log_prior
from bench.paper import synthetic, synthetic_report
from bench.paper.__main__ import main
from bench.paper.chain import FIRST_GUESS, HELD_ITERATIONS, Chain, as_spots, parameters_of
from bench.scenes import PaperScene, make

SMALL = PaperScene(shape=(12, 48, 48), birth_rate=0.4)


def test_the_estimates_from_many_true_tracks_are_the_true_parameters():
    scene = PaperScene(shape=(60, 32, 32), birth_rate=60)
    movie, states = scene.simulate(np.random.default_rng(0))
    estimates = synthetic.maximum_likelihood(states, movie - scene.light(states))
    assert estimates == pytest.approx({name: parameters_of(scene)[name] for name in estimates}, rel=0.06)


def test_the_true_log_density_is_that_of_the_papers_model():
    """Births in the last frame have no steps, so their velocities' density is a factor apart."""
    scene = PaperScene(shape=(2, 32, 32), birth_rate=3)
    movie, states = scene.simulate(np.random.default_rng(0))
    states = states[states.groupby("particle")["frame"].transform("min") == 1].reset_index(drop=True)
    tracks = [Track(1, spot[None]) for spot in states[["x", "y", "intensity"]].to_numpy()]
    expected = stats.norm.logpdf(movie - scene.light(states)).sum() - 2 * scene.birth_rate
    expected += stats.norm.logpdf(states[["vx", "vy"]], scale=scene.birth_velocity_variance**0.5).sum()
    expected += sum(log_prior(scene, track) for track in tracks)
    assert tracks
    assert Chain(movie, scene).log_density(as_spots(states)) == pytest.approx(expected, abs=0.05)


def test_algorithm_1_tracks_from_an_empty_start_and_leaves_known_parameters_alone():
    movie, truth = make(SMALL, 3)
    found, trace = Chain(movie, SMALL).run(150, 50)
    assert pytrack.score(found, truth)["ospa"] < 0.4
    assert (trace[list(synthetic.SYMBOLS)].nunique() == 1).all()


def test_a_learning_chain_starts_at_the_papers_first_guess_and_then_moves_every_parameter():
    movie, _ = make(PaperScene(), 2)
    _, trace = Chain(movie, FIRST_GUESS, learns=True).run(HELD_ITERATIONS, 1)
    first = [45, 92 + 10, 84 + 5, 8, 50, 6, 3, 1, 1.5, 0.6, 1, 4]
    held, moved = trace[list(synthetic.SYMBOLS)].to_numpy()[-2:]
    assert held == pytest.approx(first)
    assert (moved != held).all()


@pytest.mark.slow
def test_the_report_has_every_figure_and_tracker(tmp_path):
    tables = synthetic_report.write([synthetic.run_trial(3, HELD_ITERATIONS, 20)], tmp_path)
    assert len(list(tmp_path.glob("paper_*.png"))) == 3
    assert all(f"| {tracker} |" in tables for tracker in synthetic_report.STYLES)


def test_a_missing_movie_is_refused_before_any_experiment(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--movie", str(tmp_path / "lost.tif"), "-o", str(tmp_path / "figures")])
    assert "lost.tif" in capsys.readouterr().err
    assert not (tmp_path / "figures").exists()
