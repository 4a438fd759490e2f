"""Warm-up: refit one block's background to its residual. Alternating with the spots makes the fit joint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pytrack._core.filters import gaussian_filter
from pytrack._core.likelihood import Cache
from pytrack._core.surveys import (
    line_sums,
    over_least_weights,
    pattern_sums,
    pixel_sums,
    subtract_background,
    subtract_stripes,
)
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging import cosines
from pytrack.model.imaging.background import BLANK, Detail, Patterns, slow_waves
from pytrack.model.imaging.cosines import Images
from pytrack.model.quantiles import median
from pytrack.model.state import ChainState
from pytrack.warmup import shrinkage

SCALE_PRECISION = 4  # of a prior about 1, which holds the scale where the pattern is faint
# Frequencies, in radians for each width of a spot. A pattern that ends there could take this much of a spot:
SMOOTH_TOP = 0.42  # a third of a still one's energy
QUICK_TOP = 0.25  # 6% of any one's
HAZE_TOP = 1.0  # two thirds
MIN_WIDTH = 1.3  # px: narrower spots do not make the background's frequencies higher
TRUSTED = 0.1  # share of the median weight, under which a pixel's surroundings stand in for it
MEDIAN_CELL, MEDIAN_CELLS = (
    3,
    7,
)  # spot widths of a cell, and cells along the side of the first running median
NEGLIGIBLE = 0.25  # sd of a fitted intensity
# A refit moves a frame's pattern by the residual, times a pixel's weight over its usual one. That ratio is
# capped: it is large where glare covers the pixel in most other frames, and from 2 on the refits diverge.
MAX_STEP = 1.5
SLOW_FRAMES = 15  # for each slow pattern
ANALYSED_PIXELS = 150_000  # at a time: the processor's cache holds them, and threads seldom meet at the GIL


class Correction(NamedTuple):
    levels: FloatArray
    scales: FloatArray
    patterns: Patterns


def _refit_pattern(cache: Cache, pattern: Images, wave: NDArray[Any], top: float) -> Images:
    """The coefficients of a pattern that each frame holds `wave` times."""
    pull, information = pixel_sums(cache, wave)
    if not information.any():
        return BLANK.lasting
    floor = np.float32(TRUSTED * median(information[information > 0]))
    trust, information = np.minimum(information / floor, 1), np.maximum(information, np.float32(1e-6) * floor)
    values = _filled(pattern + pull / information, trust)
    coefficients = shrinkage.smooth_locally(values, trust / np.maximum(information, floor), top)
    subtract_background(cache, 0, wave, cosines.synthesise(coefficients, pattern.shape) - pattern)
    return coefficients


def _filled(values: NDArray[Any], trust: NDArray[Any]) -> Images:
    """Where values are trusted less than fully, as under a bright spot, their surroundings stand in."""
    if trust.min() == 1 or trust.size == 1:
        return values
    sums, shares = (
        shrinkage.resampled(each, tuple((size + 1) // 2 for size in trust.shape))
        for each in (values * trust, trust)
    )
    around = _filled(sums / np.maximum(shares, np.float32(1e-20)), np.minimum(2 * shares, 1))
    around = gaussian_filter(around.repeat(2, 0).repeat(2, 1), 0.8)[: trust.shape[0], : trust.shape[1]]
    return around + trust * (values - around)


def correct_levels(cache: Cache, chain: ChainState, start: int) -> tuple[FloatArray, FloatArray]:
    """And the scales, of frames within one block. They are taken out of the residual."""
    background = chain.model.background
    block = background.of_block(start // background.block_frames, chain.model.shape[1:])
    changes = _levels_and_scales(cache, block.lasting, background.scales[start:][: len(cache.weights)])
    subtract_background(cache, *changes, block.lasting)
    return changes


def correct_background(cache: Cache, chain: ChainState, start: int, keeps_lasting: bool) -> Correction:
    """Weighted least squares for each frame's level and scale, then the patterns on what they leave.

    Each part takes its share of the residual in turn, which spends the cache.
    """
    background, shape, frames = chain.model.background, chain.model.shape[1:], len(cache.weights)
    block = background.of_block(start // background.block_frames, shape)
    scales = background.scales[start:][:frames]
    levels, scale_changes = _levels_and_scales(cache, block.lasting, scales)
    if not background.patterns:
        return Correction(levels, scale_changes, BLANK)
    subtract_background(cache, levels, scale_changes, block.lasting)
    # Only their product counts, so the scales would grow to undo the pattern's shrinkage.
    unit = np.float32(1 if keeps_lasting else max(float(np.mean(scales + scale_changes)), 0.5))
    scale_changes = (scales + scale_changes) / unit - scales

    width, old = max(math.sqrt(chain.profile["variance"]), MIN_WIDTH), block.patterns
    finest = SMOOTH_TOP / width * 2 ** math.ceil(math.log2(math.pi * width / SMOOTH_TOP))
    top = SMOOTH_TOP / width if background.detail == Detail.NONE else finest
    row_sums, column_sums = line_sums(cache)
    rows = _refit_stripes(cache, row_sums, old.rows, of_rows=True)
    if rows is not None or old.rows is not None:
        column_sums = line_sums(cache)[1]
    columns = _refit_stripes(cache, column_sums, old.columns, of_rows=False)
    lasting = (
        old.lasting
        if keeps_lasting
        else _refit_pattern(cache, unit * block.lasting, scales + scale_changes, top)
    )
    slow = None
    if background.detail == Detail.SLOW and not keeps_lasting and (count := frames // SLOW_FRAMES):
        before = np.zeros((count, *shape), np.float32) if block.slow is None else block.slow
        slow = _stacked(
            [
                _refit_pattern(cache, *each, top)
                for each in zip(before, slow_waves(frames, count), strict=True)
            ]
        )
    quick = _refit_quick(
        cache,
        row_sums[1].sum(axis=(0, 2)) / np.float32(math.prod(shape)),
        old.quick,
        HAZE_TOP / math.sqrt(chain.profile["variance"]) if background.has_haze else QUICK_TOP / width,
    )
    # A pattern for each frame costs time in every round, so one that hardly changes an intensity is dropped.
    slightest = (
        NEGLIGIBLE**2 * chain.model.noise.typical_variance * math.prod(shape) / (4 * math.pi * width**2)
    )
    if quick is not None and np.square(quick).sum(axis=(1, 2)).max() < slightest:
        quick = None
    return Correction(levels, scale_changes, Patterns(lasting, slow, quick, rows, columns))


def _levels_and_scales(cache: Cache, pattern: Images, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
    level_pull, scale_pull, weight, shared, energy = pattern_sums(cache, pattern)
    weight = np.where(weight > 0, weight, np.inf)
    scale_pull += SCALE_PRECISION * (1 - scales) - shared * level_pull / weight
    scale_changes = scale_pull / (np.maximum(energy - shared**2 / weight, 0) + SCALE_PRECISION)
    return (level_pull - shared * scale_changes) / weight, scale_changes


def _refit_stripes(cache: Cache, sums: Images, before: Images | None, *, of_rows: bool) -> Images | None:
    pulls, information = sums
    if not information.any():
        return None
    old, floor = np.zeros_like(pulls[0]) if before is None else before, np.float32(0.02 * information.mean())
    whole = pulls.sum(axis=0) / np.maximum(information.sum(axis=0), floor)
    apart = np.subtract(*(pulls / np.maximum(information, floor))) / 2
    new = shrinkage.stripes(old + whole + np.stack([apart, -apart]))
    if new is not None or before is not None:
        changes = -old if new is None else new - old
        subtract_stripes(cache, *((changes, 0) if of_rows else (0, changes)))
    return new


def _refit_quick(cache: Cache, each_frame: Images, before: Images | None, top: float) -> Images | None:
    """`each_frame` is the mean weight."""
    shape = cache.weights.shape[1:]
    if not each_frame.any():
        return None
    each_pixel = pixel_sums(cache, 1)[1] / each_frame.sum()
    usual = np.maximum(gaussian_filter(each_pixel, 2.6), np.maximum(each_pixel, np.float32(0.2)))
    each_frame = np.maximum(each_frame, 1e-3 * each_frame.mean())
    frequency = cosines.frequencies(shape, 1.4 * top)
    shares, length = 1 / (MAX_STEP * each_frame), ANALYSED_PIXELS // usual.size + 1
    runs = (
        over_least_weights(cache, at, shares[at:][:length], usual) for at in range(0, len(shares), length)
    )
    coefficients = np.concatenate([cosines.analyse(each, frequency.shape) for each in runs])
    coefficients /= each_frame[:, None, None]
    if before is not None:
        rows, columns = np.minimum(before.shape[1:], frequency.shape)
        coefficients[:, :rows, :columns] += before[:, :rows, :columns]
    variances = np.mean(each_pixel / usual**2) / each_frame
    return shrinkage.smooth_each(coefficients, frequency, top, variances)


def _stacked(patterns: list[Images]) -> Images:
    stack = np.zeros((len(patterns), *np.max([each.shape for each in patterns], axis=0)), np.float32)
    for layer, each in zip(stack, patterns, strict=True):
        layer[: each.shape[0], : each.shape[1]] = each
    return stack


def first_patterns(images: Images, levels: FloatArray, usable: NDArray[np.bool_], width: float) -> Patterns:
    """A running median, which no bright object bends, as it would a least-squares fit until it is found."""
    width, shape = max(width, MIN_WIDTH), images.shape[1:]
    is_known = usable & np.isfinite(images)
    totals = np.where(is_known, images - levels.astype(np.float32)[:, None, None], np.float32(0)).sum(axis=0)
    grid = tuple(max(round(size / (MEDIAN_CELL * width)), 1) for size in shape)
    totals, counts = (
        shrinkage.resampled(each, grid) for each in (totals, is_known.sum(axis=0, dtype=np.float32))
    )
    if not counts.any():
        return BLANK
    means = _filled(totals / np.maximum(counts, np.float32(1e-9)), np.minimum(counts, 1))
    medians = ndimage.gaussian_filter(
        ndimage.median_filter(means, MEDIAN_CELLS, mode="nearest"), 0.7, mode="nearest"
    )
    return Patterns(cosines.analyse(medians, grid) * np.float32(math.sqrt(math.prod(shape) / medians.size)))


def with_corrections(chain: ChainState, corrections: list[Correction]) -> ChainState:
    """One for each block."""
    if chain.model.background.patterns:
        chain = chain.with_background(patterns=tuple(each.patterns for each in corrections))
    return with_levels_corrected(chain, [(each.levels, each.scales) for each in corrections])


def with_levels_corrected(
    chain: ChainState, corrections: Sequence[tuple[FloatArray, FloatArray]]
) -> ChainState:
    levels, scales = map(np.concatenate, zip(*corrections, strict=True))
    chain = chain.with_background(scales=chain.model.background.scales + scales)
    return chain.with_parameters({"background": chain.parameters["background"] + levels})
