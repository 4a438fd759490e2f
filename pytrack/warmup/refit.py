"""The stage that fits the microscope's parts to the present spots. Sampling leaves those parts frozen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pytrack._core.fitting import highest_peak
from pytrack._core.likelihood import Cache
from pytrack._core.surveys import mean_roughness
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.background import Detail
from pytrack.model.imaging.psf import radial
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.warmup import fit_noise, fit_psf
from pytrack.warmup.fit_background import (
    correct_background,
    correct_levels,
    with_corrections,
    with_levels_corrected,
)
from pytrack.warmup.fit_glare import with_cautious_glare, with_usual_glare
from pytrack.warmup.rescale import rescale, with_psf
from pytrack.warmup.stage import Context, WarmUpState

STALE = 0.02  # sd of a pixel's noise: a background that is this far off moves a spot's score by a tenth
MASK = 4  # times the cautious glare: under it, the background is not a spot's to bend


class Survey(NamedTuple):
    """What one block's residual says."""

    psf: fit_psf.Evidence
    noise: fit_noise.NoiseSample | None
    excess: FloatArray


def refit(context: Context, state: WarmUpState) -> WarmUpState:
    """The background, each frame's noise and the spots' width; while unknown, the noise law and profile."""
    before = refit_background(context, state)
    state = refit_camera(context, before)
    return refit_background(context, state) if _sheds_otherwise(before.chain, state.chain) else state


def _sheds_otherwise(before: ChainState, after: ChainState) -> bool:
    """What a bead sheds beyond its patch is background, so another patch needs another background."""
    is_outlier = after.spots["intensity"] > after.model.brightness.knee
    old, new = (each.model.psf.radii_of(each.spots[is_outlier]) for each in (before, after))
    spots, distances = after.spots[is_outlier][old != new], np.minimum(old, new)[old != new] + 1
    thinning = np.exp(-2.0 * spots["size"])
    shed = spots["intensity"] * thinning * np.abs(radial(after.profile, thinning * distances**2))
    return bool((shed > after.model.noise.typical_variance**0.5).any())


def refit_camera(context: Context, state: WarmUpState) -> WarmUpState:
    chain, model = state.chain.with_noise(tail=0, glare=make_spots()), state.chain.model
    learns_profile = (
        state.learns_camera and state.learns_profile and model.psf.may_vary and "halo" not in state.fixed
    )
    learns_noise = state.learns_camera and model.noise.follows_light

    def survey(cache: Cache, start: int, stop: int) -> Survey:
        return Survey(
            fit_psf.gather(cache, chain, start, stop, learns_profile),
            fit_noise.sample_noise(cache, chain, start, stop) if learns_noise else None,
            mean_roughness(cache),
        )

    surveys = (context.map_blocks if state.learns_camera else context.map_frames)(chain, survey)
    fit = fit_psf.best_psf(chain, [each.psf for each in surveys], set(state.fixed))
    samples = [each.noise for each in surveys if each.noise is not None]
    chain = _with_noise(state, [each.excess for each in surveys], samples)
    state = replace(state, chain=chain, psf_uncertainty=fit.uncertainty)
    return with_psf(state, fit.psf, fit.psf_sigma)


def refit_background(context: Context, state: WarmUpState) -> WarmUpState:
    """Glare keeps bright spots from bending it. The tail's weights follow the pixels, and would bias it."""
    state = rescale(context, state)
    if "background" in state.fixed:
        return state
    # Under a mask, fine detail would be left for false spots to take.
    is_smooth = state.chain.model.background.detail == Detail.NONE
    chain = (
        with_cautious_glare(state.chain, MASK) if is_smooth else with_usual_glare(state.chain, np.zeros(2))
    ).with_noise(tail=0)
    corrections = context.map_blocks(
        chain, lambda cache, start, stop: correct_background(cache, chain, start, not state.learns_lasting)
    )
    return replace(state, chain=with_corrections(state.chain, corrections), fitted_light=_light(chain))


def refit_if_stale(context: Context, state: WarmUpState) -> WarmUpState:
    """With a known camera, the background stands unless light has passed between it and the spots."""
    model = state.chain.model
    moved = abs(_light(state.chain) - state.fitted_light) / (model.frames * model.field.area)
    is_fresh = not state.learns_camera and moved < STALE * model.noise.typical_variance**0.5
    return (refit_camera if is_fresh else refit)(context, state)


def _light(chain: ChainState) -> float:
    return float(chain.spots["intensity"].sum(where=chain.tracks.is_seen, dtype=float))


def refit_frames(context: Context, state: WarmUpState) -> tuple[WarmUpState, float]:
    """Each frame's level, scale and noise, before any spot is known. Also the highest peak that is left."""
    state = rescale(context, state)
    chain, fits_levels = state.chain.with_noise(tail=0), "background" not in state.fixed

    def survey(cache: Cache, start: int, stop: int) -> tuple[Any, FloatArray, float]:
        corrections = correct_levels(cache, chain, start) if fits_levels else None
        return corrections, mean_roughness(cache), highest_peak(cache)

    corrections, excesses, peaks = zip(*context.map_frames(chain, survey), strict=True)
    if fits_levels:
        state = state.with_chain(with_levels_corrected(state.chain, corrections))
    return rescale(context, state.with_chain(_with_noise(state, excesses))), max(peaks)


def learn_lasting(context: Context, state: WarmUpState) -> WarmUpState:
    return replace(state, learns_lasting=True)


def _with_noise(
    state: WarmUpState, excesses: Sequence[FloatArray], samples: Sequence[fit_noise.NoiseSample] = ()
) -> ChainState:
    noise, variance = state.chain.model.noise, state.chain.parameters["noise_variance"]
    excess = np.concatenate(excesses) * noise.inflation
    excess[np.isnan(excess)] = 1
    if samples:
        before, (noise, factor) = noise, fit_noise.refit_law(noise, samples)
        if "gain" not in state.fixed:
            # What the new gain explains of a bright frame's excess must not count again in its variance.
            levels = state.chain.parameters["background"]
            old, new = (1 + each.gain * np.maximum(levels - each.darkest, 0) for each in (before, noise))
            excess *= old / new
        excess *= factor / max(float(np.mean(excess)), 1e-30)
    elif not noise.follows_light:
        noise = replace(noise, typical_variance=max(float(np.mean(variance)), noise.min_variance))
    if "noise_variance" not in state.fixed:
        variance = np.maximum(variance * excess, noise.min_variance)
    return state.chain.with_model(noise=noise).with_parameters({"noise_variance": variance})
