"""Reads the sweep's tuning off the present spots."""

from __future__ import annotations

import math

import numpy as np

from pytrack.model.imaging.psf import patch_sizes
from pytrack.sampling.sweep import Tuning
from pytrack.warmup.fit_psf import MAX_UNCERTAINTY
from pytrack.warmup.stage import Context, WarmUpState

PSF_STEP = 1.7  # posterior sd: near the best step of a random walk in one dimension
CROWDED = 0.08  # neighbours within two widths of a spot
MAX_OVERLAPS = 0.45  # caps the effort in a crowd
SAMPLED_SPOTS = 1000


def tuning_of(state: WarmUpState) -> Tuning:
    chain, model = state.chain, state.chain.model
    psf_step = PSF_STEP * state.psf_uncertainty if state.psf_uncertainty < MAX_UNCERTAINTY else 0.0
    density = len(chain.spots) / (model.frames * model.field.area)
    spots = chain.spots[:: len(chain.spots) // SAMPLED_SPOTS + 1]
    if not len(spots):
        return Tuning(density, psf_step)
    dim = float(np.sort(spots["intensity"])[len(spots) // 4]) / model.intensity_noise
    variance = float(chain.profile["variance"] * np.exp(2 * spots["size"]).mean())
    overlaps = min(density * 4 * math.pi * variance, MAX_OVERLAPS)
    return Tuning(density, psf_step, max(dim, 1), overlaps, int(patch_sizes(spots).max()) + 1)


def is_crowded(context: Context, state: WarmUpState) -> bool:
    return tuning_of(state).overlaps > CROWDED
