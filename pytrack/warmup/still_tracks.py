"""The stage that finds still molecules in the mean of many frames, where no single frame shows them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack._core.fitting import find_peaks, fit_positions
from pytrack._core.likelihood import Cache
from pytrack._core.surveys import pixel_sums
from pytrack.model.localisation import localisation_variance
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice, select
from pytrack.warmup.detection import LIKELY_PEAK, SEPARATION, SURE_PEAK
from pytrack.warmup.stage import Context, WarmUpState


def add_still_tracks(context: Context, state: WarmUpState) -> WarmUpState:
    """Where tracks are long, the prior forbids the short one from which a missed molecule's could grow."""
    chain, variances = state.chain, state.chain.model.motion.step_variances(state.chain.parameters)
    if variances.min() >= localisation_variance(chain):
        return state
    still = chain.spots[(chain.spots["state"] == variances.argmin()) & chain.tracks.is_seen]
    if not len(still):
        return state
    typical = still[np.argsort(still["intensity"])[len(still) // 2], None]
    if typical["intensity"][0] > SURE_PEAK * chain.model.intensity_noise:
        return state
    log_odds = math.log(len(still) / (chain.model.frames * chain.model.field.area))  # at any one pixel

    def in_block(cache: Cache, start: int, stop: int) -> Spots:
        found = _unexplained(cache, chain, typical, log_odds)
        found = found[_is_clear(found, chain.spots[frame_slice(chain.spots, start, stop)], chain)]
        tracks = np.tile(found, stop - start)
        tracks["frame"] = np.repeat(np.arange(start, stop), len(found))
        tracks["next"] = np.where(tracks["frame"] + 1 < stop, np.arange(len(tracks)) + len(found), -1)
        return tracks

    added, count = context.map_blocks(chain, in_block), len(chain.spots)
    for tracks in added:
        tracks["next"][tracks["next"] >= 0] += count
        count += len(tracks)
    if count == len(chain.spots):
        return state
    spots = np.concatenate([chain.spots, *added])
    return state.with_chain(replace(chain, spots=select(spots, np.argsort(spots["frame"], kind="stable"))))


def _unexplained(cache: Cache, chain: ChainState, typical: Spots, log_odds: float) -> Spots:
    """The typical spot, at each place where it is more likely than not to lie in all of the frames."""
    summed = Cache(1, *chain.model.shape[1:])
    summed.set_psf(chain.profile)
    summed.weighted[0], summed.weights[0] = pixel_sums(cache, 1)
    peaks = find_peaks(summed, LIKELY_PEAK)
    spots = np.repeat(typical, len(peaks))
    spots["frame"], (spots["x"], spots["y"]) = 0, peaks.T
    summed.add(spots)
    fitted = fit_positions(summed, spots)
    summed.add(spots, -1)
    spots["x"], spots["y"] = fitted.T
    return spots[summed.score(spots) + log_odds > 0]


def _is_clear(found: Spots, known: Spots, chain: ChainState) -> NDArray[np.bool_]:
    """Of the known spots, whose own tracks can grow."""
    places, others = (np.column_stack([each["x"], each["y"]]) for each in (found, known))
    return KDTree(others).query(places)[0] > SEPARATION * math.sqrt(chain.profile["variance"])
