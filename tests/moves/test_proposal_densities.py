"""A proposal's reported density is the one it draws from, and is the same seen from either end."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from pytrack.model.tracks import make_spots
from pytrack.moves.move import Partition
from tests.exactness import oracle
from tests.exactness.geweke import FIRST_SEED, LIMIT
from tests.exactness.moves import KEEP_THE_SPOTS, MOVES, propose, settle
from tests.exactness.scenes import (
    KINDS,
    LASTING,
    SEEDS,
    SMALL,
    draw_scene,
    film,
    make_model,
    make_parameters,
    one_cell,
)

ATTEMPTS = 50_000
NARROWING = 0.6  # of a test function's width, so that the proposal covers it


def first_proposal(move, batch, rng, is_wanted, attempts):
    """The first that is wanted, left pending."""
    start = int(rng.integers(SEEDS))
    for seed in range(start, start + attempts):
        proposals = propose(move, batch, Partition(seed))
        if len(proposals.sign) and is_wanted(proposals):
            return proposals
        settle(batch, np.zeros(len(proposals.sign)))
    return None


def is_plausible_growth(proposals):
    """One whose reverse is neither hopeless nor rare."""
    return (
        proposals.sign > 0
        and proposals.log_likelihood + proposals.log_prior < 20
        and proposals.log_reverse > -2
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name", [name for name in MOVES if name not in (*KEEP_THE_SPOTS, "track split", "splice")]
)
def test_a_growth_has_a_reverse_that_reports_the_same_terms(name, kind):
    """So their log ratios sum to zero. Not for the moves that draw new values in both directions."""
    move, rng, checked = MOVES[name], np.random.default_rng(FIRST_SEED), 0
    for seed in range(100):
        batch = draw_scene(kind, SMALL, seed).batch()
        grown = first_proposal(move, batch, rng, is_plausible_growth, 300)
        if grown is None:
            continue
        settle(batch, [1])

        def undoes_it(each, grown=grown):
            return each.sign < 0 and np.allclose(each[1:-1], grown[1:-1], rtol=1e-4, atol=0.01)

        assert first_proposal(move, batch, rng, undoes_it, 1_000_000) is not None, grown
        checked += 1
        if checked == 8:
            return
    pytest.fail("too few proposals to judge")


@pytest.mark.parametrize("kind", ["paper", LASTING])
def test_a_relinking_and_its_reverse_have_opposite_log_ratios(kind):
    """Whatever each draws: with the paper's intensity, velocities and intensities are exact conditionals."""
    move, rng, checked = MOVES["relink"], np.random.default_rng(FIRST_SEED), 0
    for seed in range(30):
        scene = draw_scene(kind, SMALL, seed)
        batch = scene.batch()
        there = first_proposal(move, batch, rng, lambda each: abs(move.log_ratio(each)) < 30, 100)
        if there is not None:
            settle(batch, [1])

            def restores(_, batch=batch, scene=scene):
                return (batch.window.spots()["next"] == scene.spots["next"]).all()

            back = first_proposal(move, batch, rng, restores, 50_000)
            assert move.log_ratio(there) + move.log_ratio(back) == pytest.approx(0, abs=0.01)
            checked += 1
    assert checked > 20


@pytest.mark.parametrize(("kind", "least"), [("paper", 0), ("microscope", 0.1)])  # with no floor it is 1
def test_a_transfer_keeps_the_pairs_moments_and_reports_its_jacobian(kind, least):
    def coordinates(values):
        """What a transfer keeps, and what it shifts. So its Jacobian is the ratio of theirs."""
        brightness, places = values[:2], values[2:].reshape(2, 2)
        excess = brightness if oracle.has_drifting_intensity(model) else np.exp(brightness)
        light = excess + model.brightness.floor
        spread = np.sqrt(light.prod()) * (places[:, 1] - places[:, 0])
        return np.r_[light.sum(), places @ light, spread, np.log(excess[1] / excess[0])]

    def log_determinant(values):
        slopes = [coordinates(values + step) - coordinates(values - step) for step in 1e-5 * np.eye(6)]
        return np.linalg.slogdet(slopes)[1]

    model, rng = make_model(kind, (2, 9, 11)), np.random.default_rng(FIRST_SEED)
    spots = make_spots(2, x=[4.2, 4.9], y=[4.4, 3.9], state=model.states - 1)
    model.brightness.set_intensity(spots, np.array([12.0, 30.0]))
    batch = film(model, make_parameters(model), spots).batch()
    proposal = first_proposal(
        MOVES["transfer"], batch, rng, lambda each: abs(each.log_jacobian) >= least, 1000
    )
    before, after = (
        np.r_[each["brightness"], each["x"], each["y"]].astype(float)
        for each in (spots, batch.window.spots())
    )
    assert coordinates(after)[:5] == pytest.approx(coordinates(before)[:5], rel=1e-4)
    assert proposal.log_jacobian == pytest.approx(log_determinant(before) - log_determinant(after), abs=1e-3)


