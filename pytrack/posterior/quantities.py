"""The numbers that are recorded from each draw, with motion states in order of speed."""

from __future__ import annotations

from typing import Any

import numpy as np

from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray
from pytrack.model.diffusion import blur_corrected_diffusion
from pytrack.model.prior.motion import random_steps
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.sampling.rounds import Draw

MAX_SHOWN_DUTY = 2  # frames: compression smears motion further than any exposure
ENOUGH_PAIRS = 2000  # of successive steps: with more, only the best-placed third is used
MIN_BLUR_EXCESS = 1.1  # of D from two steps over D from one


def localisation_variance(state: ChainState) -> float:
    """Of one coordinate of the median spot, from one frame, in px²."""
    spots = state.spots[:: len(state.spots) // 5000 + 1]
    return float(np.median(_localisation_variances(state, spots))) if len(spots) else 0.0


def _localisation_variances(state: ChainState, spots: Spots) -> FloatArray:
    """Roughly the Cramér-Rao bound."""
    noise, profiles = state.model.noise, state.profiles
    core_variance = profiles["core_variance"][spots["blur"]]
    peak = np.abs(spots["intensity"]) * (1 - profiles[0]["halo"]) / (2 * np.pi * core_variance)
    variance = noise.typical_variance + noise.variance_per_count(state.parameters) * 0.4 * peak
    variance += (noise.misfit * 0.4 * peak) ** 2
    return variance / (np.pi / 2 * peak**2 + 1e-30)


def shown_duty_cycle(state: ChainState, stated: float) -> float:
    """The stated duty cycle, unless successive steps are clearly more alike than its blur would make them.

    Video compression and a wrong flag both do that, and would otherwise lower D by up to a third. It shows
    in the best-placed spots: the steps of faint ones come mostly from the prior, which has no such likeness.
    """
    tracks = state.tracks()
    steps = np.zeros((2, len(state.spots) + 1))
    steps[:, tracks.earlier] = random_steps(tracks, state.parameters) * tracks.is_observed_step
    first, second = steps[:, tracks.earlier], steps[:, tracks.later]
    paired = first.any(axis=0) & second.any(axis=0)
    if not state.model.motion.is_diffusive or np.count_nonzero(paired) < 100:
        return stated
    variances = _localisation_variances(state, state.spots)
    track = number_tracks(tracks["next"])
    typical = (np.bincount(track, np.log(variances)) / np.bincount(track))[track[tracks.later]]
    paired &= typical <= np.sort(typical[paired])[: max(np.count_nonzero(paired) // 3, ENOUGH_PAIRS)][-1]
    localisation = float(np.median(variances[tracks.later][paired]))
    first, second = (
        each[:, paired] - each[:, paired].mean(axis=1, keepdims=True) for each in (first, second)
    )
    variance, products = np.mean(first**2 + second**2) / 2, first * second
    surely = (variance + 2 * (products.mean() - 4 * products.std() / np.sqrt(products.size))) / 2
    duties = np.linspace(stated, MAX_SHOWN_DUTY, 21)
    corrected = np.array([blur_corrected_diffusion(variance, localisation, duty) for duty in duties])
    if surely < MIN_BLUR_EXCESS * corrected[0]:
        return stated
    return float(np.interp(variance / 2 + products.mean(), corrected, duties))


def quantities(draw: Draw, duty_cycle: float, localisation: float) -> dict[str, float]:
    model, parameters, tracks = draw.state.model, draw.state.parameters, draw.tracks
    values: dict[str, Any] = {
        "spots": np.count_nonzero(tracks.is_seen),
        "tracks": len(tracks.births),
        "log_density": draw.log_density,
    }
    values |= {name: value for name, value in parameters.items() if np.ndim(value) == 0}
    if model.samples_frames:
        values |= {name: parameters[name].mean() for name in ("background", "noise_variance")}
    values |= model.motion.quantities(
        tracks, parameters, lambda variance: blur_corrected_diffusion(variance, localisation, duty_cycle)
    )
    return {name: float(value) for name, value in values.items()}
