from itertools import count

import numpy as np
import pytest

from pytrack.posterior import record
from pytrack.posterior.quantities import quantities
from pytrack.posterior.stopping import COUNT, began_too_early, could_settle, judge, trend
from pytrack.run import offline
from tests.small_runs import quick

NOISE = np.random.default_rng(0).normal(100, 5, (1, 200))


def test_a_drifting_count_has_not_converged_and_a_steady_one_has():
    assert judge({"spots_weighted": NOISE}).converged
    assert not judge({"spots_weighted": NOISE + np.linspace(0, 60, 200)}).converged


def test_a_trace_that_climbed_to_its_level_began_too_early():
    assert began_too_early(NOISE - 30 * np.exp(-np.arange(200) / 30))
    assert not began_too_early(NOISE)


def test_a_few_early_draws_that_pull_the_mean_are_not_taken_for_mixing():
    assert not judge({"spots_weighted": NOISE * np.where(np.arange(200) < 8, 0.1, 1)}).converged


def test_a_steady_trend_is_told_if_it_would_soon_matter():
    counts = 1000 + NOISE[:, :10] / 5
    assert trend(counts + np.linspace(0, 20, 10)) == pytest.approx(0.02, rel=0.15)
    assert trend(counts - np.linspace(0, 20, 10)) < 0
    assert trend(1000 + np.linspace(0, 5, 10)[None]) == trend(NOISE) == 0


def test_a_count_that_is_precise_but_still_rises_gets_a_warning(monkeypatch):
    rounds = count()
    monkeypatch.setattr(
        record, "quantities", lambda *each: quantities(*each) | {"spots_weighted": 500 + next(rounds)}
    )
    warnings = quick().summary["diagnostics"]["warnings"]
    assert any("still rose" in each and "--sweeps 200" in each for each in warnings)


@pytest.fixture
def late_spots(monkeypatch):
    """The recorded count is a tenth of the true one for the first 10 rounds."""
    rounds = count()

    def lagging(*arguments):
        values = quantities(*arguments)
        return values | {
            "spots_weighted": 100 * values["spots_weighted"] * (1 if next(rounds) >= 10 else 0.1)
        }

    monkeypatch.setattr(record, "quantities", lagging)


def test_draws_from_before_the_chain_settled_are_dropped(late_spots):
    result = quick(sweeps=None)
    counts, diagnostics = result.draws.parameters["spots_weighted"], result.summary["diagnostics"]
    assert diagnostics["converged"]
    assert counts.min() > 0.5 * counts.max()
    assert 2 * counts.size / diagnostics["sweeps"] == pytest.approx(2 / 3, abs=0.02)
    assert len(result.draws) >= 12


def test_a_given_number_of_sweeps_keeps_every_draw(late_spots):
    assert quick(sweeps=400).draws.parameters["spots_weighted"].size == 200


def test_a_trace_could_settle_only_if_so_many_more_draws_would_mix_it_or_pin_its_mean():
    wandering = NOISE + 20 * np.sin(np.linspace(0, 6, 200))
    assert could_settle(COUNT, NOISE, 1.1)
    assert not could_settle(COUNT, wandering, 2)
    assert could_settle(COUNT, wandering, 20)
    assert could_settle(COUNT, wandering + 10_000, 1.1)


def test_a_run_whose_count_keeps_rising_gives_up_soon_after_half_of_its_patience(monkeypatch):
    rounds = count()
    monkeypatch.setattr(offline, "most_sweeps", lambda state, tuning, first: 4 * first)
    monkeypatch.setattr(offline, "min_sweeps", lambda state, tuning: 40)
    monkeypatch.setattr(offline, "began_too_early", lambda draws: False)
    monkeypatch.setattr(record, "quantities", lambda *each: quantities(*each) | {COUNT: 100 + next(rounds)})
    diagnostics = quick(sweeps=None).summary["diagnostics"]
    assert (diagnostics["converged"], diagnostics["stopped_by"]) == (False, "patience")
    assert 80 < diagnostics["sweeps"] < 160
