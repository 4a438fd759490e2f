"""The dark side of a residual. False spots can hide a background's bright structure, but not its dark one."""

from __future__ import annotations

import math

import numpy as np

from pytrack._core.filters import gaussian_filter
from pytrack._core.likelihood import Cache
from pytrack._core.surveys import pixel_sums
from pytrack.model.imaging.cosines import Images

EDGE = 2  # spot widths that are left out, since molecules outside the field show there
NOISE_DARKNESS = 3 / 4 - 2 / math.pi  # the mean fourth power of `dark_scores` for white noise


def dark_scores(cache: Cache, width: float, span: slice) -> Images:
    """How dark each place is in both halves of the span, in sd. A passing molecule's trace is dark in one."""
    middle = (span.start + span.stop) // 2
    halves = (
        _band_scores(cache, width, each) for each in (slice(span.start, middle), slice(middle, span.stop))
    )
    scores, edge = np.minimum(np.maximum(*halves), 0), round(EDGE * width)
    scores[:edge] = scores[-edge:] = scores[:, :edge] = scores[:, -edge:] = 0
    return scores


def darkness(scores: list[Images]) -> float:
    """1 for noise. The fourth power lets one sharp edge count in a large frame."""
    return float(np.mean([np.mean(np.square(each**2)) for each in scores]) / NOISE_DARKNESS) ** 0.25


def _band_scores(cache: Cache, width: float, span: slice) -> Images:
    """The span's mean residual at the scale of a spot, in sd of its noise."""
    in_span = np.zeros(len(cache.weights))
    in_span[span] = 1
    pull, information = pixel_sums(cache, in_span)
    scores = pull / np.sqrt(np.where(information > 0, information, 1))
    band = gaussian_filter(scores, width, mirrors=False)
    band -= gaussian_filter(scores, 2 * width, mirrors=False)
    return band * np.float32(width * math.sqrt(math.pi / (1 / 4 + 1 / 16 - 1 / 5)))
