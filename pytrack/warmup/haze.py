"""The stage that gives the background a quick part for haze: the light of molecules far from the focus."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import SIZE_RANGE, SIZE_STEP
from pytrack.model.prior.shapes import Blur
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, select
from pytrack.warmup.refit import refit
from pytrack.warmup.stage import Context, WarmUpState

MIN_BLUR = 1.5  # times the sharpest width: a sharper spot is never haze
STANDS_OUT = 8  # sd of noise and haze together
MIN_HAZE_SHARE = 0.05  # of the spots
SPREAD_MARGIN = 1.5  # on the variance of log brightness that the median spots show
FREQUENCIES = np.linspace(0.02, 3, 60)  # radians for each width of the sharpest spot


def admit_haze(context: Context, state: WarmUpState) -> WarmUpState:
    chain = state.chain
    if not chain.model.background.patterns or chain.model.levels == 1 or not len(chain.spots):
        return state
    is_haze = swamped_spots(chain)
    if is_haze.mean() < MIN_HAZE_SHARE:
        return state
    spots = select(chain.spots, np.flatnonzero(~is_haze))
    if not state.fixed.keys() & {"birth_blur", "blur_switching"}:
        chain = with_levels(chain, _levels_needed(spots, chain.model.levels))
        spots["blur"] = np.minimum(spots["blur"], chain.model.levels - 1)
    chain = replace(chain, spots=spots).with_background(haze_width=MIN_BLUR * chain.parameters["psf_sigma"])
    return refit(context, state.with_chain(chain))


def bound_brightness(context: Context, state: WarmUpState) -> WarmUpState:
    """What the pattern leaves of a haze would pass for faint spots, each of which lets in more."""
    chain = state.chain
    robust = chain.model.background.has_haze and chain.model.brightness.robust(chain.tracks, chain.parameters)
    if not robust:
        return state
    most = SPREAD_MARGIN * robust["birth_brightness_variance"]
    return state.with_chain(
        chain.with_model(brightness=replace(chain.model.brightness, max_birth_variance=most))
    )


def with_levels(chain: ChainState, levels: int) -> ChainState:
    return chain.with_model(levels=levels).with_parameters(Blur(levels).initial())


def _levels_needed(spots: Spots, most: int) -> int:
    """Any wider spot would be the background's rival, and the two would keep each other."""
    widest = np.quantile(spots["blur"], 1 - MIN_HAZE_SHARE / 2) if len(spots) else 0
    return min(max(int(widest), math.ceil(math.log(MIN_BLUR) / SIZE_STEP)) + 1, most)


def swamped_spots(chain: ChainState) -> NDArray[np.bool_]:
    """The blurred spots that do not stand out from a Gaussian field with the power of all such spots.

    All start as haze. Each that is taken out lowers that power, so a few large objects leave none.
    """
    spots, model = chain.spots, chain.model
    sizes, group = np.unique(np.round(spots["size"].clip(*SIZE_RANGE), 1), return_inverse=True)
    spectra = np.exp(-np.outer(np.exp(2.0 * sizes), FREQUENCIES**2))
    powers = spots["lit"] * spots["intensity"].astype(float) ** 2 / model.noise.typical_variance
    squared_scores = powers / (4 * math.pi * chain.profile["variance"] * np.exp(2 * spots["size"]))
    is_haze = spots["size"] > math.log(MIN_BLUR)
    while True:
        haze = np.bincount(group, powers * is_haze, len(sizes)) @ spectra / (model.frames * model.field.area)
        left = (spectra @ (FREQUENCIES / (1 + haze)) / (spectra @ FREQUENCIES))[group]
        stays = is_haze & (left * squared_scores < STANDS_OUT**2)
        if stays.sum() == is_haze.sum():
            return is_haze
        is_haze = stays
