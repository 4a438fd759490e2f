"""The stage that fits the microscope's parts to the present spots. Sampling leaves those parts frozen."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.state import ChainState
from pytrack.warmup import fit_noise, fit_psf
from pytrack.warmup.fit_background import Correction, correct_background, with_corrections
from pytrack.warmup.rescale import with_psf
from pytrack.warmup.stage import Context, WarmUpState


class Survey(NamedTuple):
    """What one block's residual says."""

    profile_gains: FloatArray
    correction: Correction
    noise: fit_noise.NoiseSample | None
    totals: FloatArray


def refit(context: Context, state: WarmUpState, *, may_skew: bool = True) -> WarmUpState:
    """The background, each frame's noise and the spot's width; while unknown, the noise law and the halo."""
    chain, model = state.chain, state.chain.model
    learns_halo = state.learns_camera and "halo" in model.declared and "halo" not in state.fixed
    learns_noise = state.learns_camera and model.noise.follows_light
    trials = fit_psf.ProfileTrials(model.psf, chain.parameters["psf_sigma"], learns_halo)

    def survey(cache: Cache, start: int, stop: int) -> Survey:
        return Survey(
            trials.gains(cache, fit_psf.trusted_spots(chain, start, stop)),
            correct_background(cache, model, start, stop),
            fit_noise.sample_noise(cache, chain, start, stop) if learns_noise else None,
            cache.totals(),
        )

    surveys = context.map_blocks(chain, survey)
    if "background" not in state.fixed:
        state = state.with_chain(with_corrections(chain, [each.correction for each in surveys]))
    gains = np.sum([each.profile_gains for each in surveys], axis=0)
    fit = trials.best(gains, len(chain.spots), "psf_sigma" not in state.fixed)
    state = replace(state, chain=_with_noise(state, surveys, may_skew), psf_uncertainty=fit.uncertainty)
    return with_psf(state, fit.psf, fit.psf_sigma)


def _with_noise(state: WarmUpState, surveys: list[Survey], may_skew: bool) -> ChainState:
    noise, variance = state.chain.model.noise, state.chain.parameters["noise_variance"]
    count, weight, weighted, squares = np.concatenate([survey.totals for survey in surveys]).T
    squares = squares - weighted**2 / np.maximum(weight, 1e-300)  # less the level's correction
    excess = np.where(count > 1, noise.inflation * squares / np.maximum(count, 1), 1)
    if samples := [survey.noise for survey in surveys if survey.noise is not None]:
        noise, factor = fit_noise.refit_law(noise, samples, may_skew)
        noise = replace(noise, misfit=max(noise.misfit, state.min_misfit))
        excess *= factor / max(float(np.mean(excess)), 1e-30)
    elif not noise.follows_light and weight.any():
        noise = replace(noise, typical_variance=max(count.sum() / weight.sum(), noise.min_variance))
    if "noise_variance" not in state.fixed:
        variance = np.maximum(variance * excess, noise.min_variance)
    return state.chain.with_model(noise=noise).with_parameters({"noise_variance": variance})
