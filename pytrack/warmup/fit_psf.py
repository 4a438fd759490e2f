"""Warm-up: the spots' width, and their radial profile."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrack._core.likelihood import SIZE_RANGE, Cache
from pytrack._core.patch_sums import ring_sums
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.psf import PIXEL_VARIANCE, SIGMA_RANGE, Psf, radial, variances
from pytrack.model.quantiles import median
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice

MAX_UNCERTAINTY = 0.1  # in log psf_sigma: beyond this the spots are too few or faint to tell their width
MAX_WIDTH_STEP = 0.2  # in its logarithm
TRUSTED_PEAK = 6  # sd of a fitted intensity
LOUDEST_VOTE = 30  # the same: a brighter spot counts no more, or one bead would outvote all molecules
REACH, RINGS = 6, 60  # spot widths over which the profile is fitted, and its bins
STACKED_PIXELS = 300_000  # in all
CORE_RATIOS = np.geomspace(0.7, 1.6, 15)
HALO_RATIOS = np.geomspace(1.8, 3.6, 7)
MIN_GAIN = (6, 0.02)  # nats that a richer profile must gain in all, and for each spot: it costs time


class Evidence(NamedTuple):
    """Sums over spots, so blocks add up."""

    pull: float  # towards a larger log width, with each intensity profiled out
    information: float
    full_information: float  # with no cap on a spot's vote
    spots: int
    rings: FloatArray  # (weight, weighted light, weighted squared distance; ring)


class PsfFit(NamedTuple):
    psf: Psf
    psf_sigma: float
    uncertainty: float  # sd of log psf_sigma


def trusted_spots(state: ChainState, start: int, stop: int) -> Spots:
    """Lit spots in the field that stand out or last: peaks of noise would pull the width down."""
    spots = state.spots[frame_slice(state.spots, start, stop)]
    lasts = spots["next"] >= 0
    lasts[lasts] = state.spots["next"][spots["next"][lasts]] >= 0
    is_trusted = lasts | (spots["intensity"] > TRUSTED_PEAK * state.model.intensity_noise)
    return spots.compress(
        is_trusted & (spots["lit"] > 0) & state.model.field.contains(spots["x"], spots["y"])
    )


def gather(cache: Cache, chain: ChainState, start: int, stop: int, learns_profile: bool) -> Evidence:
    spots = trusted_spots(chain, start, stop)
    match, energy = (each.astype(float) for each in cache.moments(spots))
    intensity, own = spots["intensity"].astype(float), np.maximum(energy[:, 0, 0], 1e-300)
    votes = 1 / (1 + intensity**2 * own / LOUDEST_VOTE**2)
    pulls = intensity * (match[:, 3] - match[:, 0] * energy[:, 0, 3] / own)
    information = intensity**2 * (energy[:, 3, 3] - energy[:, 0, 3] ** 2 / own)
    room = STACKED_PIXELS * (stop - start) / chain.model.frames / (4 * REACH**2 * chain.profile["variance"])
    picks = np.s_[:: int(len(spots) / room) + 1] if learns_profile else np.s_[:0]
    rings = _stack(cache, chain, spots[picks], votes[picks])
    return Evidence(votes @ pulls, votes @ information, information.sum(), len(spots[picks]), rings)


def _stack(cache: Cache, chain: ChainState, spots: Spots, votes: FloatArray) -> FloatArray:
    """The spots' own light, each brought to unit intensity and the profile's shape, by rings."""
    if not len(spots):
        return np.zeros((3, RINGS))
    reach = REACH * math.sqrt(chain.profile["variance"])
    misfit, sums = ring_sums(cache, np.ascontiguousarray(spots), round(reach), reach / RINGS, RINGS)
    # A spot that fits worse than most, as beside a neighbour that is yet to be found, counts for less.
    votes = votes / np.maximum(misfit / (median(misfit) + 1e-9), 1) ** 2
    heights = spots["intensity"] * np.exp(-2.0 * spots["size"].clip(*SIZE_RANGE))
    return np.einsum("sk,skr->kr", votes[:, None] * heights[:, None] ** [2, 1, 2], sums)


def best_psf(chain: ChainState, blocks: list[Evidence], fixed: set[str]) -> PsfFit:
    evidence = Evidence._make(sum(each) for each in zip(*blocks, strict=True))
    psf, psf_sigma = chain.model.psf, chain.parameters["psf_sigma"]
    variance = float(chain.profile["variance"])
    uncertainty = variance / psf_sigma**2 / math.sqrt(max(evidence.full_information, 1e-9))
    if uncertainty > MAX_UNCERTAINTY:
        return PsfFit(psf, psf_sigma, uncertainty)
    step = evidence.pull / evidence.information
    if evidence.spots:
        halo_ratios = np.array([psf.halo_ratio]) if "halo_ratio" in fixed else HALO_RATIOS
        psf, ratio = _best_profile(psf, psf_sigma, evidence, halo_ratios)
        step = math.log(ratio)
    if "psf_sigma" not in fixed:
        psf_sigma = widened(psf, psf_sigma, float(np.clip(step, -MAX_WIDTH_STEP, MAX_WIDTH_STEP)))
    return PsfFit(psf, psf_sigma, uncertainty)


def widened(psf: Psf, psf_sigma: float, size: float) -> float:
    """The `psf_sigma` of a spot of this size, kept clear of its prior's bounds."""
    pixel = PIXEL_VARIANCE * psf.pixel_integrated
    variance = (psf_sigma**2 + pixel) * math.exp(2 * size) - pixel
    return math.sqrt(min(max(variance, (1.2 * SIGMA_RANGE[0]) ** 2), (SIGMA_RANGE[1] / 1.05) ** 2))


