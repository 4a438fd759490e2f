"""Keeps the spots, their patches and the brightness floor in step with the PSF and the noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pytrack.model.fixed import with_fixed
from pytrack.model.imaging.psf import Psf, overlap
from pytrack.model.prior.brightness import FLOOR
from pytrack.model.state import ChainState
from pytrack.model.tracks import select
from pytrack.warmup.fit_noise import MAX_MISFIT
from pytrack.warmup.stage import Context, WarmUpState

GHOST = 2.2  # sd of a fitted intensity: dimmer spots are deleted
MAX_FLOOR_RISE = 4  # times the noise: how far the misfit of bright spots may raise the brightness floor
BRIGHT_PERCENTILE = 90  # the spot that sets the patches' size


def rescale(context: Context, state: WarmUpState) -> WarmUpState:
    return with_psf(state, state.chain.model.psf, state.chain.parameters["psf_sigma"])


def with_psf(state: WarmUpState, psf: Psf, psf_sigma: float) -> WarmUpState:
    """Sizes the patches and the brightness floor, rescales the spots, and makes them the noise's guide."""
    before = state.chain.profiles[0]
    chain = with_fixed(state.chain.with_model(psf=psf).with_parameters({"psf_sigma": psf_sigma}), state.fixed)
    model, psf_sigma, sharpest = chain.model, chain.parameters["psf_sigma"], chain.profiles[0]
    noise, energy = math.sqrt(model.noise.typical_variance), overlap(sharpest, sharpest)
    intensity = chain.spots["intensity"] * np.float32(overlap(before, sharpest) / energy)
    bright = np.percentile(intensity, BRIGHT_PERCENTILE) if len(intensity) else 10 * noise / math.sqrt(energy)
    typical, intensity_noise = _typical_intensity(intensity), noise * math.sqrt(model.noise.clutter / energy)
    left_by_misfit = min(model.noise.misfit, MAX_MISFIT) * typical / FLOOR
    model = replace(
        model,
        psf=model.psf.with_patches_for(psf_sigma, bright / noise),
        intensity_noise=float(np.clip(left_by_misfit, intensity_noise, MAX_FLOOR_RISE * intensity_noise)),
    )
    spots = chain.spots.copy()
    model.brightness.set_intensity(spots, intensity)
    # Ghosts at the floor would widen the law of brightness, and that would keep them alive for long.
    spots = select(spots, np.flatnonzero(intensity > min(GHOST * model.intensity_noise, typical / 2)))
    model = replace(model, noise=model.noise.with_guide(spots, model.psf.profiles(psf_sigma)))
    return state.with_chain(ChainState(model, chain.parameters, spots))


def _typical_intensity(intensities: NDArray[np.float32]) -> float:
    """Half the light is in brighter spots, however many dim ones there are."""
    ordered = np.sort(intensities[:: len(intensities) // 20_000 + 1].clip(0))
    return (
        float(ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum() / 2)])
        if len(ordered)
        else 0.0
    )
