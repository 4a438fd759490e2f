"""Warm-up: the noise's dependence on background and signal, and how much of it neighbouring pixels share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.filters import gaussian_filter
from pytrack._core.likelihood import Cache
from pytrack.model.imaging.noise import Noise
from pytrack.model.imaging.psf import render
from pytrack.model.prior.field import dilate
from pytrack.model.quantiles import median, quantile
from pytrack.model.state import ChainState

Images = NDArray[np.float32]

NOISE_PIXELS = 200_000  # sampled in all
MIN_SKEWNESS = 0.25  # of a pixel's noise: less changes the odds of a faint spot too little to pay for
# A deviance takes about the variance a third of the way to the pixel, and smoothing halves a peak.
TAIL_SHARE = 2 / 3
CLIP = 5  # sd, and more for skewed noise: keeps a missed spot or a cosmic ray from setting the noise
BINS = 3  # for each doubling of the light
UNEXPLAINED = 7  # sd of the sum of a pixel's neighbours
BRIGHTEST = 15  # sd: under more signal than this, a slight misfit would pass for shot noise
MIN_NEW_SHARE = 0.3  # of the roughness, that is new in each frame
MAX_TAIL = 2  # the third cumulant over the variance, in gains: 1 for photons, 1.5 for an EMCCD
LAW_ERROR = 0.01
MIN_PIXELS = 5000
WHITE_ENOUGH = 1.08  # an inflation under this is the estimate's own scatter
ROUGH_SD = np.float32(math.sqrt(20))  # of four times a pixel less its neighbours


class NoiseSample(NamedTuple):
    pixels: Images  # rows: squared roughness, frame's variance, light
    roughness: float  # its mean square over the residual's, which is less than 1 for shared noise
    filtered_variance: float  # these two in units of the pixels' own variance
    fresh_variance: float
    skewness: float


def roughness(images: NDArray[Any]) -> Images:
    """What sets each inner pixel apart from its four neighbours. It keeps white noise, and hides spots."""
    return (4 * images[:, 1:-1, 1:-1] - _sides(images)) / ROUGH_SD


def _sides(images: Images) -> Images:
    sides = images[:, 2:, 1:-1] + images[:, :-2, 1:-1]
    sides += images[:, 1:-1, 2:]
    sides += images[:, 1:-1, :-2]
    return sides


def _blended(images: Images) -> Images:
    """Variances, as they add up in `roughness`."""
    return (16 * images[:, 1:-1, 1:-1] + _sides(images)) / 20


def sample_noise(cache: Cache, state: ChainState, start: int, stop: int) -> NoiseSample | None:
    """From pairs of successive frames of the block that the cache holds."""
    model, parameters = state.model, state.parameters
    pairs = math.ceil(NOISE_PIXELS * (stop - start) / (2 * math.prod(model.shape)))
    firsts = np.unique(np.linspace(0, stop - start - 2, pairs).astype(int))
    picks = np.column_stack([firsts, firsts + 1]).ravel()
    if stop - start < 2:
        return None
    weighted, weights, frames = cache.weighted[picks], cache.weights[picks], start + picks
    with np.errstate(invalid="ignore"):
        rough, scores = roughness(weighted / weights), weighted / np.sqrt(weights)
    inner, sides = scores[:, 1:-1, 1:-1], _sides(scores)
    rough_scores = (4 * inner - sides) / ROUGH_SD
    # Beside a bright object that is yet to be found, even the roughness is its own.
    beside = np.abs(sides) / 2
    known = beside[..., ::5][np.isfinite(beside[..., ::5])]
    used = np.isfinite(rough) & (beside <= max(UNEXPLAINED, 3 * quantile(known, 0.9) if len(known) else 0))
    if np.count_nonzero(used) < 2:
        return None
    signal = render(state.spots, state.profile, frames, model.shape[1:])
    light = model.background.images(parameters, frames, model.shape[1:]) + signal
    squared_signal = signal**2 * weights
    is_modest = used & (squared_signal < BRIGHTEST**2)[:, 1:-1, 1:-1]
    used = is_modest if np.count_nonzero(is_modest[0::2] & is_modest[1::2]) > 1 else used
    is_dark = used & (squared_signal < 1)[:, 1:-1, 1:-1]
    is_dark = is_dark if np.count_nonzero(is_dark) > MIN_PIXELS else used
    own, plain = rough_scores[is_dark], inner[is_dark]
    rough_unit = max(float(np.mean(own**2)), 1e-12)
    skewness = float(np.mean(own**2 * own)) / rough_unit**1.5 * 20**1.5 / 60 * (len(own) > MIN_PIXELS)
    # Spots that are yet to be found leave the dark side alone.
    unit = max(
        rough_unit,
        min(float(np.mean(plain**2)), 2 * float(np.mean(np.minimum(plain - median(plain), 0) ** 2))),
    )
    total, fresh = _filtered_variances(
        weighted, weights, squared_signal < BRIGHTEST, math.sqrt(state.profile["variance"])
    )
    # Differences in time cancel whatever lasts, such as a bead's rings. But a video may repeat its frames.
    squares, paired = (rough[0::2] - rough[1::2]) ** 2 / 2, used[0::2] & used[1::2]
    if not paired.any():
        return None
    changes = (rough_scores[0::2] - rough_scores[1::2])[paired & is_dark[0::2]]
    new_share = float(np.mean(changes**2)) / 2 / rough_unit if len(changes) else 0.0
    if new_share < MIN_NEW_SHARE:
        squares, new_share = (rough[0::2] ** 2 + rough[1::2] ** 2) / 2, 1
    frame_variance = np.repeat(
        np.float32(parameters["noise_variance"][frames].reshape(-1, 2).mean(axis=1)),
        [np.count_nonzero(each) for each in paired],
    )
    pixels = np.stack([squares[paired], frame_variance, _blended(light[0::2] + light[1::2])[paired] / 2])
    return NoiseSample(pixels, new_share * rough_unit / unit, total / unit, fresh / unit, skewness)


def refit_law(noise: Noise, samples: Sequence[NoiseSample]) -> tuple[Noise, float]:
    """The noise with a new law, and the factor that each frame's variance takes with it."""
    squares, frame_variance, light = np.concatenate([each.pixels for each in samples], axis=1)
    rough_share, total, fresh, skewness = np.mean([each[1:] for each in samples], axis=0)
    darkest = quantile(light[::7], 0.02)
    rebased, light = max(1 + noise.gain * (darkest - noise.darkest), 0.1), np.maximum(light - darkest, 0)
    squares /= np.float32(rough_share * rebased) * frame_variance
    factor, gain = _fit_law(
        squares,
        light,
        CLIP + 2 * max(skewness, 0),
        noise.min_variance / (rebased * float(np.mean(frame_variance))),
    )
    inflation = float(min(total, fresh)) if min(total, fresh) > WHITE_ENOUGH else 1.0
    relative = 1 + gain * median(light[::7])
    variance = max(rebased * factor * float(np.mean(frame_variance)) * relative, noise.min_variance)
    tail = skewness * relative / math.sqrt(variance) if skewness > MIN_SKEWNESS else 0.0
    noise = replace(
        noise,
        gain=gain,
        darkest=darkest,
        tail=float(TAIL_SHARE * min(tail, MAX_TAIL * gain or tail)),
        inflation=inflation,
        typical_variance=inflation * variance,
    )
    return noise, rebased * factor


