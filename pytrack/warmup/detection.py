"""Stages that find spots greedily, and give them their first links."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pytrack._core.fitting import detect, highest_peak
from pytrack._core.likelihood import Cache
from pytrack._core.spots import join_spots
from pytrack.model.fixed import with_fixed
from pytrack.model.imaging.background import Detail
from pytrack.model.quantiles import median_by_light
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice
from pytrack.sampling.windows import open_block
from pytrack.warmup.fit_glare import fit_glare, with_cautious_glare
from pytrack.warmup.given_tracks import with_given_spots
from pytrack.warmup.haze import swamped_spots
from pytrack.warmup.linking import link_by_known_motion, link_loosely
from pytrack.warmup.refit import refit, refit_camera, refit_frames
from pytrack.warmup.rescale import rescale
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order

# These are all in sd of the matched filter.
BRIGHT_PEAKS = (4000, 1300, 450, 150, 50, 16)
SURE_PEAK, LIKELY_PEAK = 5.5, 4.0
FADED = 3.0  # a spot that a better background leaves with less is dropped
HIDDEN = 2.5  # and so is one that has less under the glare of a brighter one

SEPARATION = 1.8  # spot widths: detection leaves closer pairs to the split moves
MIN_YIELD = 4  # times the peaks that noise gives: a pass that finds fewer would mostly add false spots
STEADY = 0.01  # relative change
MAX_DETECTIONS = 5  # passes for likely peaks


def add_peaks(context: Context, chain: ChainState, *thresholds: float) -> ChainState:
    """A lone spot at each unexplained peak, and a new fit of all spots, in one pass for each threshold."""
    prior = chain.model.prior(chain.parameters)

    def in_block(cache: Cache, start: int, stop: int) -> Spots:
        window = open_block(cache, prior, chain.spots, start, stop)
        for threshold in thresholds:
            context.workers.check_stop()
            detect(window, threshold, SEPARATION)
        return window.spots()

    return replace(chain, spots=join_spots(context.map_frames(chain, in_block)))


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
    highest = max(context.map_frames(state.chain, lambda cache, start, stop: highest_peak(cache)))
    for threshold in _bright_thresholds(state, highest):
        state = rescale(context, find_peaks(threshold)(context, state))
    return state


def _bright_thresholds(state: WarmUpState, highest: float) -> list[int]:
    fits = not (state.learns_camera or state.chain.model.noise.misfit or highest > BRIGHT_PEAKS[-2])
    return [] if fits else [each for each in BRIGHT_PEAKS if each < highest]


find_sure = find_peaks(SURE_PEAK)


def _find_and_refit(context: Context, state: WarmUpState) -> WarmUpState:
    """Twice, or once where a smooth background's refit changes neither the spots' width nor their number."""
    before = find_sure(context, state)
    state = find_sure(context, refit(context, before))
    old, new = (np.r_[len(each.chain.spots), each.chain.profile["variance"]] for each in (before, state))
    is_steady = state.chain.model.background.detail == Detail.NONE and np.allclose(old, new, rtol=STEADY)
    return state if is_steady else refit(context, state)


find_bright_first = in_order(
    find_bright, refit_camera, partial(fit_glare, is_final=False), _find_and_refit, find_sure
)


def find_likely(context: Context, state: WarmUpState) -> WarmUpState:
    """Only where such peaks are mostly true. Bright molecules are all found without them."""
    found = find_peaks(LIKELY_PEAK)(context, state)
    is_worth_it = len(found.chain.spots) - len(state.chain.spots) > MIN_YIELD * noise_peaks(
        state.chain, LIKELY_PEAK
    )
    return replace(found, has_faint_spots=True) if is_worth_it else state


def noise_peaks(chain: ChainState, threshold: float) -> float:
    """How many to expect: the mean Euler characteristic of a smooth Gaussian field's excursions."""
    pixels, roughness = chain.model.frames * chain.model.field.area, 1 / (2 * chain.profile["variance"])
    return float(pixels * roughness * threshold * math.exp(-(threshold**2) / 2) / (2 * math.pi) ** 1.5)


def detect_afresh(context: Context, state: WarmUpState) -> WarmUpState:
    """Under a model whose form is chosen, but whose values are yet to be learned."""
    state = _find_and_refit(context, state)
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
    energies = context.map_frames(
        chain,
        lambda cache, start, stop: cache.overlaps(chain.spots[frame_slice(chain.spots, start, stop)])[1],
    )
    is_seen = (intensity**2 * np.concatenate(energies) > HIDDEN**2) | (chain.spots["lit"] == 0)
    return state.with_chain(chain.keeping(is_seen | (intensity > median_by_light(intensity) / 2)))


def restart(context: Context, state: WarmUpState) -> WarmUpState:
    """Under a known model: any given spots, and the peaks that the spots leave."""
    before = state.chain
    if context.given is not None:
        given = with_given_spots(context, before, context.given)
        # They are fitted before any search, which would take what a rough shape leaves for faint spots.
        state = state.with_chain(with_cautious_glare(add_peaks(context, given, math.inf, math.inf)))
    searches = (find_sure, find_likely) if state.has_faint_spots else (find_sure,)
    linked = in_order(*searches, link_by_known_motion)(context, state).chain
    return measure_glare(context, state.with_chain(replace(linked, parameters=before.parameters)))


def on_new_frames(find_spots: Stage) -> Stage:
    """Fits the background and noise of frames that a known model has not seen, as their spots are found."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        background, chain = state.chain.model.background, with_fixed(state.chain, state.fixed)
        # Any pattern would take in some of the spots' light if it came before them, and haze most of it.
        state = replace(state, chain=chain.with_background(haze_width=math.inf), learns_camera=False)
        # The brightest spots are often pairs, so they would widen the profile.
        held = replace(state, fixed=state.fixed | {"psf_sigma": chain.parameters["psf_sigma"]})
        held, highest = refit_frames(context, held)
        if _bright_thresholds(held, highest):  # such spots have passed for noise
            held = refit_camera(context, find_bright(context, held))
        state = replace(find_spots(context, held), fixed=state.fixed)
        if not background.has_haze:
            return rescale(context, state)
        chain = state.chain.keeping(~swamped_spots(state.chain))
        return refit(context, state.with_chain(chain.with_background(haze_width=background.haze_width)))

    return run
