"""Geweke's test for the parameters: draw them, draw tracks, and draw them again given the tracks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from bench.prior_draws import draw_parameters, sparse
from pytrack.model.conjugate import Gibbs, InverseGamma
from tests.exactness import oracle
from tests.exactness.geweke import seeds, shifts
from tests.exactness.scenes import KINDS, make_model

SHAPE = (3, 9, 11)  # a handful of tracks, so that a count that is off by one matters
REPLICATES = 1000


@cache
def stories(kind):
    model, drawn = sparse(make_model(kind, SHAPE)), []
    for seed in seeds(REPLICATES):
        rng = np.random.default_rng(seed)
        parameters = draw_parameters(model, rng)
        drawn.append((parameters, model.simulate(parameters, rng)))
    return model, drawn


def scan(model, parameters, spots, seed, fixed=()):
    gibbs = Gibbs(dict(parameters), fixed, np.random.default_rng([seed, 1]))
    model.update(gibbs, model.tracks(spots))
    return gibbs.parameters


def log_density(model, p, spots):
    """Ties the parameters to the tracks: a step that ignored them would keep every marginal."""
    tracks = p["initial_count"] + (model.frames - 1) * (p["birth_rate"] + p.get("entry_rate", 0))
    density = oracle.log_prior(model, p, spots) - tracks
    if model.has_drift:
        density += oracle.log_normal(p["drift"] - [p["drift_x"], p["drift_y"]], p["drift_variance"]).sum()
    return density


def flatten(model, parameters, spots):
    values = {
        f"{name}[{k}]": each for name in parameters for k, each in enumerate(np.ravel(parameters[name]))
    }
    return values | {"log density": log_density(model, parameters, spots)}


def moved_parameters(model, drawn):
    before = [flatten(model, parameters, spots) for parameters, spots in drawn]
    after = [flatten(model, scan(model, *story, seed), story[1]) for seed, story in enumerate(drawn)]
    changes = {}
    for name in before[0]:
        values = np.array([[row[name] for row in rows] for rows in (before, after)])
        assert np.mean(values[0] != values[1]) > 0.99, f"{name} is not drawn"
        # Normal scores, since most priors have heavy tails.
        scores = stats.norm.ppf((stats.rankdata(values).reshape(values.shape) - 0.5) / values.size)
        changes[name], changes[f"{name}²"] = scores[1] - scores[0], scores[1] ** 2 - scores[0] ** 2
    return shifts([dict(zip(changes, row, strict=True)) for row in zip(*changes.values(), strict=True)])


@pytest.mark.parametrize("kind", KINDS)
def test_a_scan_of_the_parameters_keeps_their_posterior(kind):
    model, drawn = stories(kind)
    assert set(drawn[0][0]) == set(model.initial())
    assert not moved_parameters(model, drawn)


class Miscounted(InverseGamma):
    def draw(self, rng, count, squares):
        return super().draw(rng, count + 1, squares)


def test_one_deviation_too_many_in_a_variance_fails():
    model, drawn = stories("paper")
    wrong = {name: Miscounted(**vars(getattr(model.motion, name))) for name in ("kick_prior", "birth_prior")}
    assert moved_parameters(replace(model, motion=replace(model.motion, **wrong)), drawn)


@pytest.mark.parametrize("kind", KINDS)
def test_each_part_gives_first_values_to_just_the_parameters_that_it_declares(kind):
    model = make_model(kind, SHAPE)
    for part in model.prior_parts:
        shapes = {name: np.shape(value) for name, value in part.initial().items()}
        assert shapes == {each.name: model.shape_of(each.name) for each in part.declared}


@pytest.mark.parametrize("kind", KINDS)
def test_any_parameter_can_be_held_while_the_others_move(kind):
    model, drawn = stories(kind)
    parameters, spots = drawn[0]
    for held in parameters:
        after = scan(model, parameters, spots, 0, {held})
        assert {name for name in parameters if np.array_equal(after[name], parameters[name])} == {held}
