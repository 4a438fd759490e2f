"""The move that changes a small variance together with the tracks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from pytrack.model.conjugate import InverseGamma
from pytrack.model.localisation import localisation_variance
from pytrack.model.prior.motion import RunsAndDiffusion
from pytrack.moves.step_scale import StepScale, transport
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import Sweep, Tally
from pytrack.sampling.workers import Workers
from tests.exactness import oracle
from tests.exactness.geweke import difference, seeds, share_changed, shifts, statistics
from tests.exactness.scenes import REPELLING, SMALL, STEADY, draw_scene, film

PRIOR = InverseGamma(1.5, 0.08, high=2)
KINDS = STEADY, "runs", REPELLING
REPLICATES, CALLS = 120, 8
IMPOSSIBLE = -1e4  # the core's log of zero is finite


@cache
def scene_with_drawn_variances(kind, seed):
    rng, usual = np.random.default_rng(seed), draw_scene(kind, SMALL, 0)
    motion = replace(usual.model.motion, variance_prior=PRIOR)
    motion = replace(motion, kick_prior=PRIOR) if isinstance(motion, RunsAndDiffusion) else motion
    model = replace(usual.model, motion=motion)
    while True:  # crowding weighs the variances too
        parameters = usual.parameters
        for spring in motion.springs:
            parameters = spring.with_variance(parameters, PRIOR.draw(rng))
        spots = model.simulate(parameters, rng)
        if oracle.log_crowding(model, spots) >= -rng.standard_exponential():
            return film(model, parameters, spots, rng)


def measured(scene):
    found = statistics(scene, scene.spots, scene.residual(scene.spots))
    logs = [np.log(spring.variance(scene.parameters)) for spring in scene.model.motion.springs]
    return found | {f"variance {k}": each for k, each in enumerate(logs)} | {"variances": sum(logs)}


def over_windows(scene):
    return Rounds(FrameSource(ArrayFrames(scene.images), window_frames=3), Workers(1), 0, Sweep())


def geweke_over_windows(kind):
    changes = []
    for seed in seeds(REPLICATES):
        scene, rng = scene_with_drawn_variances(kind, seed), np.random.default_rng([seed, 1])
        rounds, state = over_windows(scene), scene.state
        for _ in range(CALLS):
            state = rounds.scale_steps(state, rng, Tally())
        after = replace(scene, parameters=state.parameters, spots=state.spots)
        changes.append(difference(measured(after), measured(scene)))
    return shifts(changes), changes


@pytest.mark.parametrize("kind", KINDS)
def test_it_keeps_the_posterior(kind):
    moved, changes = geweke_over_windows(kind)
    assert not moved
    assert share_changed(changes, "variances") > 0.7


def test_the_test_sees_a_missing_jacobian(monkeypatch):
    whole = StepScale.log_ratio
    monkeypatch.setattr(
        StepScale, "log_ratio", lambda move, made, gain: whole(move, made, gain) - made.log_transport
    )
    assert geweke_over_windows(STEADY)[0]


def suited(state, fixed=()):
    return [spring for spring in state.model.motion.springs if StepScale(state, fixed).suits(state, spring)]


def proposals(kind):
    for seed in range(20):
        scene = scene_with_drawn_variances(kind, seed)
        move = StepScale(scene.state, ())
        for spring in suited(scene.state):
            if proposal := move.propose(scene.state, spring, np.random.default_rng(seed)):
                yield scene, spring, proposal


@pytest.mark.parametrize("kind", KINDS)
def test_the_ratio_is_the_oracles(kind):
    checked = 0
    for scene, spring, proposal in proposals(kind):
        after = replace(scene, parameters=proposal.state.parameters, spots=proposal.state.spots)
        old, new = (spring.variance(each.parameters) for each in (scene, after))
        expected = proposal.log_transport if new <= PRIOR.high else -np.inf
        for sign, each, variance in (1, after, new), (-1, scene, old):
            of_root = stats.invgamma.logpdf(variance, PRIOR.shape, scale=PRIOR.scale) + 0.75 * np.log(
                variance
            )
            expected += sign * (each.log_prior(each.spots) + each.log_likelihood(each.spots) + of_root)
        gain = over_windows(scene).likelihood_gain(scene.state, after.spots)
        ratio = StepScale(scene.state, ()).log_ratio(proposal, gain)
        assert max(ratio, IMPOSSIBLE) == pytest.approx(max(expected, IMPOSSIBLE), abs=0.01)
        checked += ratio > IMPOSSIBLE
    assert checked > 10


@pytest.mark.parametrize("kind", KINDS)
def test_the_way_back_restores_the_tracks(kind):
    for scene, spring, proposal in proposals(kind):
        assert localisation_variance(proposal.state) == localisation_variance(scene.state)
        spots, log_jacobian = transport(proposal.state, spring, spring.variance(scene.parameters))
        assert log_jacobian == pytest.approx(-proposal.log_transport, abs=1e-6)
        for name in ("x", "y", "vx", "vy"):
            np.testing.assert_allclose(spots[name], scene.spots[name], atol=1e-4)


def test_the_jacobian_is_that_of_finite_differences():
    for scene, spring, proposal in list(proposals("runs"))[:8]:
        variance, count = spring.variance(proposal.state.parameters), len(scene.spots)
        is_running = oracle.is_running(scene.model, oracle.columns(scene.spots))
        free = [("x", row) for row in range(count)] + [("vx", row) for row in np.flatnonzero(is_running)]
        slopes = []
        for name, row in free:
            spots = scene.spots.copy()
            spots[name][row] += 1  # the map is linear
            moved = transport(replace(scene.state, spots=spots), spring, variance)[0]
            slopes.append([moved[each][at] - proposal.state.spots[each][at] for each, at in free])
        assert 2 * np.linalg.slogdet(slopes)[1] == pytest.approx(proposal.log_transport, abs=1e-3)


def test_a_fixed_variance_or_a_large_one_is_left_alone():
    state = draw_scene("runs", SMALL, 0).state
    limit = localisation_variance(state)
    state = state.with_parameters(
        {"step_variance": limit * np.array([0.5, 2, 0.5]), "kick_variance": limit / 2}
    )
    assert [spring.state for spring in suited(state)] == [0, 2, None]
    assert [spring.name for spring in suited(state, {"step_variance"})] == ["kick_variance"]


def test_a_runs_scatter_and_kicks_are_scaled_while_they_hide_each_other_however_sharp_the_spots():
    state = draw_scene("runs", SMALL, 0).state
    large = 100 * localisation_variance(state)
    state = state.with_parameters({"step_variance": np.full(3, large), "kick_variance": large / 2})
    assert [spring.state for spring in suited(state)] == [2, None]
