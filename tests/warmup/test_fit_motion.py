"""The choice of the motion's states, from steps whose law is known."""

import numpy as np
import pytest

from pytrack.sampling.workers import Workers
from pytrack.warmup.fit_motion import PIECE, Steps, choose_fit

PIECES, CHANCE = 1000, 0.001


def steps_of(variances, rng, localisation=0.01):
    shifts = rng.normal(0, np.sqrt(variances), (2, PIECE + 1, PIECES))
    squares, is_step = np.square(shifts).sum(axis=0), np.ones((PIECE, PIECES), bool)
    products = (shifts[:, 1:] * shifts[:, :-1]).sum(axis=0)
    return Steps(squares[1:], products, squares[:-1], is_step, is_step, CHANCE, shifts[:, 1:], localisation)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_long_steps_get_a_state_of_their_own(seed):
    rng = np.random.default_rng(seed)
    usual = 0.2 * rng.lognormal(0, 0.3, PIECES)
    fit = choose_fit(Workers(1), steps_of(np.where(rng.random(PIECES) < 0.02, 6, usual), rng), False)
    assert fit.variances == pytest.approx([0.21, 6], rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_one_population_gets_none(seed):
    fit = choose_fit(Workers(1), steps_of(0.2, np.random.default_rng(seed)), True)
    assert fit.variances == pytest.approx([0.2], rel=0.05)


def test_brief_states_that_differ_by_less_than_the_pixels_show_are_one():
    by_turns = np.where(np.arange(PIECE + 1) % 2, 0.005, 0.025)[:, None]
    sharp, blurred = (steps_of(by_turns, np.random.default_rng(0), each) for each in (0.001, 0.01))
    assert choose_fit(Workers(1), sharp, False).variances == pytest.approx([0.005, 0.025], rel=0.2)
    assert choose_fit(Workers(1), blurred, False).variances == pytest.approx([0.015], rel=0.1)


def test_lasting_states_that_differ_as_little_are_two():
    steps = steps_of(np.where(np.arange(PIECES) % 2, 0.005, 0.025), np.random.default_rng(0), 0.01)
    assert choose_fit(Workers(1), steps, False).variances == pytest.approx([0.005, 0.025], rel=0.1)
