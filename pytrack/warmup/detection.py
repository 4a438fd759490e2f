"""Stages that find spots greedily, and give them their first links."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pytrack._core.fitting import detect, highest_peak
from pytrack._core.likelihood import Cache
from pytrack._core.links import update_links
from pytrack._core.window import Window
from pytrack.model.fixed import with_fixed
from pytrack.model.part import Detections
from pytrack.model.prior.shapes import SHAPE_PARAMETERS
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice
from pytrack.sampling.sweep import SEEDS
from pytrack.sampling.windows import join_windows, open_block
from pytrack.warmup.fit_glare import fit_glare, with_cautious_glare
from pytrack.warmup.fit_motion import first_step_variance
from pytrack.warmup.given_tracks import with_given_spots
from pytrack.warmup.haze import swamped_spots
from pytrack.warmup.image_statistics import robust_sd
from pytrack.warmup.refit import refit, refit_camera, refit_levels
from pytrack.warmup.rescale import rescale
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order

# These are all in sd of the matched filter.
BRIGHT_PEAKS = (4000, 1300, 450, 150, 50, 16)
SURE_PEAK, LIKELY_PEAK = 5.5, 4.0
FADED = 3.0  # a spot that a better background leaves with less is dropped
HIDDEN = 2.5  # and so is one that has less under the glare of a brighter one

SEPARATION = 1.8  # spot widths: detection leaves closer pairs to the split moves
MIN_YIELD = 4  # times the peaks that noise gives: a pass that finds fewer would mostly add false spots
MAX_DETECTIONS = 5  # passes for likely peaks
STEP_MARGIN = 1.5  # on the first step variance, since a link that is not tried is not learned from


def add_peaks(context: Context, chain: ChainState, *thresholds: float) -> ChainState:
    """A lone spot at each unexplained peak, and a new fit of all spots, in one pass for each threshold."""
    prior = chain.model.prior(chain.parameters)

    def in_block(cache: Cache, start: int, stop: int) -> Spots:
        window = open_block(cache, prior, chain.spots, start, stop)
        for threshold in thresholds:
            context.workers.check_stop()
            detect(window, threshold, SEPARATION)
        return window.spots()

    return replace(chain, spots=join_windows(context.map_blocks(chain, in_block)))


def find_peaks(*thresholds: float) -> Stage:
    """The spots found hide what lies in their glare from the next search."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        chain = add_peaks(context, state.chain, *thresholds)
        scores = chain.spots["intensity"] * np.exp(-chain.spots["size"]) / chain.model.intensity_noise
        is_linked = np.bincount(chain.spots["next"] + 1, minlength=len(scores) + 1)[1:] + (
            chain.spots["next"] >= 0
        )
        return state.with_chain(with_cautious_glare(chain.keeping((scores > FADED) | (is_linked > 0))))

    return run


def find_bright(context: Context, state: WarmUpState) -> WarmUpState:
    """From the brightest down, so that no ring or tail of one is taken for a spot."""
    highest = max(context.map_blocks(state.chain, lambda cache, start, stop: highest_peak(cache)))
    for threshold in (each for each in BRIGHT_PEAKS if each < highest):
        state = rescale(context, find_peaks(threshold)(context, state))
    return state


find_sure = find_peaks(SURE_PEAK)
find_bright_first = in_order(
    find_bright,
    refit_camera,
    partial(fit_glare, is_final=False),
    find_sure,
    refit,
    find_sure,
    refit,
    find_sure,
)


def find_likely(context: Context, state: WarmUpState) -> WarmUpState:
    """Only where such peaks are mostly true. Bright molecules are all found without them."""
    found = find_peaks(LIKELY_PEAK)(context, state)
    is_worth_it = len(found.chain.spots) - len(state.chain.spots) > MIN_YIELD * noise_peaks(
        state.chain, LIKELY_PEAK
    )
    return found if is_worth_it else state


