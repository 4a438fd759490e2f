"""Stages that run the sampler itself, with refits between its rounds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack._core.spots import number_tracks
from pytrack.model.close_pairs import close_pairs
from pytrack.model.fixed import with_fixed
from pytrack.model.prior.motion import MAX_STATES, BrownianMotion
from pytrack.model.state import ChainState
from pytrack.sampling.rounds import SWEEPS_A_ROUND
from pytrack.sampling.sweep import Tuning
from pytrack.warmup import fit_motion
from pytrack.warmup.fit_glare import fit_glare
from pytrack.warmup.refit import refit
from pytrack.warmup.stage import Context, Stage, WarmUpState
from pytrack.warmup.tuning import tuning_of

# Warm-up has pairs to part, where sampling only has doubts to explore. It works as if each spot had as many
# more close neighbours as the movie's spots can share.
PARTING_WORK, MAX_PARTING = 1000, 3
FIRST_RAISE, MISFIT_RAISE, MAX_RAISES = 0.1, 1.7, 3


def run_round(
    context: Context, state: WarmUpState, tuning: Tuning, sweeps: int = SWEEPS_A_ROUND
) -> WarmUpState:
    [draw] = context.rounds(state).run(state.rounds, [state.chain], tuning, sweeps)
    context.report(sweeps)
    return replace(state, chain=draw.state, rounds=state.rounds + 1)


def settle_round(context: Context, state: WarmUpState) -> WarmUpState:
    tuning, more = (
        tuning_of(state),
        min(PARTING_WORK / (len(state.chain.spots) + 1), MAX_PARTING),
    )
    tuning = replace(tuning, psf_step=0, overlaps=tuning.overlaps + more, is_warm_up=True)
    return run_round(context, state.with_robust_brightness(state.chain), tuning)


def settle(rounds: int, refits: int = 1) -> Stage:
    def run(context: Context, state: WarmUpState) -> WarmUpState:
        for _ in range(refits):
            for _ in range(math.ceil(rounds / refits)):
                state = settle_round(context, state)
            state = refit(context, state)
        return state

    return run


def quiet_riders(context: Context, state: WarmUpState) -> WarmUpState:
    """Raises the misfit while dim spots lie on brighter ones more often than chance allows."""
    for _ in range(MAX_RAISES * (state.chain.model.noise.follows_light and "misfit" not in state.fixed)):
        chain = state.chain
        is_seen = chain.tracks().is_seen
        spots, track = chain.spots[is_seen], number_tracks(chain.spots["next"])[is_seen]
        widths = np.sqrt(chain.profile["variance"]) * np.exp(spots["size"])
        if close_pairs(spots, track, widths, dim_only=True).excess <= 0:
            break
        state = replace(state, min_misfit=max(MISFIT_RAISE * chain.model.noise.misfit, FIRST_RAISE))
        state = settle(8)(context, fit_glare(context, state))
    return state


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
