"""The end of warm-up: the last refits, then each chain's first rounds under the frozen model."""

from __future__ import annotations

import math
from typing import NamedTuple

from pytrack._core.spots import number_tracks
from pytrack.model.state import ChainState
from pytrack.sampling.budget import min_sweeps
from pytrack.sampling.rounds import SWEEPS_A_ROUND
from pytrack.sampling.sweep import Tuning
from pytrack.warmup.detection import LIKELY_PEAK, add_peaks
from pytrack.warmup.dim_light import freeze_dim_tracks
from pytrack.warmup.haze import bound_brightness
from pytrack.warmup.linking import link_spots
from pytrack.warmup.refit import refit, refit_if_stale
from pytrack.warmup.settling import SAME_COUNT, run_round, to_plateau
from pytrack.warmup.stage import Context, WarmUpState
from pytrack.warmup.tuning import is_crowded, tuning_of

SAMPLING_OVER_BURN_IN = 5  # in sweeps
MAX_PATIENCE, PLATEAUS = 5, 4  # rounds that must mend nothing, and the most rounds as a multiple of that
MAX_STRETCHES = 10
DISPERSED_SHARE = 0.3  # of its tracks that each further chain starts without
DISPERSED_FACTOR = 3  # the most by which its motion and birth rate start off


class WarmChains(NamedTuple):
    states: list[ChainState]
    tuning: Tuning
    rounds: int


def _burn_in_rounds(state: WarmUpState) -> int:
    return math.ceil(min_sweeps(state.chain, tuning_of(state)) / SAMPLING_OVER_BURN_IN / SWEEPS_A_ROUND)


def finish_model(context: Context, state: WarmUpState) -> WarmUpState:
    patience = min(_burn_in_rounds(state) // 2, MAX_PATIENCE) or 1
    # A costly movie's lone spots need little more, and it takes its rounds a sweep at a time.
    sweeps = 1 if _burn_in_rounds(state) == 1 and not is_crowded(context, state) else SWEEPS_A_ROUND
    state = refit_if_stale(context, to_plateau(PLATEAUS * patience, patience, sweeps)(context, state))
    return bound_brightness(context, freeze_dim_tracks(context, state))


def start_chains(context: Context, state: WarmUpState, chains: int) -> WarmChains:
    states = [state.chain] + [_dispersed(context, state, chain) for chain in range(1, chains)]
    tuning, last = tuning_of(state), state.rounds + (0 if chains == 1 else 2 * _burn_in_rounds(state))
    for number in range(state.rounds, last):
        states = [draw.state for draw in context.rounds(state).run(number, states, tuning, SWEEPS_A_ROUND)]
        context.report(SWEEPS_A_ROUND)
    return WarmChains(states, tuning, last)


def until_count_holds(context: Context, state: WarmUpState) -> WarmUpState:
    """Stretches of rounds, while each has more spots than the last.

    The faintest molecules are found late, and until then the background holds some of their light.
    """
    count, rounds = float(len(state.chain.spots)), _burn_in_rounds(state) // 2
    for stretch in range(MAX_STRETCHES if rounds else 0):
        state = refit(context, state) if stretch else state
        tuning, counts = tuning_of(state), []
        for _ in range(rounds):
            state = run_round(context, state, tuning)
            counts.append(len(state.chain.spots))
        before, count = count, sum(counts) / rounds
        if count <= (1 + SAME_COUNT) * before:
            break
    return state


def _dispersed(context: Context, state: WarmUpState, number: int) -> ChainState:
    """Drop some tracks and jolt the motion, so that chains that agree have had to find their way."""
    chain, rng = state.chain, context.rng(state, number)
    track = number_tracks(chain.spots["next"])
    is_kept = rng.random(track.max(initial=0) + 1) > DISPERSED_SHARE
    chain = chain.keeping(is_kept[track])
    chain = add_peaks(context, chain, LIKELY_PEAK)
    declared = chain.model.declared
    names = [name for name in sorted(declared) if declared[name].is_dispersed and name not in state.fixed]
    jolted = {name: chain.parameters[name] * DISPERSED_FACTOR ** rng.uniform(-1, 1) for name in names}
    return link_spots(context.workers, chain.with_parameters(jolted), rng)
