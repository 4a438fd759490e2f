"""Stages that find spots greedily, and give them their first links."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack._core.fitting import detect
from pytrack._core.likelihood import Cache
from pytrack._core.links import update_links
from pytrack._core.window import Window
from pytrack.model.fixed import with_fixed
from pytrack.model.part import Detections
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.sampling.sweep import SEEDS
from pytrack.sampling.windows import join_windows, open_block
from pytrack.warmup.fit_motion import first_step_variance
from pytrack.warmup.given_tracks import with_given_spots
from pytrack.warmup.refit import refit
from pytrack.warmup.rescale import rescale
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order

SURE_PEAK, LIKELY_PEAK = 5.5, 4.0  # sd of the matched filter
SEPARATION = 1.8  # spot widths: detection leaves closer pairs to the split move
MAX_DETECTIONS = 5  # passes for likely peaks
STEP_MARGIN = 1.5  # on the first step variance, since a link that is not tried is not learned from


def add_peaks(context: Context, chain: ChainState, *thresholds: float) -> ChainState:
    """A lone spot at each unexplained peak, in one pass for each threshold."""
    prior = chain.model.prior(chain.parameters)

    def in_block(cache: Cache, start: int, stop: int) -> Spots:
        window = open_block(cache, prior, chain.spots, start, stop)
        for threshold in thresholds:
            context.workers.check_stop()
            detect(window, threshold * math.sqrt(chain.model.noise.clutter), SEPARATION)
        return window.spots()

    return replace(chain, spots=join_windows(context.map_blocks(chain, in_block)))


def find_peaks(*thresholds: float) -> Stage:
    return lambda context, state: state.with_chain(add_peaks(context, state.chain, *thresholds))


def detect_afresh(context: Context, state: WarmUpState) -> WarmUpState:
    """Under a model that is yet to be learned. Spots that are still missing would pass for skewed noise."""
    state = refit(context, state, may_skew=False)
    for threshold in (SURE_PEAK, SURE_PEAK, *[LIKELY_PEAK] * MAX_DETECTIONS):
        # In a crowd, each pass lowers the background and the noise, which brings out more peaks.
        known = len(state.chain.spots)
        state = refit(context, find_peaks(threshold)(context, state), may_skew=False)
        if threshold == LIKELY_PEAK and len(state.chain.spots) < 1.2 * known + 20:
            break
    return link_loosely(context, state)


def restart(context: Context, state: WarmUpState) -> WarmUpState:
    """New spots under a known model: any given ones, and the peaks that they leave."""
    chain = state.chain if context.given is None else with_given_spots(context, state.chain, context.given)
    # Fitted intensities scatter more than drawn ones, so the first links take a looser prior.
    linked = link_loosely(
        context, state.with_chain(add_peaks(context, chain, LIKELY_PEAK, LIKELY_PEAK))
    ).chain
    parameters = chain.model.motion.after_first_links(chain.parameters, linked.parameters)
    return state.with_chain(replace(linked, parameters=parameters))


def on_new_frames(find_spots: Stage) -> Stage:
    """Fits the background and noise of frames that a known model has not seen, as their spots are found."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        # Skewed noise can be told from a spot only with a guide, which these frames lack so far.
        skew, chain = state.chain.model.noise.skew, with_fixed(state.chain.with_noise(skew=0), state.fixed)
        state = in_order(refit, find_spots)(context, replace(state, chain=chain, learns_camera=False))
        return in_order(rescale, refit)(context, state.with_chain(state.chain.with_noise(skew=skew)))

    return run


def link_loosely(context: Context, state: WarmUpState) -> WarmUpState:
    """Under parameters guessed from the unlinked spots, which neither force nor forbid a link."""
    model, spots = state.chain.model, state.chain.spots
    guesses = model.initial()
    if len(spots) >= 3:
        step = STEP_MARGIN * first_step_variance(spots, model.frames, model.field.area)
        brightness = float(np.mean(spots["brightness"])), float(np.var(spots["brightness"]))
        detections = Detections(len(spots) / model.frames, step, *brightness)
        for part in model.prior_parts:
            guesses |= part.guess(detections)
    free = {name: value for name, value in guesses.items() if name not in state.fixed}
    return state.with_chain(link_spots(state.chain.with_parameters(free), context.rng(state)))


def link_spots(chain: ChainState, rng: np.random.Generator) -> ChainState:
    """Links from the prior alone, before any move can remove a spot for being lonely."""
    model = chain.model
    motion, its_parameters = model.motion.for_first_links(chain.parameters)
    prior = replace(model, motion=motion).prior(chain.parameters | its_parameters)
    window = Window(None, prior, chain.spots, 0, 0, model.frames)
    for seed in rng.integers(SEEDS, size=2).tolist():
        update_links(window, seed)
    spots = window.spots()
    model.motion.start_on_links(spots, model.tracks(spots))
    return replace(chain, spots=spots)
