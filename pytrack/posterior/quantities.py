"""The numbers that are recorded from each draw, with motion states in order of speed."""

from __future__ import annotations

from typing import Any

import numpy as np

from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import sum_squares
from pytrack.model.diffusion import blur_corrected_diffusion
from pytrack.model.quantiles import median_by_light
from pytrack.model.tracks import Tracks
from pytrack.sampling.rounds import Draw


def quantities(draw: Draw, duty_cycle: float, localisation: float) -> dict[str, float]:
    model, parameters, tracks = draw.state.model, draw.state.parameters, draw.tracks
    values: dict[str, Any] = {
        "spots": np.count_nonzero(tracks.is_seen),
        "spots_weighted": _weighted_count(tracks),
        "tracks": np.count_nonzero(np.bincount(number_tracks(tracks["next"])[tracks.is_seen])),
        "log_density": draw.log_density,
    }
    values |= {name: value for name, value in parameters.items() if np.ndim(value) == 0}
    if model.samples_frames:
        values |= {name: parameters[name].mean() for name in ("background", "noise_variance")}
    values |= model.motion.quantities(
        tracks, parameters, lambda variance: blur_corrected_diffusion(variance, localisation, duty_cycle)
    )
    return {name: float(value) for name, value in values.items()}


def _weighted_count(tracks: Tracks) -> float:
    """Spots that stand out less than half as far as the typical one count by their share of that evidence."""
    scores = (tracks["intensity"] * np.exp(-tracks["size"]))[tracks.is_seen]
    return sum_squares(np.minimum(2 * scores / median_by_light(scores), 1))
