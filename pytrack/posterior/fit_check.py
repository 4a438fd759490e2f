"""One more pass over the pixels: whether the model fits, frames to show, and frame-by-frame positions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.fitting import count_peaks, fit_positions
from pytrack._core.likelihood import Cache
from pytrack.model.imaging.psf import BLUR_STEP, render
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice, make_spots
from pytrack.results.draws import Snapshots
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.windows import lay_blocks
from pytrack.sampling.workers import Workers
from pytrack.warmup.fit_noise import sample_noise

PEAK_THRESHOLD = 5.0  # sd
MAX_SHOWN = 3  # frames
SHOWN_PIXELS = 1 << 22


class FitCheck(NamedTuple):
    """A draw's residual, against what the model's noise alone would give."""

    residual_variance: float  # 1 for that noise
    shared_noise: float  # variance at the scale of a spot, over that of independent pixels
    peaks: int
    expected_peaks: float


class Inspection(NamedTuple):
    check: FitCheck
    snapshots: Snapshots
    fitted_positions: NDArray[np.float32]  # (spot, [x, y])


def inspect(
    source: FrameSource, workers: Workers, state: ChainState, centres: NDArray[Any], frame_numbers: range
) -> Inspection:
    model, inflation = state.model, state.model.noise.inflation
    count = min(max(SHOWN_PIXELS // source.frame_pixels, 1), MAX_SHOWN)
    shown = np.unique(np.linspace(0, model.frames - 1, count).astype(int))
    levels = np.rint(np.log(centres["width"] / state.parameters["psf_sigma"]) / math.log(BLUR_STEP))
    consensus = make_spots(
        len(centres),
        blur=levels.clip(0, model.psf.levels - 1),
        **{name: centres[name] for name in ("frame", "x", "y", "intensity")},
    )

    def in_block(block: tuple[int, int]) -> tuple[Any, ...]:
        cache = workers.build_residual(source, state, *block)
        images = [_snapshot(cache, source, state, block[0], t) for t in shown if block[0] <= t < block[1]]
        noise = sample_noise(cache, state, *block)
        found = (
            cache.totals().sum(axis=0),
            count_peaks(cache, PEAK_THRESHOLD).sum(),
            noise and noise.filtered_variance,
        )
        drawn, own = (each[frame_slice(each, *block)] for each in (state.spots, consensus))
        return *found, images, _refit(cache, drawn, own)

    totals, peaks, shared, images, positions = zip(*workers.map(in_block, lay_blocks(model)), strict=True)
    pixels, _, _, squares = np.sum(totals, axis=0)
    # The expected Euler characteristic of a smooth Gaussian field's excursions.
    roughness = 1 / (2 * state.profiles[0]["core_variance"])
    expected = pixels * roughness * PEAK_THRESHOLD * math.exp(-(PEAK_THRESHOLD**2) / 2) / (2 * math.pi) ** 1.5
    shared_noise = float(np.mean([each for each in shared if each is not None] or [1]))
    check = FitCheck(
        float(inflation * squares / max(pixels, 1)),
        shared_noise,
        int(sum(peaks)),
        float(expected),
    )
    observed, fitted, noise = np.stack([each for block in images for each in block], axis=1)
    numbers = np.array([frame_numbers[t] for t in shown])
    return Inspection(check, Snapshots(numbers, observed, fitted, noise), np.concatenate(positions))


def _snapshot(
    cache: Cache, source: FrameSource, state: ChainState, first: int, frame: int
) -> NDArray[np.float32]:
    model, frames, sign = state.model, np.array([frame]), -1 if source.is_inverted else 1
    fitted = render(state.spots, state.profiles, frames, model.shape[1:])
    fitted += model.background.images(state.parameters, frames, model.shape[1:])
    weights = np.where(cache.weights[frame - first] > 0, cache.weights[frame - first], np.float32(np.nan))
    noise = (model.noise.inflation * weights) ** -0.5
    return np.stack([sign * source.read(frame, frame + 1)[0], sign * fitted[0], noise]).astype(np.float32)


def _refit(cache: Cache, drawn: Spots, consensus: Spots) -> NDArray[np.float32]:
    cache.add(drawn, -1)
    cache.add(consensus)
    return fit_positions(cache, consensus)
