"""Stages that give the background structure as fine as a spot, in a movie that has some.

The residual's dark side says whether there is any, and how far a still object must stand out to be more.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from pytrack._core.filters import gaussian_filter
from pytrack._core.likelihood import Cache
from pytrack._core.spots import number_tracks
from pytrack.model.imaging.background import Detail
from pytrack.model.imaging.cosines import Images
from pytrack.model.imaging.noise import MAX_NEAR_GLARE
from pytrack.model.imaging.psf import peaks, render
from pytrack.model.model import NO_CROWDING
from pytrack.model.neighbours import stacked
from pytrack.model.quantiles import median_by_light
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice, make_spots
from pytrack.sampling.windows import lay_blocks
from pytrack.warmup.darkness import dark_scores, darkness
from pytrack.warmup.detection import SURE_PEAK, add_peaks, find_bright, find_sure
from pytrack.warmup.fit_background import SLOW_FRAMES
from pytrack.warmup.fit_glare import CAUTIOUS, GROSS_MISFIT, with_cautious_glare, with_usual_glare
from pytrack.warmup.refit import learn_lasting, refit, refit_background
from pytrack.warmup.rescale import rescale, with_psf
from pytrack.warmup.settling import settle_round
from pytrack.warmup.stage import Context, Stage, WarmUpState

MAX_DARKNESS = {Detail.LASTING: 2.0, Detail.SLOW: 1.4}  # movies with no such structure reach 1.7 and 1.3
PLAIN_DARKNESS = 3
DARK_BLOCKS = 6  # along a movie, in which it is measured
# Times the rms curvature of dark blobs. The sharpest of a thousand in a Gaussian field reaches about 9.
STANDS_OUT = 12
DARKEST_BLOB = 4  # times the 97th percentile of their squared curvature
MIN_ROUNDNESS = 0.35  # a blob's lesser curvature over its greater: a fibre or an edge has none
MOSTLY = 0.6  # of a track's spots: if so many stand out, all do
MOVING, DIRT = 0.7, 0.15  # spot widths from its track's centre; share of the signal of spots that move so far
FRINGE = 0.75  # of an outlier's intensity
PARTING_ROUNDS = 2
PASSING = 0.4  # a spot with less of its peak in the mean image is no lasting structure
BESIDE, SURROUNDINGS = 2.5, 8  # spot widths


def spans(frames: int, detail: Detail) -> list[slice]:
    """The runs of a block's frames over which structure of this kind stands still."""
    count = 1 + frames // SLOW_FRAMES if detail == Detail.SLOW else 1
    return [slice(frames * k // count, frames * (k + 1) // count) for k in range(count)]


def look_for_detail(detail: Detail, find_tracks: Stage) -> Stage:
    """If the residual is dark in places, admits the detail and finds the tracks again."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        if not _needs(context, state.chain, detail):
            return state
        # A lesser misfit may be the structure's, and have kept pairs from parting.
        if state.chain.model.noise.misfit < GROSS_MISFIT:
            state = state.with_chain(_without_misfit(state.chain))
            for _ in range(PARTING_ROUNDS):
                state = settle_round(context, state)
        state = _admit(context, state, detail)
        # False spots have had their say in the profile, the misfit and the haze.
        state = state.with_chain(_without_misfit(state.chain).with_background(haze_width=math.inf))
        return find_tracks(context, _with_first_psf(state))

    return run


def is_swamped(context: Context, state: WarmUpState) -> bool:
    """Whether the first spots fit so badly, on so rough a ground, that sampling would only add false ones."""
    chain = state.chain
    if chain.model.noise.misfit < GROSS_MISFIT or not chain.model.background.patterns:
        return False
    return _darkness(context, chain, Detail.LASTING) > PLAIN_DARKNESS


def _with_first_psf(state: WarmUpState) -> WarmUpState:
    return with_psf(state, state.chain.model.psf.with_halo(0), state.first_sigma)


def _without_misfit(chain: ChainState) -> ChainState:
    return chain.with_noise(misfit=0, far_misfit=0, glare=make_spots()).with_model(crowding=NO_CROWDING)


def look_again(detail: Detail, find_spots: Stage) -> Stage:
    """In the whole movie, since a pilot's few frames can hide what a whole block shows."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        background = state.chain.model.background
        is_next = background.detail == detail - 1 or (background.has_haze and background.detail < detail)
        if not (is_next and _needs(context, state.chain, detail)):
            return state
        return find_spots(context, state.with_chain(state.chain.with_background(detail=detail)))

    return run


def _needs(context: Context, chain: ChainState, detail: Detail) -> bool:
    background = chain.model.background
    if not background.patterns or (detail == Detail.SLOW and background.block_frames < 2 * SLOW_FRAMES):
        return False
    # The molecules in a haze stay for a while, and would otherwise become ever more false spots.
    if detail == Detail.SLOW and background.has_haze:
        return True
    # False spots on structure that moves fit badly, and their glare covers much of its dark side.
    is_covered = background.detail == Detail.LASTING and chain.model.noise.misfit > MAX_NEAR_GLARE
    return _darkness(context, chain, detail) > (1 if is_covered else MAX_DARKNESS[detail])


def admit_detail_again(context: Context, state: WarmUpState) -> WarmUpState:
    """In frames that have inherited the background of others."""
    state, detail = find_sure(context, state), state.chain.model.background.detail
    if detail == Detail.NONE:
        return refit_background(context, state)
    return find_bright(context, learn_lasting(context, _admit(context, state, detail)))


def _darkness(context: Context, chain: ChainState, detail: Detail) -> float:
    width = math.sqrt(chain.profile["variance"])
    chain = with_usual_glare(chain, CAUTIOUS) if detail == Detail.LASTING else with_cautious_glare(chain)
    every_block = lay_blocks(chain.model)
    blocks = context.map_spans(
        chain.with_noise(tail=0),
        lambda cache, start, stop: [dark_scores(cache, width, span) for span in spans(stop - start, detail)],
        every_block[:: math.ceil(len(every_block) / DARK_BLOCKS)],
    )
    return darkness([scores for block in blocks for scores in block])


def _admit(context: Context, state: WarmUpState, detail: Detail) -> WarmUpState:
    """All but the spots that stand out becomes background. From the other end, false spots would hide it.

    It leaves no spots: those that stood out are found again in what the background has left.
    """
    chain = state.chain
    blocks = context.map_blocks(
        chain, lambda cache, start, stop: _stand_out(cache, chain, start, stop, detail)
    )
    is_kept, track = np.concatenate(blocks), number_tracks(chain.spots["next"])
    is_kept |= (np.bincount(track, is_kept) > MOSTLY * np.bincount(track))[track]
    is_kept &= ~_is_fringe(chain)
    is_kept &= ~_is_dirt(chain, track, is_kept)
    # They were fitted together with false spots, so they are fitted again.
    chain = add_peaks(context, chain.keeping(is_kept), math.inf, math.inf)
    state = refit(context, refit_background(context, state.with_chain(chain.with_background(detail=detail))))
    chain = replace(state.chain.with_noise(glare=make_spots()), spots=make_spots())
    return rescale(context, replace(state, chain=chain, learns_lasting=detail == Detail.SLOW))


def _scores(spots: Spots, chain: ChainState) -> Images:
    return spots["intensity"] * np.exp(-spots["size"]) / chain.model.intensity_noise


def _is_fringe(chain: ChainState) -> NDArray[np.bool_]:
    """On the flank or the rings of a brighter outlier, where even a bright spot is likely false."""
    spots, is_fringe = chain.spots, np.zeros(len(chain.spots), bool)
    outliers = np.flatnonzero(spots["intensity"] > chain.model.brightness.knee)
    if not len(outliers):
        return is_fringe
    reach = math.sqrt(chain.profile["variance"]) * (SURROUNDINGS + BESIDE * np.exp(spots["size"][outliers]))
    points = stacked(spots["x"], spots["y"], spots["frame"], reach.max())
    for outlier, near in zip(outliers, KDTree(points).query_ball_point(points[outliers], reach), strict=True):
        is_fringe[near] |= spots["intensity"][near] < FRINGE * spots["intensity"][outlier]
    return is_fringe


def _is_dirt(chain: ChainState, track: NDArray[np.int32], is_kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Far dimmer than the spots that move, which show what a molecule is. A bead does not."""
    spots, count, scores = chain.spots, np.bincount(track), _scores(chain.spots, chain)
    deviations = [spots[axis] - (np.bincount(track, spots[axis]) / count)[track] for axis in "xy"]
    moves = np.bincount(track, np.hypot(*deviations) ** 2) > count * MOVING**2 * chain.profile["variance"]
    is_molecule = is_kept & moves[track] & (spots["intensity"] < chain.model.brightness.knee)
    return scores < DIRT * median_by_light(scores[is_molecule])


def _stand_out(cache: Cache, chain: ChainState, start: int, stop: int, detail: Detail) -> NDArray[np.bool_]:
    spots, width = chain.spots[frame_slice(chain.spots, start, stop)], math.sqrt(chain.profile["variance"])
    is_kept, background = np.zeros(len(spots), bool), chain.model.background
    # A pattern that was fitted beside a false spot has a dip there, which would make it a round blob.
    pattern = background.of_block(start // background.block_frames, chain.model.shape[1:]).lasting
    detail_light = pattern - gaussian_filter(pattern, SURROUNDINGS * width)
    for span in spans(stop - start, detail):
        frames, information = start + np.r_[span], cache.weights[span].sum(axis=0)
        usual = np.maximum(np.maximum(information, np.median(information)), np.float32(1e-30))
        residual = cache.weighted[span].sum(axis=0) / usual
        dark = _curvatures(-residual - detail_light, width)[0].clip(0) ** 2
        dark = np.minimum(dark, DARKEST_BLOB * np.quantile(dark, 0.97))  # a bright spot's misfit is no grain
        scale = np.sqrt(np.maximum(gaussian_filter(dark, SURROUNDINGS * width), dark.mean()))
        light = render(spots, chain.profile, frames, chain.model.shape[1:])
        mean, median = residual + light.mean(axis=0), residual + np.median(light, axis=0)
        blobs = _blobs(median + detail_light, width, scale)
        images = (
            mean,
            blobs + _blobs(mean + detail_light, width, scale),
            ndimage.maximum_filter(blobs, 2 * round(BESIDE * width) + 1),
        )
        rows = frame_slice(spots, frames[0], frames[-1] + 1)
        lasting, on_blob, beside = (
            ndimage.map_coordinates(each, (spots["y"][rows], spots["x"][rows]), order=0, mode="nearest")
            for each in images
        )
        heights = peaks(spots[rows], chain.profile)
        passes = (_scores(spots[rows], chain) > SURE_PEAK) & (lasting < PASSING * heights)
        # One that passes a still one may have been fitted as one spot with it.
        is_kept[rows] = (on_blob > 0) | passes | ((beside > 0) & (heights > 0.8 * beside))
    return is_kept


def _blobs(image: Images, width: float, scale: Images) -> Images:
    """The image where it is a round blob that stands out, and zero elsewhere."""
    lesser, greater = _curvatures(image, width)
    return np.abs(image) * ((lesser > STANDS_OUT * scale) & (lesser > MIN_ROUNDNESS * greater))


def _curvatures(image: Images, width: float) -> tuple[Images, Images]:
    """The lesser and the greater, at the scale of a spot. Both are positive on a bright blob."""
    smooth = gaussian_filter(image, width, mirrors=False)
    yy, xx = (ndimage.correlate1d(smooth, [1, -2, 1], axis, mode="constant") for axis in (0, 1))
    xy = ndimage.correlate1d(ndimage.correlate1d(smooth, [-0.5, 0, 0.5], 0), [-0.5, 0, 0.5], 1)
    mean, difference = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return mean - difference, mean + difference
