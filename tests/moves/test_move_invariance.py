from collections import Counter

import numpy as np
import pytest

from pytrack.model.tracks import make_spots, select
from tests.exactness.moves import CROSSING, CROSSING_SETTINGS, MOVES, SETTINGS, move_geweke, propose, settle
from tests.exactness.scenes import (
    EVEN,
    FLICKERING,
    HALOED,
    KINDS,
    LONG,
    SMALL,
    STEADY,
    draw_scene,
    film,
    make_model,
    make_parameters,
    one_cell,
)

# By the sorted (had a successor, has one) of the spots whose successor changed.
RELINK_CASES = {
    ((True, True), (True, True)): "swap",
    ((True, True),): "redirect",
    ((False, True),): "join",
    ((True, False),): "cut",
    ((False, True), (True, False)): "steal",
}


@pytest.mark.parametrize(("kind", "layout"), SETTINGS)
@pytest.mark.parametrize("name", MOVES)
def test_a_move_keeps_the_posterior(name, kind, layout):
    moved, accepted = move_geweke(MOVES[name], kind, layout)
    assert not moved
    assert accepted > 0.25


def test_track_splits_keep_the_posterior_where_they_fit_only_the_spots_cores():
    moved, accepted = move_geweke(MOVES["track split"], HALOED, "one cell")
    assert not moved
    assert accepted > 0.25


@pytest.mark.parametrize(("kind", "layout"), CROSSING_SETTINGS)
def test_crossing_keeps_the_posterior(kind, layout):
    moved, accepted = move_geweke(CROSSING, kind, layout)
    assert not moved
    assert accepted > 0.25


@pytest.mark.parametrize("kind", [FLICKERING, STEADY])
def test_splicing_keeps_the_posterior_of_tracks_with_many_pieces(kind):
    moved, accepted = move_geweke(MOVES["splice"], kind, "one long cell")
    assert not moved
    assert accepted > 0.25


@pytest.mark.parametrize("turns", ["aaaaaabbbbbb", "aaaa..bbbbbb", "aaaabbbb.aaa", "aabbbaaabbaa"])
def test_a_still_molecules_pieces_are_spliced_though_they_lie_many_steps_apart(turns):
    model, owners = make_model(EVEN, LONG), np.array(list(turns))
    parameters = make_parameters(model) | {
        "step_variance": np.full(2, 1e-5),
        "drift": np.zeros((len(turns), 2)),
        "initial_count": 1.0,
        "birth_rate": 0.01,
        "survival": np.full(2, 0.99),
        "blink_off": 0.02,
    }
    frames = [np.arange(turns.index(owner), turns.rindex(owner) + 1) for owner in "ab"]
    frame, owner = np.concatenate(frames), np.repeat(["a", "b"], [len(each) for each in frames])
    spots = make_spots(len(frame), frame=frame, x=5 + 0.1 * (owner == "b"), y=5, lit=owners[frame] == owner)
    spots["next"] = np.where(np.r_[owner[1:] == owner[:-1], False], np.arange(len(frame)) + 1, -1)
    model.brightness.set_intensity(spots, np.full(len(frame), 10.0))
    batch = film(model, parameters, select(spots, np.argsort(frame, kind="stable"))).batch()
    for partition in one_cell(np.random.default_rng(0), 2000):
        MOVES["splice"].apply(batch, partition)
    spliced = batch.window.spots()
    assert spliced["next"].tolist() == [*range(1, len(turns)), -1]
    assert spliced["lit"].tolist() == (owners != ".").tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_relinking_is_accepted_in_all_five_cases(kind):
    rng, cases = np.random.default_rng(0), Counter()
    for seed in range(60):
        scene = draw_scene(kind, SMALL, seed)
        batch, before = scene.batch(), scene.spots["next"]
        for partition in one_cell(rng, 150):
            if MOVES["relink"].apply(batch, partition)[0]:
                after = batch.window.spots()["next"]
                changed = after != before
                cases[
                    RELINK_CASES[tuple(sorted(zip(before[changed] >= 0, after[changed] >= 0, strict=True)))]
                ] += 1
                before = after
    assert set(cases) == set(RELINK_CASES.values())


@pytest.mark.parametrize(("x", "may_die"), [(-3, True), (-4, False)])
def test_a_spot_dies_by_the_priors_move_only_where_that_move_could_bring_it_back(x, may_die):
    model = make_model("microscope", SMALL)
    spots = make_spots(2, frame=[0, 1], next=[1, -1], x=[-1, x], y=6, state=1)
    model.brightness.set_intensity(spots, np.full(2, 10.0))
    batch, deaths = film(model, make_parameters(model), spots).batch(), 0
    for partition in one_cell(np.random.default_rng(0), 200):
        proposals = propose(MOVES["prior spot"], batch, partition)
        deaths += 1 not in batch.window.spots()["frame"]
        settle(batch, np.zeros(len(proposals.sign)))
    assert (deaths > 0) == may_die


@pytest.mark.parametrize("name", MOVES)
def test_partitions_given_together_act_as_they_do_one_by_one(name):
    accepted = 0
    for seed in range(10):
        together, apart = (draw_scene(FLICKERING, SMALL, seed).batch() for _ in range(2))
        partitions = one_cell(np.random.default_rng(seed), 300)
        outcome = MOVES[name].apply(together, np.array(partitions))
        assert list(outcome) == np.sum([MOVES[name].apply(apart, each) for each in partitions], 0).tolist()
        assert together.window.spots().tobytes() == apart.window.spots().tobytes()
        accepted += outcome.accepted
    assert accepted
