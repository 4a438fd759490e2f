"""What a proposal reports is what it did."""

from dataclasses import replace

import numpy as np
import pytest

from tests.exactness.geweke import RESIDUAL_TOLERANCE
from tests.exactness.moves import KEEP_THE_SPOTS, MOVES, propose, settle
from tests.exactness.scenes import KINDS, WIDE, cached_residual, draw_scene, many_cells, one_cell

RULED_OUT = -10_000  # the core's log of zero is finite, and below this

pytestmark = [pytest.mark.parametrize("name", MOVES), pytest.mark.parametrize("kind", KINDS)]


@pytest.mark.parametrize("partitions", [one_cell, many_cells])
def test_reported_changes_in_log_density_are_the_oracles(name, kind, partitions):
    """With many cells, any subset of them may be accepted, and their changes add up."""
    scene, rng = draw_scene(kind, WIDE, 0), np.random.default_rng(0)
    batch, signs = scene.batch(), []
    before = np.array([scene.log_prior(scene.spots), scene.log_likelihood(scene.spots)])
    for partition in partitions(rng, 30_000):
        proposals = propose(MOVES[name], batch, partition)
        changes = proposals.sign * np.array([proposals.log_prior, proposals.log_likelihood])
        accepted = (changes.sum(axis=0) > -25) & (rng.random(len(proposals.sign)) < 0.7)
        settle(batch, accepted)
        if accepted.any():
            spots = batch.window.spots()
            after = np.array([scene.log_prior(spots), scene.log_likelihood(spots)])
            assert after - before == pytest.approx(changes[:, accepted].sum(axis=1), abs=0.01)
            before = after
            signs += proposals.sign[accepted].tolist()
        if len(signs) >= 30 and set(signs) == ({1} if name in KEEP_THE_SPOTS else {1, -1}):
            return
    pytest.fail("too few proposals to judge")


def test_a_proposal_is_ruled_out_just_when_the_oracle_rules_it_out(name, kind):
    scene, rng = draw_scene(kind, WIDE, 1), np.random.default_rng(1)
    batch, before = scene.batch(), scene.log_prior(scene.spots)
    for partition in one_cell(rng, 80):
        proposals = propose(MOVES[name], batch, partition)
        is_ruled_out = (proposals.sign * proposals.log_prior < RULED_OUT).any()
        assert is_ruled_out == (scene.log_prior(batch.window.spots()) - before < RULED_OUT)
        settle(batch, np.zeros(len(proposals.sign)))


def test_rejected_proposals_leave_the_state_as_it_was(name, kind):
    scene, rng = draw_scene(kind, WIDE, 2), np.random.default_rng(2)
    batch, made = scene.batch(), 0
    for partition in one_cell(rng, 500) + many_cells(rng, 500):
        count = len(propose(MOVES[name], batch, partition).sign)
        settle(batch, np.zeros(count))
        made += count
    assert made > 30
    assert batch.window.spots().tobytes() == scene.spots.tobytes()
    assert abs(cached_residual(batch.window.cache) - scene.residual(scene.spots)).max() < RESIDUAL_TOLERANCE


def test_a_spot_that_is_too_bright_for_single_precision_leaves_no_error_above_the_noise(name, kind):
    scene, rng = draw_scene(kind, WIDE, 2), np.random.default_rng(3)
    wild = {"birth_brightness": 30.0, "brightness_mean": 30.0, "birth_intensity": 300.0}
    batch = replace(scene, parameters=scene.parameters | wild).batch()
    for partition in one_cell(rng, 200):
        settle(batch, np.zeros(len(propose(MOVES[name], batch, partition).sign)))
    assert abs(cached_residual(batch.window.cache) - scene.residual(scene.spots)).max() < 0.5  # sd
