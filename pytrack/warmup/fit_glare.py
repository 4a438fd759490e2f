"""Warm-up: the glare about bright spots, a further noise that covers whatever their shape leaves unexplained.

It is measured by what a false spot beside each would gain, before the sampler has had the chance to add one.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.spatial import KDTree

from pytrack._core.likelihood import MAX_PATCH_RADIUS, SIZE_RANGE, Cache
from pytrack._core.patch_sums import power_sums
from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.background import Detail
from pytrack.model.imaging.noise import GLARE_SIGMA, MAX_NEAR_GLARE
from pytrack.model.imaging.psf import overlap, peaks
from pytrack.model.model import Crowding
from pytrack.model.neighbours import stacked
from pytrack.model.prior.shapes import log_aspect
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice
from pytrack.warmup.fit_shapes import lone_spots
from pytrack.warmup.stage import Context, WarmUpState

SPREADS = np.array([2.0, 5.0])  # spot widths: the sd of the near glare (as in `power_sums`) and the far one
MIN_WIDTH = 1.3  # px: a dark ring makes a spot seem narrower than its misfit is
CAUTIOUS = np.array([0.15, 0.01])  # their heights as shares of the spot's peak, until they are measured
OUTLIER_MASK = np.array([2, 0.02])  # the same, on an outlier while the background is fitted
USUAL_WIDTH = 1.3  # px: of the spot for which that holds
GROSS_MISFIT = 0.6  # from which no ellipse can be said to fit
MOST = np.array([4, 0.03])
TERMS = [(x, order - x) for order in range(5) for x in range(order + 1)]  # powers of x and y, times a bell
OWN_TERMS = 6  # of them stand for a spot's intensity, place and ellipse
RINGS, DIRECTIONS = np.array([3.8, 5.0, 6.3, 8.5]), 6  # spot widths: where the far misfit is probed
QUANTILE = 0.7  # of the lone spots' misfits, which the glare must cover
# A false spot takes the worst of a misfit and keeps it from frame to frame, where noise would be new in each.
PERSISTENCE = np.array([3, 6])
MIN_EXCESS = (1.12, 1.08)  # of that quantile over the noise's
MIN_SIGNAL = 8  # sd of a fitted intensity, from which a spot is measured
MEASURED_PIXELS, ENOUGH_SPOTS = 100_000, 600
NEGLIGIBLE = 0.2  # sd of a pixel's noise
RIDER_GAIN = 3.0  # nats a frame, from a misfit as large as the glare
UNSEEN_GAIN = 1.5  # nats a frame: a misfit that gave a rider more would have been measured
FLANK = 0.35  # of a spot's peak, and of its glare's variance, where a rider sits
CROWDING_REACH, MIN_REACH = 4.0, 5.0  # widths, and px
MIN_SPOTS = 5
STILL = 0.2  # spot widths
STREAKED = 0.03  # sd of the stretch: spots that all have one shape stay near its least, 0.02


def with_cautious_glare(chain: ChainState, times: float = 1) -> ChainState:
    if not chain.model.noise.follows_light:
        return chain
    return with_glare(
        chain, np.maximum(CAUTIOUS * [times, 1], [chain.model.noise.misfit, chain.model.noise.far_misfit])
    )


def with_usual_glare(chain: ChainState, least: FloatArray) -> ChainState:
    """All of the movie's misfit on its usual spots, none on a fixture, and much on any other outlier."""
    usual = np.maximum(least, [chain.model.noise.misfit, chain.model.noise.far_misfit])
    is_outlier = chain.spots["intensity"] > chain.model.brightness.knee
    misfits = np.where(is_outlier[:, None], np.maximum(usual, OUTLIER_MASK), usual)
    return with_glare(chain, misfits * ~_fixtures(chain)[:, None])


