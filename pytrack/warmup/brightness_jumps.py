"""The stage that lets a molecule's brightness jump, as when one of its dyes bleaches or its FRET changes.

Without jumps, such a molecule is cut into pieces or gets a second spot. With them, two that meet pass more
easily for one. So they are admitted only where the movie shows them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from pytrack.model.neighbours import stacked
from pytrack.model.prior.brightness import MAD_TO_SD, MAX_MEMORY
from pytrack.model.quantiles import median
from pytrack.model.state import ChainState
from pytrack.warmup.fit_shapes import lone_spots
from pytrack.warmup.stage import Context, WarmUpState

# Spot widths: within which spots count as one, it is sought in the next frame, and no other may lie.
SAME, NEXT, CLEAR = 1.5, 2.5, 4.0
EDGE = 2.0  # spot widths: nearer to it, a spot's light is poorly known
MIN_CHANGE, MIN_SCORE = 0.35, 4.0  # of a jump: in log intensity, and in sd of the usual change
SAME_SIZE = 0.1  # in log width
MIN_JUMPS, MIN_SHARE = 5, 0.01
FIRST_SHARE = 0.02


def judge_jumps(context: Context, state: WarmUpState) -> WarmUpState:
    chain, share = state.chain, state.chain.parameters["brightness_jumps"]
    if "brightness_jumps" in state.fixed or _shows_jumps(chain) == bool(share):
        return state
    values = {"brightness_jumps": 0.0 if share else FIRST_SHARE}
    if not (share or "brightness_memory" in state.fixed):
        values["brightness_memory"] = MAX_MEMORY  # a level lasts from one jump to the next
    return state.with_chain(chain.with_parameters(values))


def _shows_jumps(chain: ChainState) -> bool:
    """In the light at lone places, whichever tracks the sampler has given it to."""
    spots = chain.spots[chain.spots["lit"] > 0]
    if not len(spots):
        return False
    unit = math.sqrt(chain.profile["variance"]) * math.exp(median(spots["size"]))
    here, ahead = (stacked(spots["x"], spots["y"], spots["frame"] + each, CLEAR * unit) for each in (0, 1))
    distances, rows = KDTree(here).query(here, 4, distance_upper_bound=CLEAR * unit)
    is_same = distances < SAME * unit
    light = (np.append(spots["intensity"], 0)[rows] * is_same).sum(axis=1)
    is_inner = chain.model.field.to_border(spots["x"], spots["y"]) > EDGE * unit
    is_lone = (np.isinf(distances) | is_same).all(axis=1) & is_inner
    lone = np.flatnonzero(is_lone & (2 * spots["intensity"] > light))
    starts = lone[spots["frame"][lone] < chain.model.frames - 1]
    steps, ends = KDTree(here[lone]).query(ahead[starts], distance_upper_bound=NEXT * unit)
    goes_on = np.isfinite(steps)
    if not goes_on.any():
        return False
    earlier, later = starts[goes_on], lone[ends[goes_on]]
    changes = np.abs(np.log(light[later] / light[earlier]))
    errors = chain.model.intensity_noise * np.exp(spots["size"]) / light
    usual = np.maximum(MAD_TO_SD * median(changes), np.hypot(errors[earlier], errors[later]))
    is_jump = changes > np.maximum(MIN_CHANGE, MIN_SCORE * usual)
    # A level lasts, where a passer-by or a poor fit adds light for a frame.
    is_between = np.isin(earlier, later) & np.isin(later, earlier)
    lasts = np.isin(earlier, later[~is_jump]) & np.isin(later, earlier[~is_jump])
    lasts &= np.abs(spots["size"][later] - spots["size"][earlier]) < SAME_SIZE  # or two have fused, or parted
    # The light of a fused pair also jumps, when one of the two comes or goes.
    by_chance = (1 - lone_spots(chain).share) * (1 - goes_on.mean())
    return bool((is_jump & lasts).sum() >= max(MIN_JUMPS, max(MIN_SHARE, by_chance) * is_between.sum()))
