"""Warm-up: whether spots differ in width or are elongated, from a free ellipse for each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack._core.likelihood import SIZE_STEP, Cache
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.neighbours import stacked
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots

MIN_SPOTS = 10
MIN_CLEAR_SHARE = 0.05  # of the spots: fewer are those that noise has made look clear
MIN_SIGNAL = 8.5  # sd of a fitted intensity: a fainter spot is found for the shape that noise gave it
BLEND_REACH = 2.5  # spot widths: a pair this close was fitted as one ellipse
SURROUNDINGS = 12  # spot widths, over which the density of spots is taken
SAMPLED_SPOTS, WEIGHED_SPOTS = 20_000, 500
ENOUGH_SHARE, ENOUGH_SPOTS = 0.85, 250  # of lone spots, for all frames to be used; and in the sparsest ones
MIN_EXCESS = 0.4  # of the elongations' χ² over that of round spots
MIN_OVAL = 0.04  # mean elongation
SIZE_GRID = SIZE_STEP / 2 * np.arange(-12, 17)
SIZE_JITTER = 0.04  # differences of log width that one level covers
BLUR_GAIN = (10, 0.06)  # nats that a mixture of widths must gain over the best single one: in all, and a spot
SHARP_SHARE = 0.06  # of spots, sharper than the sharpest level


class ShapeChoice(NamedTuple):
    size: float  # of the sharpest level's short axis
    has_levels: bool
    ellipses: Parameters  # empty for round spots


def free_shapes(cache: Cache, chain: ChainState, spots: Spots) -> tuple[Spots, FloatArray]:
    """The clear spots, and (spot, [estimate, variance], [size, stretch, shear]) from their pixels alone."""
    margin = 2 * math.sqrt(chain.profile["variance"]) * np.exp(spots["size"]) - 0.5
    spots = spots[(chain.model.field.to_border(spots["x"], spots["y"]) > margin) & (spots["lit"] > 0)]
    match, energy = (each.astype(float) for each in cache.moments(spots))
    intensity = spots["intensity"].astype(float)[:, None]
    is_clear = (intensity[:, 0] ** 2 * energy[:, 0, 0] > MIN_SIGNAL**2) & (energy[:, 3, 3] > 0)
    spots, match, energy, intensity = spots[is_clear], match[is_clear], energy[is_clear], intensity[is_clear]
    covariance = np.linalg.inv(energy + 1e-5 * energy[:, :1, :1] * np.eye(6))
    steps = (covariance @ match[..., None])[:, 3:, 0] / intensity
    present = np.column_stack([spots[name] for name in ("size", "stretch", "shear")])
    variances = covariance.diagonal(axis1=1, axis2=2)[:, 3:] / intensity**2
    return spots, np.stack([present + steps, variances], axis=1)


def blend_chances(chain: ChainState, spots: Spots) -> FloatArray:
    """The chance that each of a sample is a close pair, if molecules lie at random about it."""
    width = math.sqrt(chain.profile["variance"]) * math.exp(
        np.percentile(spots["size"], 20) if len(spots) else 0
    )
    reach, (_, *frame_shape) = SURROUNDINGS * width, chain.model.shape
    points = stacked(spots["x"], spots["y"], spots["frame"], reach)
    tree, step = KDTree(points, balanced_tree=False), len(spots) // WEIGHED_SPOTS + 1
    spots = spots[::step]
    neighbours = tree.query_ball_point(points[::step], reach, p=np.inf, return_length=True) - 1
    area = np.prod(
        [
            (spots[axis] + reach).clip(0, size) - (spots[axis] - reach).clip(0, size)
            for axis, size in zip("yx", frame_shape, strict=True)
        ],
        axis=0,
    )
    return neighbours / np.maximum(area, 1) * math.pi * (BLEND_REACH * width) ** 2


class LoneSpots(NamedTuple):
    """Those of the frames in which a spot is likeliest to be one molecule."""

    frames: NDArray[np.bool_]
    share: float  # of their spots that are no pair, allowing for a crowd's hiding some of its own


def lone_spots(chain: ChainState) -> LoneSpots:
    """A movie that bleaches shows its spots best at its end."""
    counts = np.bincount(chain.spots["frame"], minlength=chain.model.frames)
    lone = _lone_among(chain, counts >= 0)
    if lone.share >= ENOUGH_SHARE or counts.sum() < ENOUGH_SPOTS:
        return lone
    ordered = np.sort(counts)
    return _lone_among(chain, counts <= 1.3 * ordered[np.searchsorted(ordered.cumsum(), ENOUGH_SPOTS)])


def _lone_among(chain: ChainState, frames: NDArray[np.bool_]) -> LoneSpots:
    spots = chain.spots[frames[chain.spots["frame"]]][:SAMPLED_SPOTS]
    return LoneSpots(
        frames, max(1 - 1.5 * float(blend_chances(chain, spots).mean()), 0.1) if len(spots) else 1
    )


def choose_shapes(
    measured: FloatArray, spots: int, lone_share: float, is_smeared: bool = False
) -> ShapeChoice:
    """From the clear ones among so many spots."""
    if len(measured) < max(MIN_SPOTS, MIN_CLEAR_SHARE * spots):
        return ShapeChoice(0.0, False, {})
    (sizes, *elongations), (size_variances, *variances) = measured.transpose(1, 2, 0)
    variance = np.mean(variances, axis=0)
    # A pair is longer than one spot but no thicker, and noise alone makes any spot a little long.
    short = sizes - np.arcsinh(np.sqrt(np.maximum(np.square(elongations).sum(axis=0) - 2 * variance, 0))) / 2
    usual = float(np.median(short))
    sharpest = _sharpest(short - usual, size_variances + variance / 4)
    # A spot whose width is free takes up a short streak with that.
    ellipses = _ellipses(np.array(elongations), variance, lone_share, is_smeared and sharpest is None)
    return ShapeChoice(usual + (sharpest or 0), sharpest is not None, ellipses)


def _ellipses(
    elongations: FloatArray, variances: FloatArray, lone_share: float, is_smeared: bool
) -> Parameters:
    """Judged by the median of the lone spots, if the longest are pairs. Ellipses would keep those fused."""
    mean = np.median(elongations, axis=1)
    squares, count = np.square(elongations - mean[:, None]).sum(axis=0), len(variances)

    def excess(spread: float) -> float:
        return float(np.quantile(squares / (variances + spread), lone_share / 2)) / (2 * math.log(2)) - 1

    is_oval = math.hypot(*mean) > max(MIN_OVAL, 6 * math.sqrt(np.median(squares) / count))
    if not (is_oval or is_smeared) and excess(0) < max(MIN_EXCESS, 6 / math.sqrt(count)):
        return {}
    spread = next((each for each in np.geomspace(0.02, 1, 30) ** 2 if excess(each) < 0), 1)
    return {"mean_stretch": float(mean[0]), "mean_shear": float(mean[1]), "stretch_variance": float(spread)}


def _sharpest(sizes: FloatArray, variances: FloatArray) -> float | None:
    """The sharp end of the sizes, if a mixture fits clearly better than any one."""
    gains = -(np.subtract.outer(sizes, SIZE_GRID) ** 2) / (2 * (variances[:, None] + SIZE_JITTER**2))
    # No spot counts for more than 10 nats, so that a few clumps decide nothing.
    likelihood = np.exp(np.maximum(gains - gains.max(axis=1, keepdims=True), -10))
    shares = np.full(len(SIZE_GRID), 1 / len(SIZE_GRID))
    for _ in range(60):
        shares *= (1 / len(sizes) / (likelihood @ shares)) @ likelihood
    gain = np.log(likelihood @ shares).sum() - np.log(likelihood).sum(axis=0).max()
    if gain < BLUR_GAIN[0] + BLUR_GAIN[1] * len(sizes):
        return None
    return float(SIZE_GRID[np.searchsorted(shares.cumsum(), SHARP_SHARE)])
