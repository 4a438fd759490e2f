"""The stage that hands the tracks under the user's least intensity to the background."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pytrack._core.spots import number_tracks
from pytrack.model.tracks import copy_spots
from pytrack.warmup.stage import Context, WarmUpState


def freeze_dim_tracks(context: Context, state: WarmUpState) -> WarmUpState:
    """They were fitted like any others. Left in the residual, they would pass for brighter spots."""
    chain, least = state.chain, context.min_intensity
    if least <= chain.model.brightness.floor:
        return state
    track = number_tracks(chain.spots["next"])
    is_dim = (np.bincount(track, chain.spots["intensity"]) < least * np.bincount(track))[track]
    brightness = replace(chain.model.brightness, min_intensity=least)
    chain = (
        chain.keeping(~is_dim)
        .with_background(spots=chain.keeping(is_dim).spots)
        .with_model(brightness=brightness)
    )
    spots = copy_spots(chain.spots)
    brightness.set_intensity(spots, spots["intensity"].copy())
    return state.with_robust_brightness(replace(chain, spots=spots))
