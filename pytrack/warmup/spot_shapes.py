"""Stages for spots that are elongated, or that differ in width."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pytrack.model.tracks import make_spots
from pytrack.warmup import fit_psf, fit_roundness
from pytrack.warmup.detection import detect_afresh
from pytrack.warmup.rescale import with_psf
from pytrack.warmup.settling import CROWDED, anneal, has_round_spots, settle
from pytrack.warmup.stage import Context, WarmUpState, in_order
from pytrack.warmup.tuning import tuning_of

settle_without_annealing = settle(20, refits=4)


def measure_roundness(context: Context, state: WarmUpState) -> WarmUpState:
    """Of spots that no move has split yet. Later fits allow for at least as much misfit."""
    if tuning_of(state).overlaps >= 2 * CROWDED:  # pairs would look elongated
        return state
    chain = state.chain.with_noise(misfit=0)
    measured = context.map_blocks(
        chain,
        lambda cache, start, stop: fit_roundness.elongations(
            cache, start, fit_psf.trusted_spots(chain, start, stop), chain.profiles[0]
        ),
    )
    return replace(state, min_misfit=fit_roundness.needed_misfit(np.concatenate(measured)))


def revisit_shapes(context: Context, state: WarmUpState) -> WarmUpState:
    """Starts again if the spots differ in width or are not round, since annealing has then split them."""
    chain, psf, psf_sigma = state.chain, state.chain.model.psf, state.chain.parameters["psf_sigma"]
    gains = context.map_blocks(
        chain,
        lambda cache, start, stop: fit_psf.width_gains(
            cache, fit_psf.trusted_spots(chain, start, stop), psf, psf_sigma
        ),
    )
    sharpest, is_round = (
        fit_psf.sharpest_width(np.concatenate(gains), psf_sigma),
        has_round_spots(context, state),
    )
    if is_round and not sharpest:
        # Each pair that parts narrows the law of brightness, which lets more part.
        return anneal(context, state) if tuning_of(state).overlaps > 2 * CROWDED else state
    state = state.with_chain(replace(chain.with_noise(skew=0), spots=make_spots()))
    state = with_psf(state, psf.with_levels(psf.max_levels if sharpest else 1), sharpest or psf_sigma)
    chain = replace(state.chain, parameters=state.chain.model.initial() | state.chain.parameters)
    again = in_order(detect_afresh, anneal if is_round else settle_without_annealing)
    return again(context, state.with_chain(chain))