def _fit_law(squares: Images, light: Images, clip: float, least: float) -> tuple[float, float]:
    """The factor and gain of `squares = factor (1 + gain light)`, by a Gamma regression on bins of light."""
    unit = max(median(light[::7]), 1e-4 * float(light.max()), 1e-30)
    bins = (BINS * np.log2(1 + light / np.float32(unit))).astype(np.intp)
    count = np.bincount(bins)
    used = count > 0
    mean_light = np.bincount(bins, light)[used] / count[used] / unit
    totals = np.bincount(bins, squares)
    expected, factor, slope = totals[used] / count[used] + 1e-12, 1.0, 0.0
    for _ in range(4):
        limits = np.zeros(len(count), np.float32)
        limits[used] = clip**2 * expected
        over = np.flatnonzero(squares > limits[used].min())  # spares most pixels the look-up
        over = over[squares[over] > limits[bins[over]]]
        excess = np.bincount(bins[over], squares[over].astype(float) - limits[bins[over]], len(count))
        mean_square = (totals - excess)[used] / count[used]
        # Misfit grows with the square of the light, so no bin is trusted beyond a few percent.
        precision = 1 / (expected**2 * (3 / count[used] + LAW_ERROR**2))
        centre, factor = (float(np.average(each, weights=precision)) for each in (mean_light, mean_square))
        information = float(precision @ (mean_light - centre) ** 2) + 1e-30
        slope = float(precision @ ((mean_light - centre) * mean_square)) / information
        slope = min(slope, 0.97 * factor / centre) if slope > 3 / math.sqrt(information) else 0.0
        if (factor := factor - slope * centre) < least:
            through_least = (
                precision @ (mean_light * (mean_square - least)) / (precision @ mean_light**2 + 1e-30)
            )
            factor, slope = least, max(float(through_least), 0) * (slope > 0)
        expected = factor + slope * mean_light
    return float(factor), float(slope / factor / unit)


def _filtered_variances(
    weighted: Images, weights: Images, is_faint: NDArray[np.bool_], width: float
) -> tuple[float, float]:
    """Of the matched filter's z-scores in pairs of successive frames: in all, and what is new in each frame.

    The first is read off their lower side, which missed spots leave alone.
    """
    used = (weights[0::2] > 0) & (weights[1::2] > 0)
    if not is_faint.all():  # a bright spot's misfit is no noise of the camera's
        clear = ~dilate(~(is_faint[0::2] & is_faint[1::2]), round(2 * width))
        used &= clear | (np.count_nonzero(clear) < 0.2 * clear.size)
    if np.count_nonzero(used) < 2000:
        return 1.0, 1.0
    matches = gaussian_filter(weighted, width, mirrors=False, truncate=3)
    narrower = width / math.sqrt(2)
    energies = gaussian_filter(weights, narrower, mirrors=False, truncate=3)
    rows, unit = np.flatnonzero(used)[::2], 4 * np.pi * width**2
    first, second = (matches[k::2].take(rows) / np.sqrt(energies[k::2].take(rows) / unit) for k in (0, 1))
    both = np.concatenate([first, second])
    spread = (median(both) - quantile(both, 0.0668)) / 1.5  # they are 1.5 sd apart
    return spread**2, quantile(np.abs(second - first), 0.6827) ** 2 / 2