def _best_profile(
    psf: Psf, psf_sigma: float, evidence: Evidence, halo_ratios: FloatArray
) -> tuple[Psf, float]:
    """One Gaussian, a core and a halo, or all four, as each pays. Also its width over the present one."""
    weight, light, squares = evidence.rings[:, evidence.rings[0] > 0]
    light, squares, unit = light / weight, squares / weight, psf_sigma**2 + PIXEL_VARIANCE

    def fit(cores: FloatArray, halos: FloatArray, terms: list[int]) -> tuple[float, FloatArray, FloatArray]:
        pairs = np.stack(np.meshgrid(cores, halos), axis=-1).reshape(-1, 2)
        spreads = np.repeat((psf_sigma * pairs) ** 2 + PIXEL_VARIANCE, 2, axis=1) / [1, 2, 1, 2]
        bells = np.exp(-squares / (2 * spreads[:, terms, None])) / (2 * np.pi * spreads[:, terms, None])
        pulls = bells @ (weight * light)
        information = (bells * weight) @ bells.swapaxes(1, 2) + np.eye(len(terms))
        solutions = np.linalg.solve(information, pulls[..., None])[..., 0]
        gains, shares = (solutions * pulls).sum(axis=1) / 2, np.zeros(4)
        shares[terms] = solutions[best := gains.argmax()]
        return gains[best], pairs[best], shares

    plain = fit(np.geomspace(0.6, 1.6, 400), halo_ratios[:1], [0])
    price = MIN_GAIN[0] + MIN_GAIN[1] * evidence.spots
    fits = [
        plain,
        fit(CORE_RATIOS[0] * 1.02 ** np.arange(40), halo_ratios, [0, 2]),
        fit(CORE_RATIOS, halo_ratios, [0, 1, 2, 3]),
    ]
    choice = int(
        np.argmax([gain - price * cost for (gain, _, _), cost in zip(fits, (0, 1, 1.5), strict=True)])
    )
    _, (core_ratio, halo_ratio), shares = fits[choice]
    rich = replace(psf, shares=tuple(shares), core_ratio=core_ratio, halo_ratio=halo_ratio).profile(psf_sigma)
    if choice == 0 or not radial(rich, 0) > 0:
        return psf.with_halo(0.0), math.sqrt(((psf_sigma * plain[1][0]) ** 2 + PIXEL_VARIANCE) / unit)
    trials = unit * np.geomspace(0.3, 3, 400)
    likest = trials[np.argmax((shares / np.add.outer(trials, variances(rich))).sum(axis=1) * np.sqrt(trials))]
    distances = np.linspace(0, 5 * math.sqrt(rich["halo_variance"]), 500)
    total = 2 * np.pi * distances[1] * (distances @ np.abs(radial(rich, distances**2)))
    ratio = math.sqrt(max(likest - PIXEL_VARIANCE, 0.1)) / psf_sigma
    psf = replace(
        psf,
        shares=tuple((shares / total).tolist()),
        core_ratio=float(core_ratio / ratio),
        halo_ratio=float(halo_ratio / ratio),
    )
    return psf, math.sqrt(likest / unit)
