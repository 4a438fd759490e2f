"""Keeps the spots, their patches and the law of brightness in step with the PSF and the noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack.model.conjugate import FloatArray
from pytrack.model.fixed import with_fixed
from pytrack.model.imaging.psf import PATCH_SIZES, Psf, overlap, patch_sizes
from pytrack.model.model import Model
from pytrack.model.prior.shapes import log_aspect
from pytrack.model.quantiles import median, quantile
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, copy_spots, select
from pytrack.warmup.stage import Context, WarmUpState

BRIGHT_QUANTILE = 0.9  # the spot that sets the patches' size
RIM_WIDTHS = (1.5, 3.5)  # of a spot: the least and the most
GHOST = 2.2  # sd of a fitted intensity
SAMPLED_SPOTS = 20_000


def rescale(context: Context, state: WarmUpState) -> WarmUpState:
    return with_psf(state, state.chain.model.psf, state.chain.parameters["psf_sigma"])


def drop_ghosts(context: Context, state: WarmUpState) -> WarmUpState:
    """The paper's intensity has no floor, so a track of none would last, and widen the law of births."""
    spots = state.chain.spots
    kept = np.flatnonzero(spots["intensity"] > GHOST * state.chain.model.intensity_noise)
    return state.with_chain(replace(state.chain, spots=select(spots, kept)))


def with_psf(state: WarmUpState, psf: Psf, psf_sigma: float) -> WarmUpState:
    """Sizes the patches and the brightness floor, rescales the spots, and makes them the noise's guide."""
    before = state.chain.profile
    chain = with_fixed(state.chain.with_model(psf=psf).with_parameters({"psf_sigma": psf_sigma}), state.fixed)
    model, psf_sigma, profile = chain.model, chain.parameters["psf_sigma"], chain.profile
    noise, energy = math.sqrt(model.noise.typical_variance), overlap(profile, profile)
    spots, intensity_noise = copy_spots(chain.spots), noise / math.sqrt(energy)
    # An outlier's own pixels tell its width. A change of 1% would leave enough light for a second spot.
    keeps_width = (spots["intensity"] > model.brightness.knee) & model.has_shapes
    as_wide = model.psf.profile(state.chain.parameters["psf_sigma"])
    if_kept = np.float32(overlap(before, as_wide) / overlap(as_wide, as_wide))
    spots["intensity"] *= np.where(keeps_width, if_kept, np.float32(overlap(before, profile) / energy))
    spots["size"][keeps_width] += math.log(as_wide["variance"] / profile["variance"]) / 2
    sample = spots[:: len(spots) // SAMPLED_SPOTS + 1]
    model = replace(
        model,
        psf=model.psf.with_patches_for(psf_sigma, _bright(sample, 10 * intensity_noise) / noise),
        brightness=model.brightness.scaled_to(intensity_noise, sample["intensity"]),
    )
    # A molecule outside that still shows needs a place, or a false, faint one nearer the edge stands for it.
    if (rim := _rim(model, sample, psf_sigma)) > model.field.rim and model.psf.may_vary:
        model = replace(model, field=replace(model.field, rim=rim))
    model.brightness.set_intensity(spots, spots["intensity"].copy())
    model = replace(model, noise=model.noise.with_guide(spots, model.psf.profile(psf_sigma)))
    return state.with_chain(ChainState(model, chain.parameters, spots))


def _rim(model: Model, spots: Spots, psf_sigma: float) -> int:
    if not len(spots):
        return round(RIM_WIDTHS[0] * psf_sigma)
    widths = model.psf.widths(psf_sigma, spots) * np.exp(log_aspect(spots) / 2)
    scores = np.maximum(spots["intensity"] / model.intensity_noise, 1)
    return round(quantile(widths * np.sqrt(2 * np.log(scores)).clip(*RIM_WIDTHS), 0.75) - 0.5)


def _bright(spots: Spots, default: float) -> FloatArray:
    """The intensity that each size of patch must hold. Large objects are often the brightest."""
    intensity, sizes = spots["intensity"], patch_sizes(spots)
    bright = np.full(PATCH_SIZES, quantile(intensity, BRIGHT_QUANTILE) if len(spots) else default)
    for size in np.unique(sizes):
        bright[size:] = max(bright[size], median(intensity[abs(sizes - size) <= 1]))
    return bright
