"""Warm-up: the noise's dependence on background and signal, and how much of it neighbouring pixels share."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.noise import Noise
from pytrack.model.imaging.psf import render
from pytrack.model.state import ChainState

Images = NDArray[np.float32]

NOISE_PIXELS = 200_000  # sampled in all
SKEWNESS_RANGE = (0.25, 1.2)  # under the first, pixels are left as they are; the second caps what is undone
MISFIT_COHERENCE = 2.5  # some six pixels share a spot's misfit, so it counts the root of that more
MAX_MISFIT = 0.3  # more would smooth the tracks: misfit lasts from frame to frame, but is taken as noise
CLIP = 25  # squared sd: keeps a missed spot or a cosmic ray from setting the noise
BINS = 12  # each of background and of signal
WHITE_ENOUGH = 1.08  # an inflation under this is the estimate's own scatter


class NoiseLaw(NamedTuple):
    """variance = factor × frame's variance × (1 + gain × light) + (misfit × signal)²."""

    factor: float
    gain: float
    misfit: float


class NoiseSample(NamedTuple):
    pixels: Images  # rows: squared residual, frame's variance, background, signal
    filtered_variance: float  # these two in units of the pixels' own variance
    fresh_variance: float
    skewness: float


def sample_noise(cache: Cache, state: ChainState, start: int, stop: int) -> NoiseSample | None:
    """From pairs of successive frames of the block that the cache holds."""
    model, parameters = state.model, state.parameters
    pairs = math.ceil(NOISE_PIXELS * (stop - start) / (2 * math.prod(model.shape)))
    firsts = np.unique(np.linspace(0, stop - start - 2, pairs).astype(int))
    picks = np.column_stack([firsts, firsts + 1]).ravel()
    if stop - start < 2 or not (used := cache.weights[picks] > 0).any():
        return None
    weighted, weights, frames = cache.weighted[picks], cache.weights[picks], start + picks
    profiles, residual = state.profiles, weighted[used] / weights[used]
    pixels = [
        residual**2,
        np.repeat(parameters["noise_variance"][frames].astype(np.float32), used.sum(axis=(1, 2))),
        model.background.images(parameters, frames, model.shape[1:])[used],
        render(state.spots, profiles, frames, model.shape[1:])[used],
    ]
    unit = max(float(np.mean(residual * weighted[used])), 1e-6)
    total, fresh = _filtered_variances(weighted, weights, math.sqrt(profiles[0]["core_variance"]))
    # Undo the present correction, to see the noise as the camera made it.
    bend = model.noise.skew * model.noise.inflation * pixels[1] * weighted[used].clip(0) / 4
    scores = (residual * (1 + bend) * np.sqrt(weights[used]))[pixels[3] ** 2 * weights[used] < 0.25]
    return NoiseSample(np.stack(pixels), total / unit, fresh / unit, _skewness(scores))


def _skewness(scores: Images) -> float:
    """From the 1% tails, by Cornish and Fisher's expansion, so that a few missed spots hardly count."""
    if len(scores) < 5000:
        return 0.0
    low, middle, high = np.percentile(scores, [1, 50, 99])
    return float(6 / 2.326 * (high + low - 2 * middle) / max(high - low, 1e-9))


def refit_law(noise: Noise, samples: list[NoiseSample], may_skew: bool) -> tuple[Noise, float]:
    """The noise with a new law, and the factor that each frame's variance takes with it."""
    squares, frame_variance, background, signal = np.concatenate([each.pixels for each in samples], axis=1)
    darkest = float(np.percentile(background[::7], 2))
    rebased = max(1 + noise.gain * (darkest - noise.darkest), 0.1)
    light = np.maximum(background + signal - darkest, 0)
    law = _fit_law(
        squares, frame_variance * rebased, light, signal, NoiseLaw(1, noise.gain / rebased, noise.misfit)
    )
    total, fresh, skewness = np.mean([each[1:] for each in samples], axis=0)
    inflation = float(min(total, fresh)) if min(total, fresh) > WHITE_ENOUGH else 1.0
    relative = 1 + law.gain * float(np.median(light[::7]))
    variance = max(rebased * law.factor * float(np.mean(frame_variance)) * relative, noise.min_variance)
    skewness = min(skewness, SKEWNESS_RANGE[1]) * (may_skew and skewness > SKEWNESS_RANGE[0])
    noise = replace(
        noise,
        gain=law.gain,
        darkest=darkest,
        misfit=min(MISFIT_COHERENCE * law.misfit, MAX_MISFIT),
        skew=float(skewness * relative / math.sqrt(variance)),
        inflation=inflation,
        clutter=float(max(total / inflation, 1)),
        typical_variance=inflation * variance,
    )
    return noise, rebased * law.factor