def noise_peaks(chain: ChainState, threshold: float) -> float:
    """How many to expect: the mean Euler characteristic of a smooth Gaussian field's excursions."""
    pixels, roughness = chain.model.frames * chain.model.field.area, 1 / (2 * chain.profile["variance"])
    return float(pixels * roughness * threshold * math.exp(-(threshold**2) / 2) / (2 * math.pi) ** 1.5)


def detect_afresh(context: Context, state: WarmUpState) -> WarmUpState:
    """Under a model whose form is chosen, but whose values are yet to be learned."""
    state = in_order(find_sure, refit, find_sure, refit)(context, state)
    for _ in range(MAX_DETECTIONS):
        # In a crowd, each pass lowers the background and the noise, which brings out more peaks.
        known, state = len(state.chain.spots), find_likely(context, state)
        if len(state.chain.spots) > known:
            state = refit(context, state)
        if len(state.chain.spots) < 1.2 * known + 20:
            break
    return in_order(link_loosely, measure_glare)(context, state)


def measure_glare(context: Context, state: WarmUpState) -> WarmUpState:
    """Also drops the faint spots that were found in a misfit which the glare now covers."""
    state = fit_glare(context, state)
    chain, intensity = state.chain, state.chain.spots["intensity"]
    if not len(chain.model.noise.glare):
        return state
    energies = context.map_blocks(
        chain,
        lambda cache, start, stop: cache.overlaps(chain.spots[frame_slice(chain.spots, start, stop)])[1],
    )
    ordered = np.sort(intensity)
    typical = ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum(dtype=float) / 2)]  # by light
    is_seen = (intensity**2 * np.concatenate(energies) > HIDDEN**2) | (chain.spots["lit"] == 0)
    return state.with_chain(chain.keeping(is_seen | (intensity > typical / 2)))


def restart(context: Context, state: WarmUpState) -> WarmUpState:
    """Under a known model: any given spots, and the peaks that the spots leave."""
    before = state.chain
    if context.given is not None:
        state = state.with_chain(with_cautious_glare(with_given_spots(context, before, context.given)))
    # Fitted intensities scatter more than drawn ones, so the first links take a looser prior.
    linked = in_order(find_sure, find_likely, link_loosely)(context, state).chain
    parameters = before.model.motion.after_first_links(before.parameters, linked.parameters)
    return measure_glare(context, state.with_chain(replace(linked, parameters=parameters)))


def on_new_frames(find_spots: Stage) -> Stage:
    """Fits the background and noise of frames that a known model has not seen, as their spots are found."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        background, chain = state.chain.model.background, with_fixed(state.chain, state.fixed)
        # Any pattern would take in some of the spots' light if it came before them, and haze most of it.
        state = replace(state, chain=chain.with_background(haze_width=math.inf), learns_camera=False)
        # The brightest spots are often pairs, so they would widen the profile.
        held = replace(state, fixed=state.fixed | {"psf_sigma": chain.parameters["psf_sigma"]})
        state = replace(
            in_order(refit_levels, find_bright, refit_camera, find_spots)(context, held), fixed=state.fixed
        )
        if not background.has_haze:
            return rescale(context, state)
        chain = state.chain.keeping(~swamped_spots(state.chain))
        return refit(context, state.with_chain(chain.with_background(haze_width=background.haze_width)))

    return run


def link_loosely(context: Context, state: WarmUpState) -> WarmUpState:
    """Under parameters guessed from the unlinked spots, which neither force nor forbid a link."""
    model, spots = state.chain.model, state.chain.spots
    guesses = {name: value for name, value in model.initial().items() if name not in SHAPE_PARAMETERS}
    if len(spots) >= 3:
        step = STEP_MARGIN * first_step_variance(spots, model.frames, model.field.area)
        brightness = float(np.median(spots["brightness"])), robust_sd(spots["brightness"]) ** 2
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
