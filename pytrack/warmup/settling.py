"""Stages that run the sampler itself, with refits between its rounds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack._core.spots import number_tracks
from pytrack.model.close_pairs import close_pairs
from pytrack.model.state import ChainState
from pytrack.sampling.budget import min_sweeps
from pytrack.sampling.rounds import SWEEPS_A_ROUND
from pytrack.sampling.sweep import Tuning
from pytrack.warmup.fit_glare import fit_glare
from pytrack.warmup.refit import refit, refit_background
from pytrack.warmup.stage import Context, Stage, WarmUpState
from pytrack.warmup.tuning import tuning_of

# Warm-up has pairs to part, where sampling only has doubts to explore. It works as if each spot had as many
# more close neighbours as the movie's spots can share.
PARTING_WORK, MAX_PARTING = 1000, 3
PLATEAU = 0.0004  # mistakes that a round mends, for each spot
FEW_MENDS = 0.002  # the same
PATIENCE = 2  # rounds in a row on the plateau
SAME_COUNT = 0.01  # of the spots
FIRST_RAISE, MISFIT_RAISE, MAX_RAISES = 0.1, 1.7, 3
GRACE_ROUNDS, CROWD_ROUNDS = 8, 9
SHORT_GAP = 2  # frames
END_PASSES = 2
FEW_RIDERS = 0.01  # beyond chance, for each spot
SWEEPS_FOR_A_ROUND = 4  # of the sampling budget, for each round that a stage can afford


def run_round(
    context: Context, state: WarmUpState, tuning: Tuning, sweeps: int = SWEEPS_A_ROUND
) -> WarmUpState:
    [draw] = context.rounds(state).run(state.rounds, [state.chain], tuning, sweeps)
    context.report(sweeps)
    return replace(state, chain=draw.state, rounds=state.rounds + 1, mended=draw.tally.mended)


def settle_round(context: Context, state: WarmUpState, sweeps: int = SWEEPS_A_ROUND) -> WarmUpState:
    tuning, more = tuning_of(state), min(PARTING_WORK / (len(state.chain.spots) + 1), MAX_PARTING)
    tuning = replace(tuning, psf_step=0, overlaps=tuning.overlaps + more, is_warm_up=True)
    return run_round(context, state.with_robust_brightness(state.chain), tuning, sweeps)


def to_plateau(most: int, patience: int, sweeps: int = SWEEPS_A_ROUND) -> Stage:
    """Rounds, until so many in a row mend next to nothing. A costly movie settles for less."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        quiet, affordable = 0, _affordable_rounds(state)
        for done in range(1, most + 1):
            before, state = state, settle_round(context, state, sweeps)
            quiet = quiet + 1 if state.mended <= PLATEAU * len(state.chain.spots) else 0
            will_do = _count_holds(before, state) or state.mended <= FEW_MENDS * len(state.chain.spots)
            if quiet == patience or (done >= affordable and will_do):
                break
        return state

    return run


def _affordable_rounds(state: WarmUpState) -> int:
    return min_sweeps(state.chain, tuning_of(state)) // SWEEPS_FOR_A_ROUND


def _count_holds(before: WarmUpState, after: WarmUpState) -> bool:
    return abs(len(after.chain.spots) - len(before.chain.spots)) <= SAME_COUNT * len(after.chain.spots)


def settle(most: int, refits: int = 1) -> Stage:
    """Rounds to a plateau, and then a refit if they have changed the spots."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        if state.chain is state.settled:
            return state
        for _ in range(refits):
            before, state = state, to_plateau(math.ceil(most / refits), PATIENCE)(context, state)
            if state.rounds <= before.rounds + PATIENCE and _count_holds(before, state):
                return replace(state, settled=state.chain)
            state = refit(context, state)
        return state

    return run


def sort_out_crowd(context: Context, state: WarmUpState) -> WarmUpState:
    """Detections under a model that expects whole tracks. They are fragments, and lack their faint ends.

    Each fragment could be bridged to some later one, which the sampler is very slow to undo. So the first
    sweep closes only short gaps. The background holds the light of what was missed, and hides it until it
    is fitted again. The spots' width is left alone, since pairs that are yet to part would widen it.
    """
    growing = replace(context.sweep, end_passes=END_PASSES)
    state = settle_round(replace(context, sweep=replace(growing, longest_gap=SHORT_GAP)), state, 1)
    sort_out = to_plateau(min(_affordable_rounds(state), CROWD_ROUNDS), PATIENCE)
    state = sort_out(replace(context, sweep=growing), refit_background(context, state))
    return refit_background(context, state)


def quiet_riders(context: Context, state: WarmUpState) -> WarmUpState:
    """Raises the misfit while dim spots lie on brighter ones more often than chance allows."""
    if not state.chain.model.noise.follows_light or "misfit" in state.fixed:
        return state
    # The start leaves some too. Where the spots fit, the sampler merges those by itself.
    for _ in range(GRACE_ROUNDS):
        if _rider_excess(state.chain) <= 0:
            return state
        state = settle_round(context, state)
    for _ in range(MAX_RAISES):
        if _rider_excess(state.chain) <= 0:
            break
        state = replace(state, min_misfit=max(MISFIT_RAISE * state.chain.model.noise.misfit, FIRST_RAISE))
        state = settle(8)(context, fit_glare(context, state))
    return _lower_again(context, state) if state.min_misfit else state


def _lower_again(context: Context, state: WarmUpState) -> WarmUpState:
    """A few wide spots that began as two only needed the push. Under a true misfit, riders come back."""
    trial = fit_glare(context, replace(state, min_misfit=0))
    if trial.chain.model.noise.misfit >= FIRST_RAISE:  # less can be that of a pair which the push has fused
        return state
    trial = settle(GRACE_ROUNDS)(context, trial)
    return replace(state, rounds=trial.rounds) if _rider_excess(trial.chain) > FEW_RIDERS else trial


def _rider_excess(chain: ChainState) -> float:
    is_seen = chain.tracks.is_seen
    spots, track = chain.spots[is_seen], number_tracks(chain.spots["next"])[is_seen]
    widths = np.sqrt(chain.profile["variance"]) * np.exp(spots["size"])
    return close_pairs(spots, track, widths, dim_only=True).excess