def _fit_law(
    squares: Images, frame_variance: Images, light: Images, signal: Images, current: NoiseLaw
) -> NoiseLaw:
    """A Gamma regression of the squared residuals on bins of background and signal. The arrays are flat."""
    unit = float(np.sqrt(frame_variance.mean()))
    light, signal = light / unit, signal / unit
    relative = frame_variance / unit**2
    columns = (relative, relative * light, signal**2)
    fitted = np.array([1, current.gain * unit, current.misfit**2])
    squares = np.minimum(
        squares / unit**2, CLIP * (columns[0] + fitted[1] * columns[1] + fitted[2] * columns[2])
    )

    background = light - signal
    bins = np.minimum(background * (BINS / max(background.max(), 1e-9)), BINS - 1).clip(0).astype(np.intp)
    bins += BINS * np.minimum(np.log2(1 + signal) * 1.5, 2 * BINS).astype(np.intp)
    count = np.bincount(bins)
    used = count > 0
    mean_square, *means = (np.bincount(bins, each)[used] / count[used] for each in (squares, *columns))
    design = np.stack(means, axis=1)
    for _ in range(4):
        precision = np.sqrt(count[used] / 2) / (design @ fitted)
        fitted = _significant_terms(design * precision[:, None], mean_square * precision)
        fitted[0] = max(fitted[0], 0.03 * float(np.median(mean_square)), 1e-6)
    return NoiseLaw(float(fitted[0]), float(fitted[1] / fitted[0] / unit), float(np.sqrt(fitted[2])))


def _significant_terms(design: FloatArray, target: FloatArray) -> FloatArray:
    """Least squares with the constant and whichever other terms are positive and worth 3 sd."""
    best, least = np.zeros(3), np.inf
    for terms in ([0, *extra] for size in range(3) for extra in combinations((1, 2), size)):
        trial = np.zeros(3)
        trial[terms] = np.linalg.lstsq(design[:, terms], target, rcond=None)[0]
        trial[0] = max(trial[0], 0)
        cost = np.sum((design @ trial - target) ** 2) + 9 * sum(terms)  # shot noise is the first suspect
        if trial.min() >= 0 and cost < least:
            best, least = trial, cost
    return best


def _filtered_variances(weighted: Images, weights: Images, width: float) -> tuple[float, float]:
    """Of the matched filter's z-scores in pairs of successive frames: in all, and what is new in each frame.

    The first is read off their lower side, which missed spots leave alone.
    """
    used = (weights[0::2] > 0) & (weights[1::2] > 0)
    if np.count_nonzero(used) < 2000:
        return 1.0, 1.0
    matches = ndimage.gaussian_filter(weighted, (0, width, width), mode="constant", truncate=3)
    narrower = width / math.sqrt(2)
    energies = ndimage.gaussian_filter(weights, (0, narrower, narrower), mode="constant", truncate=3)
    first, second = (
        matches[k::2][used][::2] / np.sqrt(energies[k::2][used][::2] / (4 * np.pi * width**2)) for k in (0, 1)
    )
    low, middle = np.percentile(np.concatenate([first, second]), [6.68, 50])  # 1.5 sd apart
    return float(((middle - low) / 1.5) ** 2), float((np.percentile(np.abs(second - first), 68.27)) ** 2 / 2)
