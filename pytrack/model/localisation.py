"""How well one frame's pixels place a spot."""

from __future__ import annotations

import numpy as np

from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.psf import peaks
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots


def localisation_variance(state: ChainState) -> float:
    """Of one coordinate of the median spot, from one frame, in px²."""
    spots = state.spots[:: len(state.spots) // 5000 + 1]
    return float(np.median(localisation_variances(state, spots))) if len(spots) else 0.0


def localisation_variances(state: ChainState, spots: Spots) -> FloatArray:
    """Roughly the Cramér-Rao bound."""
    noise, peak = state.model.noise, np.abs(peaks(spots, state.profile))
    variance = noise.typical_variance + state.variance_per_count * 0.4 * peak
    variance += (noise.near_glare * 0.4 * peak) ** 2
    return variance / (np.pi / 2 * peak**2 + 1e-30)
