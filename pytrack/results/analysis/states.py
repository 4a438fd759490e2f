"""How common each motion state is, how fast it moves, and how often molecules switch."""

from __future__ import annotations

from itertools import permutations

import numpy as np
import pandas as pd

from pytrack.results.analysis.bands import band, ratio
from pytrack.results.analysis.displacements import GROUP_LAGS
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import REPLICATES, Pool, Results, by_group, listed
from pytrack.results.analysis.sampling_grid import SamplingGrid

# A mode that decays further than this within one frame has forgotten its rate: it gives a lower bound.
MIN_MEMORY = 0.01
SURE_STEPS = 3  # in each state, on either side of a switch: fewer may be the model's doing
SWITCH_GROUP = 40  # rows


def state_fractions(result: Results) -> pd.DataFrame:
    """Each state's share of the observed steps: columns state, diffusion, mean, low, high.

    For one result they are the summary's.
    """
    first, *others = listed(result)
    if others:
        pool = Pool.of(result)
        steps, diffusion = step_totals(pool)
        means = ratio(diffusion.sum(axis=0), steps.sum(axis=0)).clip(0)
        units, shares = {"diffusion": pool.grid.diffusion_unit, "mean": ""}, _shares(steps)
        return band(shares, units, state=np.arange(len(means)), diffusion=means)
    rows = [
        (index, state["diffusion"]["mean"], *(state["fraction"][key] for key in ("mean", "low", "high")))
        for index, state in enumerate(first.summary["states"])
    ]
    table = pd.DataFrame(rows, columns=["state", "diffusion", "mean", "low", "high"], dtype=np.float64)
    table = table.astype({"state": np.int64})
    table.attrs["units"] = {"diffusion": SamplingGrid.of(first).diffusion_unit, "mean": ""}
    return table


def occupancy(result: Results) -> pd.DataFrame:
    """Each state's share of the molecules in focus at any moment: columns state, mean, low, high.

    A share of the steps counts too few fast molecules, which often leave the focus before their next spot.
    """
    pool = Pool.of(result)
    states = len(pool.kinds)

    def tally(paths: Paths) -> Values:
        return by_group(paths.groups(SWITCH_GROUP), slice(None), paths.state, states, None)

    spots = pool.totals(tally, states) if states else np.empty((REPLICATES, 0))
    return band(_shares(spots), {"mean": ""}, state=np.arange(states))


def state_diffusion(result: Results) -> pd.DataFrame:
    """Each state's D from single-frame fits, less their noise: columns state, mean, low, high.

    Unlike the summary's, it owes nothing to a prior, so its interval reaches zero where nothing moves.
    """
    pool = Pool.of(result)
    steps, diffusion = step_totals(pool)
    table = band(ratio(diffusion, steps), {"mean": pool.grid.diffusion_unit}, state=np.arange(steps.shape[1]))
    table[["mean", "low", "high"]] = table[["mean", "low", "high"]].clip(lower=0)
    return table


def step_totals(pool: Pool) -> Values:
    """([steps, the sum of the D that each shows], replicate, state). A run's velocity is left out."""
    states = len(pool.kinds)

    def tally(paths: Paths) -> Values:
        earlier, later = paths.fitted_pairs(1)
        carried = paths.points("vx", "vy")[earlier] * paths.grid.frames.step
        squares = np.abs(paths.fitted_steps(earlier, later) - carried) ** 2 - paths.noise(earlier, later)
        groups, state = paths.groups(SWITCH_GROUP), paths.state[earlier]
        return by_group(groups, earlier, state, states, None, squares * paths.grid.to_diffusion)

    return pool.totals(tally, 2, states).swapaxes(0, 1) if states else np.empty((2, REPLICATES, 0))


def switching_rates(result: Results) -> pd.DataFrame:
    """Rate constants of switching between states: columns from_state, to_state, mean, low, high.

    They count the switches with three steps in each state, and allow for the shorter stays that this misses.
    The matrix logarithm adds those that a molecule makes and undoes between two frames.
    """
    pool = Pool.of(result)
    states = len(pool.kinds)
    source, target = np.array(list(permutations(range(states), 2)), np.int64).reshape(-1, 2).T
    rates = np.empty((REPLICATES, 0))
    if states > 1:
        chances = _switching_chances(pool, states)
        is_known = np.isfinite(chances).all(axis=2, keepdims=True)
        rates = _logarithm(np.where(is_known, chances, np.eye(states))).clip(min=0)
        rates = np.where(is_known, rates, np.nan)[:, source, target] / pool.grid.interval
    return band(rates, {"mean": f"1/{pool.grid.time_unit}"}, from_state=source, to_state=target)


def _switching_chances(pool: Pool, states: int) -> Values:
    """(replicate, from, to) in one frame."""

    def tally(paths: Paths) -> Values:
        first, last = paths.pairs(2 * SURE_STEPS)
        first = first[last - first == 2 * SURE_STEPS]
        before, after = paths.state[first + np.arange(2 * SURE_STEPS)[:, None]].reshape(2, SURE_STEPS, -1)
        is_sure = np.flatnonzero(np.ptp(before, axis=0) == 0)
        target = np.where((after == after[0]).all(axis=0), after[0], states)
        column = (before[0] * (states + 1) + target)[is_sure]
        return by_group(
            paths.groups(GROUP_LAGS * SWITCH_GROUP), first[is_sure], column, states * (states + 1), None
        )

    counts, is_switch = pool.totals(tally, states, states + 1), 1 - np.eye(states)
    jeffreys = np.random.default_rng(2).gamma(0.5, size=(REPLICATES, states, states))
    lasting = ratio(counts[..., :states] + jeffreys * is_switch, counts.sum(axis=2, keepdims=True))
    stays = np.nan_to_num(np.einsum("rkk->rk", lasting), nan=1) ** (1 / SURE_STEPS)
    chances = lasting * is_switch / np.maximum(stays[:, None], 0.3) ** (SURE_STEPS - 1)
    chances /= np.maximum(chances.sum(axis=2, keepdims=True), 1)
    return chances + np.eye(states) * (1 - chances.sum(axis=2, keepdims=True))


def _shares(counts: Values) -> Values:
    return ratio(counts, counts.sum(axis=1, keepdims=True))


def _logarithm(matrices: Values) -> Values:
    memory, modes = np.linalg.eig(matrices)
    decay = np.log(np.where(memory.real > MIN_MEMORY, memory, MIN_MEMORY))
    return ((modes * decay[:, None, :]) @ np.linalg.pinv(modes)).real