def test_a_reflection_keeps_the_pairs_centroid_and_turns_it_about():
    model, light = make_model("microscope", (2, 9, 11)), np.array([12.0, 30.0])
    spots = make_spots(2, x=[4.2, 4.9], y=[4.4, 3.9], state=model.states - 1)
    model.brightness.set_intensity(spots, light)
    batch = film(model, make_parameters(model), spots).batch()
    first_proposal(MOVES["reflection"], batch, np.random.default_rng(FIRST_SEED), lambda each: True, 1000)
    before, after = (each["x"] + 1j * each["y"] for each in (spots, batch.window.spots()))
    assert [after @ light, after[0] - after[1]] == pytest.approx(
        [before @ light, before[1] - before[0]], 1e-4
    )


def stage(kind):
    """A track of one spot in the middle of three frames, and a molecule's unexplained light in all three."""
    model = make_model(kind, (3, 9, 11))
    parameters = make_parameters(model) | {"drift": np.zeros((3, 2))}
    shown = make_spots(
        6, frame=[0, 0, 1, 1, 2, 2], x=[2.3, 8, 2.2, 8.1, 2.4, 7.9], y=6.1, state=model.states - 1
    )
    model.brightness.set_intensity(shown, np.full(6, 14.0))
    scene = film(model, parameters, shown)
    return type(scene)(model, parameters, shown[3:4], scene.images)


@pytest.mark.parametrize(
    ("name", "kind", "chance", "lengths"),
    [
        # `chance` is that of the choices which a move and its reverse share, and so leave out of the ratio.
        ("guided track", LASTING, 1 / 2, (1, 2, 3)),
        ("prior track", LASTING, 1 / 2, (1, 2)),
        ("guided spot", "microscope", 1 / 6, (1,)),
        ("prior spot", "directed", 1 / 6, (1,)),
        ("multi-step", "paper", 1 / 4, (1,)),
        ("one-step", "directed", 1 / 4, (1,)),
    ],
)
def test_the_reported_density_is_that_of_the_draws(name, kind, chance, lengths):
    """For any density h within its reach, the mean of h / q over all attempts is one.

    Checked for each number of new spots, this also shows that growth goes on and stops as reported.
    """
    scene, outcomes = stage(kind), defaultdict(list)
    batch = scene.batch()
    continuous = ["x", "y", "brightness"] + ["vx", "vy"] * oracle.has_velocity(scene.model)
    continuous += ["size"] * scene.model.has_shapes + ["stretch", "shear"] * scene.model.has_ellipses
    for partition in one_cell(np.random.default_rng(FIRST_SEED), ATTEMPTS):
        proposals = propose(MOVES[name], batch, partition)
        if len(proposals.sign) and proposals.sign[0] > 0:
            spots = batch.window.spots()
            new = spots[spots["x"] != scene.spots["x"][0]]
            side = new["x"][0] > 5 and name.startswith("guided")  # which peak
            outcome = len(new), side, *spots[["frame", "next", "state", "blur", "lit"]].tolist()
            density = chance * np.exp(proposals.log_forward[0]) / proposals.forward_choices[0]
            outcomes[outcome].append((density, *np.ravel(new[continuous].tolist())))
        settle(batch, np.zeros(len(proposals.sign)))
    for length in lengths:
        table = np.array(max((rows for outcome, rows in outcomes.items() if outcome[0] == length), key=len))
        pilot, rest = table[::4, 1:], np.delete(table, np.s_[::4], axis=0)
        target = stats.multivariate_normal(pilot.mean(axis=0), NARROWING**2 * np.cov(pilot.T))
        weights = target.pdf(rest[:, 1:]) / rest[:, 0] / ATTEMPTS * len(table) / len(rest)
        error = np.sqrt(np.square(weights).sum())
        assert LIMIT * error < 1, "too few draws to judge"
        assert abs(weights.sum() - 1) < LIMIT * error
