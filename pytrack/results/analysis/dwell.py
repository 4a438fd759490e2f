"""How long molecules stay in a state, until they leave it or vanish."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import optimize, special

from pytrack.errors import InputError
from pytrack.results.analysis.bands import band, inverse_band, ratio
from pytrack.results.analysis.lifetimes import age_grid, survival, tally_spells
from pytrack.results.analysis.paths import Indices, Paths, Values
from pytrack.results.analysis.pool import REPLICATES, Pool, Results

BLINK_QUANTILE = 0.9  # of the gaps: a molecule that is last seen so near the movie's end may still be there
SECOND_COST = 6  # nats that a second exponential must gain
MAX_CHANCE = 0.99  # of a loss in one frame


def dwell_times(result: Results, control: Results | None = None) -> pd.DataFrame:
    """The mean time in each state, by the rate of leaving it or vanishing: columns state, mean, low, high.

    The rate at which the tracks of a `control` vanish is taken off, as bleaching. An end is infinite where
    that may explain all losses.
    """
    pool = Pool.of(result)
    states = np.arange(len(pool.kinds))
    return inverse_band(leaving_rates(pool, control), 1, {"mean": pool.grid.time_unit}, state=states)


def dwell_survival(result: Results, control: Results | None = None) -> pd.DataFrame:
    """Share of stays in each state that last beyond a time: columns state, time, mean, low, high."""
    pool = Pool.of(result)
    ages, totals = _stays(pool)
    times, states = ages * pool.grid.interval, np.arange(totals.shape[1])
    unbleached = np.exp(-np.outer(bleaching_rates(pool, control), times))
    curves = [survival(totals[:, state], ages) / unbleached for state in states]
    return band(
        np.column_stack([np.empty((REPLICATES, 0)), *curves]),
        {"time": pool.grid.time_unit, "mean": ""},
        state=np.repeat(states, len(ages)),
        time=np.tile(times, len(states)),
    )


def dwell_components(result: Results, control: Results | None = None) -> pd.DataFrame:
    """Each state's stays as one exponential, or two where that clearly fits better.

    A row has a state, a component's `share` of its stays with `share_low` and `share_high`, and that
    component's time as mean, low, high.
    """
    pool = Pool.of(result)
    (ages, totals), bleaching = _stays(pool), bleaching_rates(pool, control)
    fits = [_components(totals[:, state], ages) for state in range(totals.shape[1])]
    shares, chances = np.concatenate([np.empty((2, REPLICATES, 0)), *fits], axis=2)
    state = np.repeat(np.arange(len(fits)), [each.shape[2] for each in fits])
    rates = _rates(chances, pool) - bleaching[:, None]
    share = band(np.where(np.isfinite(rates), shares, np.nan), {})
    table = inverse_band(rates, 1, {"mean": pool.grid.time_unit}, state=state)
    for place, (name, end) in enumerate(
        {"share": "mean", "share_low": "low", "share_high": "high"}.items(), 1
    ):
        table.insert(place, name, share[end])
    return table


def leaving_rates(pool: Pool, control: Results | None) -> Values:
    """(replicate, state)"""
    at_risk, lost = np.moveaxis(_stays(pool)[1].sum(axis=3), 2, 0)
    return (
        _rates(ratio(lost + _half_a_loss(lost.shape), at_risk), pool)
        - bleaching_rates(pool, control)[:, None]
    )


def bleaching_rates(pool: Pool, control: Results | None) -> Values:
    if control is None:
        return np.zeros(REPLICATES)
    other = Pool.of(control)
    if other.grid.time_unit != pool.grid.time_unit or not np.isclose(
        other.grid.interval, pool.grid.interval, 0.02
    ):
        raise InputError("The control has another time between frames, so it does not bleach alike.")
    ages = age_grid(other)

    def tally(paths: Paths) -> Values:
        last = np.flatnonzero(np.diff(paths.track, append=-1))
        return tally_spells(paths, last, _unwatched(paths), ages).sum(axis=2)

    at_risk, lost = other.totals(tally, 2, seed=1).T
    if not at_risk.any():
        raise InputError("The control has no tracks from which to measure bleaching.")
    return _rates(ratio(lost, at_risk), other)


def _half_a_loss(shape: tuple[int, ...]) -> Values:
    """Jeffreys's prior, so that seeing no loss still leaves a doubt."""
    return np.random.default_rng(2).gamma(0.5, size=shape)


def _rates(chances: Values, pool: Pool) -> Values:
    return -np.log1p(-np.minimum(chances, MAX_CHANCE)) / pool.grid.interval


def _unwatched(paths: Paths) -> np.ndarray:
    steps = np.diff(paths.tick)[np.diff(paths.track) == 0]
    return paths.unwatched(int(np.quantile(steps[steps > 1], BLINK_QUANTILE)) if (steps > 1).any() else 1)


def _stays(pool: Pool) -> tuple[Indices, Values]:
    """The bins of age, and (replicate, state, [frames at risk, losses], bin) totals."""
    ages, states = age_grid(pool), len(pool.kinds)

    def tally(paths: Paths) -> Values:
        state, unwatched = paths.state, _unwatched(paths)
        last = np.flatnonzero(np.diff(paths.track * (states + 1) + state, append=-1))
        return np.stack(
            [tally_spells(paths, last, unwatched, ages, state[last] == k) for k in range(states)], 1
        )

    shape = states, 2, len(ages) - 1
    return ages, pool.totals(tally, *shape) if states else np.zeros((REPLICATES, *shape))


def _components(totals: Values, ages: Indices) -> Values:
    """([share, chance of a loss in one frame], replicate, component), the short one first."""
    middles, (at_risk, lost) = (ages[:-1] + ages[1:] - 1) / 2, totals.mean(axis=0)
    one = ratio(totals[:, 1].sum(axis=1), totals[:, 0].sum(axis=1))
    single = np.stack([np.ones(REPLICATES), one])[..., None]
    if not 0 < lost.sum() < at_risk.sum():
        return single

    def hazards(logits: Values) -> Values:
        share, *chances = special.expit(logits)
        left = special.softmax(
            np.log([[share], [1 - share]]) + np.outer(np.log1p(np.negative(chances)), middles), 0
        )
        return np.dot(chances, left)

    def cost(hazard: Values | float) -> float:
        return -float(np.sum(lost * np.log(hazard) + (at_risk - lost) * np.log1p(-hazard)))

    usual = lost.sum() / at_risk.sum()
    start = special.logit(usual) * np.array([0, 1, 1]) + [0, 1.5, -1]
    best = optimize.minimize(lambda logits: cost(hazards(logits)), start, bounds=[(-12, 8)] * 3)
    if cost(usual) - best.fun < SECOND_COST:
        return single
    # One step of Fisher scoring takes the fit to each replicate.
    hazard = hazards(best.x)
    slopes = np.array([(hazards(best.x + 1e-5 * axis) - hazard) / 1e-5 for axis in np.eye(3)])
    weighted = slopes / (hazard * (1 - hazard))
    scores = weighted @ (totals[:, 1] - totals[:, 0] * hazard).T
    share, *chances = special.expit(best.x[:, None] + np.linalg.pinv(weighted * at_risk @ slopes.T) @ scores)
    return np.array([[share, 1 - share], chances]).swapaxes(1, 2)[..., np.argsort(-best.x[1:])]