def _full_glare(spots: Spots, chain: ChainState) -> FloatArray:
    """Counts, at a misfit of 1. Pixels' noise averages out over a wide spot, where a misfit does not."""
    widths = math.sqrt(chain.profile["variance"]) * np.exp(spots["size"].clip(*SIZE_RANGE))
    return peaks(spots, chain.profile) * spots["lit"] * widths / USUAL_WIDTH


def fit_glare(context: Context, state: WarmUpState, *, is_final: bool = True) -> WarmUpState:
    """The movie's misfit for its usual spots, and for those of each outlier their own if that is more.

    Until it is final, fainter spots are missing that would pass for a far misfit, and there are no tracks.
    """
    chain, noise = state.chain, state.chain.model.noise
    if not noise.follows_light:
        return state
    spots, is_outlier = chain.spots, chain.spots["intensity"] > chain.model.brightness.knee
    is_clear = (spots["intensity"] > MIN_SIGNAL * chain.model.intensity_noise) & (spots["lit"] > 0)
    is_clear &= chain.model.field.contains(spots["x"], spots["y"])
    usual = np.array([noise.misfit, noise.far_misfit])
    if state.learns_camera:
        lone = lone_spots(chain)
        rows = np.flatnonzero(is_clear & ~is_outlier & lone.frames[spots["frame"]])
        pixels = 64 * chain.profile["variance"] * np.exp(2 * spots["size"][rows]).sum()
        rows = rows[:: min(int(pixels / MEASURED_PIXELS), len(rows) // ENOUGH_SPOTS) + 1]
        usual = np.array(
            [_needed(zone, each, lone.share) for zone, each in enumerate(_measure(context, chain, rows))]
        )
    usual[0] = state.fixed.get("misfit", max(usual[0], state.min_misfit))
    usual[1] *= is_final
    chain = chain.with_noise(misfit=float(usual[0]), far_misfit=float(usual[1]))
    if not is_final:
        return state.with_chain(with_cautious_glare(chain))
    usual[0] = chain.model.noise.near_glare
    misfits = np.tile(usual, (len(spots), 1))
    if chain.model.background.detail > Detail.NONE:  # a smooth one cannot take in a fixture's misfit
        is_outlier &= ~_fixtures(chain)
    if "misfit" not in state.fixed and len(rows := np.flatnonzero(is_clear & is_outlier)):
        measured, track = _measure(context, chain, rows), number_tracks(spots["next"])[rows]
        for members in np.split(np.argsort(track), np.unique(np.sort(track), return_index=True)[1][1:]):
            own = [
                max(_lasting(zone, each[members]), _needed(zone, each[members], 0.35))
                for zone, each in enumerate(measured)
            ]
            misfits[rows[members]] = np.maximum(own, usual)
    return _with_crowding(state.with_chain(with_glare(chain, misfits)), False)


def _fixtures(chain: ChainState) -> NDArray[np.bool_]:
    """The outliers that stand so still for so long that the background takes in their misfit."""
    background, is_fixture = chain.model.background, chain.spots["intensity"] > chain.model.brightness.knee
    if not (background.patterns and is_fixture.any()):
        return np.zeros_like(is_fixture)
    spots, reach = chain.spots[is_fixture], STILL * math.sqrt(chain.profile["variance"])
    points = stacked(spots["x"], spots["y"], spots["frame"] // background.block_frames, reach)
    counts = KDTree(points).query_ball_point(points, reach, return_length=True)
    is_fixture[is_fixture] = counts > 0.8 * background.block_frames
    return is_fixture


def guard_against_riders(context: Context, state: WarmUpState) -> WarmUpState:
    """Where a misfit too small to measure can still pay for a second spot."""
    chain = state.chain
    if not chain.model.noise.follows_light:
        return state
    are_still = _are_still(chain)
    return _with_crowding(state, are_still) if are_still or _are_streaks(chain) else state


def _with_crowding(state: WarmUpState, are_still: bool) -> WarmUpState:
    chain = state.chain
    crowding = _crowding(chain, chain.model.noise.misfit)
    if "misfit" not in state.fixed and (are_still or _are_streaks(chain)):
        cautious = _crowding(chain, CAUTIOUS[0])
        if not are_still:  # true pairs pay too, and the more of them there are, the more that harms
            cautious = cautious._replace(cost=min(cautious.cost, UNSEEN_GAIN) * lone_spots(chain).share)
        crowding = max(crowding, cautious)
    return state.with_chain(chain.with_model(crowding=crowding))


def _are_still(chain: ChainState) -> bool:
    """A second spot can then stay put as well, and its gain adds up over the frames."""
    tracks = chain.tracks
    steps = np.hypot(*tracks.displacements)[tracks.is_observed_step]
    return bool(len(steps) and np.median(steps) <= STILL * math.sqrt(chain.profile["variance"]))


def _are_streaks(chain: ChainState) -> bool:
    """Those are only nearly ellipses, and new ones in each frame, unlike the ovals of the optics."""
    if not chain.model.has_ellipses:
        return False
    oval = math.hypot(chain.parameters["mean_stretch"], chain.parameters["mean_shear"])
    return math.sqrt(chain.parameters["stretch_variance"]) > max(STREAKED, oval / 2)


def _crowding(chain: ChainState, misfit: float) -> Crowding:
    """What a second spot could still gain from the misfit that the glare and the noise do not cover."""
    noise, intensity = chain.model.noise, chain.spots["intensity"]
    if not (misfit and len(intensity)):
        return Crowding()
    spots = chain.spots[intensity >= np.median(intensity)]
    lengths = math.sqrt(chain.profile["variance"]) * np.exp(spots["size"] + log_aspect(spots) / 2)
    light = FLANK * np.abs(peaks(spots, chain.profile))
    variance = noise.typical_variance + chain.variance_per_count * light
    leverage = float(np.median(FLANK * _full_glare(spots, chain) ** 2 / variance))
    cost = RIDER_GAIN * misfit**2 * leverage / (1 + MAX_NEAR_GLARE**2 * leverage)
    return Crowding(cost, max(CROWDING_REACH * float(np.median(lengths)), MIN_REACH))


def _needed(zone: int, measured: FloatArray, lone: float) -> float:
    """The misfit under which the lone spots' scores are those of noise."""
    if len(measured) < MIN_SPOTS:
        return 0.0
    leverage, squares = measured[:, 0], measured[:, 1:] ** 2
    if zone:  # a neighbour spoils a few probes
        squares = np.minimum(squares, np.maximum(np.sort(squares, axis=1)[:, -4:-3], 6))
    trials = MOST[zone] * np.r_[0, np.geomspace(0.001, 1, 60)]
    excess = np.quantile(squares.sum(axis=1) / (1 + np.outer(trials**2, leverage)), QUANTILE * lone, axis=1)
    excess /= special.chdtri(squares.shape[1], 1 - QUANTILE)
    if excess[0] < max(MIN_EXCESS[zone], 1 + 6 / math.sqrt(squares.size)) or (
        zone and excess[0] < 2 and trials[np.count_nonzero(excess[:-1] > 1)] > 0.012
    ):
        return 0.0
    return float(min(trials[np.count_nonzero(excess[:-1] > 1)] * math.sqrt(PERSISTENCE[zone]), MOST[zone]))


def _lasting(zone: int, measured: FloatArray) -> float:
    """The misfit that brings one track's worst score down to the noise. Medians leave out passers-by."""
    if len(measured) < MIN_SPOTS:
        return float(CAUTIOUS[zone])
    leverage, *scores = np.median(measured, axis=0)
    return float(min(math.sqrt(max(np.square(scores).max() - 1, 0) / max(leverage, 1e-9)), MOST[zone]))


def _measure(context: Context, chain: ChainState, rows: NDArray[np.intp]) -> list[FloatArray]:
    """For the near and the far zone, a row a spot: the variance that a misfit of 1 adds, then its scores."""
    spots = chain.spots[rows]

    def in_block(cache: Cache, start: int, stop: int) -> tuple[FloatArray, FloatArray]:
        own = spots[frame_slice(spots, start, stop)]
        return _near(cache, chain, own), _far(cache, chain, own)

    blocks = context.map_blocks(chain.with_noise(glare=spots[:0]), in_block)
    return [np.concatenate(each) for each in zip(*blocks, strict=True)]


def _near(cache: Cache, chain: ChainState, spots: Spots) -> FloatArray:
    """The residual's smooth terms of third and fourth order, which a second spot would take up."""
    width = math.sqrt(chain.profile["variance"])
    longest = np.percentile(spots["size"] + log_aspect(spots) / 2, 80) if len(spots) else 0
    radius = min(math.ceil(3.5 * width * math.exp(longest)), MAX_PATCH_RADIUS)
    pulls, energies, leverage = power_sums(cache, spots, radius, width)
    of_x, of_y = np.transpose(TERMS)
    information = energies[:, of_x[:, None] + of_x, of_y[:, None] + of_y]
    information += (1e-7 * information[:, :1, :1] + 1e-200) * np.eye(len(TERMS))
    scores = np.linalg.solve(np.linalg.cholesky(information), pulls[:, of_x, of_y, None])[:, OWN_TERMS:, 0]
    return np.column_stack([leverage * _full_glare(spots, chain) ** 2, scores])


def _far(cache: Cache, chain: ChainState, spots: Spots) -> FloatArray:
    """The matched filter's scores on some rings about each spot."""
    turns = np.arange(DIRECTIONS) + np.arange(len(RINGS))[:, None] / 2
    offsets = (RINGS[:, None] * np.exp(2j * np.pi * turns / DIRECTIONS)).ravel()
    probes = np.repeat(spots, len(offsets))
    shifts = (
        _elongated(np.tile(offsets, len(spots)), probes)
        * np.exp(probes["size"])
        * math.sqrt(chain.profile["variance"])
    )
    probes["x"] += shifts.real
    probes["y"] += shifts.imag
    probes["size"] = probes["stretch"] = probes["shear"] = 0
    match, energy = cache.overlaps(probes).astype(float).reshape(2, len(spots), len(offsets))
    scores = np.divide(match, np.sqrt(energy), out=np.ones_like(match), where=energy > 0)
    leverage = (
        energy / overlap(chain.profile, chain.profile) * np.exp(-(np.abs(offsets) ** 2) / SPREADS[1] ** 2)
    )
    return np.column_stack([leverage.mean(axis=1) * _full_glare(spots, chain) ** 2, scores])


def _elongated(offsets: NDArray[np.complex128], spots: Spots) -> NDArray[np.complex128]:
    """x + iy, as the spots are, and with the same area."""
    elongation = spots["stretch"] + 1j * spots["shear"]
    half = np.sqrt((1 + np.sqrt(1 + np.abs(elongation) ** 2)) / 2)
    return half * offsets + elongation / (2 * half) * offsets.conj()


def with_glare(chain: ChainState, misfits: FloatArray) -> ChainState:
    full = _full_glare(chain.spots, chain)
    heights = np.column_stack([np.multiply(each, full, dtype=np.float32) for each in misfits.T])
    widths = math.sqrt(chain.profile["variance"]) * np.exp(chain.spots["size"].clip(*SIZE_RANGE))
    widths = np.column_stack([each * np.maximum(widths, MIN_WIDTH) for each in SPREADS.tolist()])
    shown = np.flatnonzero(heights > NEGLIGIBLE * math.sqrt(chain.model.noise.typical_variance))
    glare, heights, widths = chain.spots.take(shown // len(SPREADS)), heights.take(shown), widths.take(shown)
    glare["size"], glare["next"] = np.log(widths / GLARE_SIGMA), -1
    glare["intensity"] = 2 * np.pi * heights * widths**2
    return chain.with_model(noise=replace(chain.model.noise, glare=glare))
