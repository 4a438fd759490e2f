"""Stages that run the sampler itself, with refits between its rounds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack.model.fixed import with_fixed
from pytrack.model.prior.motion import MAX_STATES, BrownianMotion
from pytrack.model.state import ChainState
from pytrack.sampling.rounds import SWEEPS_A_ROUND
from pytrack.sampling.sweep import Tuning
from pytrack.warmup import fit_motion
from pytrack.warmup.refit import refit
from pytrack.warmup.stage import Context, Stage, WarmUpState
from pytrack.warmup.tuning import tuning_of
from pytrack.warmup.twins import merge_twins

MAX_ROUND_MISFIT = 0.15  # where spots are less round, annealing would take an uneven one for a pair
CROWDED = 0.08  # neighbours within two widths of a spot
SMALL_MOVIE = (400, 3000)  # spots; fewer seldom meet
SPLIT_BOOST = 3  # warm-up has pairs to part, where sampling only has doubts to explore
ANNEALED_MEMORY = (0.0, 0.0, 0.0, 0.3, 0.7)
EASY_BLINKING = 0.03  # chance a frame of going dark


def has_round_spots(context: Context, state: WarmUpState) -> bool:
    return state.chain.model.noise.misfit <= MAX_ROUND_MISFIT


def run_round(
    context: Context, state: WarmUpState, tuning: Tuning, sweeps: int = SWEEPS_A_ROUND
) -> WarmUpState:
    [draw] = context.rounds(state).run(state.rounds, [state.chain], tuning, sweeps)
    context.report(sweeps)
    return replace(state, chain=draw.state, rounds=state.rounds + 1)


def settle(rounds: int, refits: int = 1) -> Stage:
    def run(context: Context, state: WarmUpState) -> WarmUpState:
        for _ in range(refits):
            for _ in range(math.ceil(rounds / refits)):
                overlaps = (SPLIT_BOOST if has_round_spots(context, state) else 1) * _pairs_to_part(state)
                state = run_round(context, state, replace(tuning_of(state), psf_step=0, overlaps=overlaps))
            state = refit(context, state)
        return state

    return run


def anneal(context: Context, state: WarmUpState) -> WarmUpState:
    """While brightness has no memory, a pair seen as one spot is too bright in every frame, and parts.

    Blinks are made likely meanwhile, so that gaps are tried before their rarity is learned.
    """
    fixed = state.fixed
    for memory in ANNEALED_MEMORY:
        eased = {"brightness_memory": memory, "blink_off": EASY_BLINKING} | fixed
        stage = settle(3 + round(36 * _pairs_to_part(state)))
        state = stage(context, replace(state, chain=with_fixed(state.chain, eased), fixed=eased))
    return settle(3)(context, replace(state, chain=merge_twins(state.chain), fixed=fixed))


def choose_states(context: Context, state: WarmUpState) -> WarmUpState:
    """Adds motion states one at a time, while the steps call for another."""
    while context.chooses_states and (states := state.chain.model.states) < MAX_STATES:
        if fit_motion.choose_states(state.chain.tracks(), state.chain.parameters, states + 1) <= states:
            break
        chain = with_fixed(_with_states(state.chain, states + 1), state.fixed)
        state = settle(10)(context, state.with_chain(chain))
    return state


def _with_states(chain: ChainState, states: int) -> ChainState:
    model = replace(chain.model, motion=BrownianMotion(states))
    fit = fit_motion.fit_states(chain.tracks(), chain.parameters, states)
    survival = np.full(states, chain.parameters["survival"].mean())
    spots = chain.spots.copy()
    spots["state"] = states - 1  # the fastest allows every link, until the first sweep labels them
    return ChainState(model, chain.parameters | model.motion.initial() | fit | {"survival": survival}, spots)


def _pairs_to_part(state: WarmUpState) -> float:
    """Sets the effort. A small movie is cheap, and one pair that stays merged is a large share of it."""
    is_small = SMALL_MOVIE[0] < len(state.chain.spots) < SMALL_MOVIE[1]
    return max(tuning_of(state).overlaps, 2 * CROWDED * is_small)
