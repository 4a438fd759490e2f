"""One more pass over the pixels: what the model leaves of them, frames to show, and per-frame positions."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.fitting import find_peaks, fit_positions
from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.psf import PIXEL_VARIANCE, render
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice, make_spots
from pytrack.posterior.consensus import Consensus, Kept
from pytrack.results.draws import Snapshots
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.windows import lay_blocks, lay_runs
from pytrack.sampling.workers import Workers
from pytrack.warmup.darkness import dark_scores, darkness
from pytrack.warmup.detection import noise_peaks
from pytrack.warmup.fit_noise import sample_noise

PEAK_THRESHOLD = 5.0  # sd
MAX_SHOWN = 3  # frames
WHOLE_BLOCKS = 6  # along a movie, in which dark structure and the noise that pixels share are measured
SHOWN_PIXELS = 1 << 22
RAREST_LIGHT = 0.05  # share of the draws: a spot that is in fewer is not worth subtracting


class FitCheck(NamedTuple):
    """A draw's residual, against what the model's noise alone would give."""

    residual_variance: float  # 1 for that noise
    shared_noise: float  # variance at the scale of a spot, over that of independent pixels
    peaks: NDArray[np.intc]  # (peak, [x, y])
    expected_peaks: float
    darkness: float  # 1 for that noise
    darkest: NDArray[np.intp]  # [x, y]


class Inspection(NamedTuple):
    kept: Kept
    check: FitCheck
    snapshots: Snapshots
    fitted_positions: NDArray[np.float32]  # (spot, [x, y])


class _Survey(NamedTuple):
    """What only a whole block of frames shows."""

    shared_noise: float | None
    darkness: float
    darkest: tuple[float, int, int]  # the lowest score, its x and its y


class _Run(NamedTuple):
    totals: FloatArray
    peaks: NDArray[np.intc]
    images: list[NDArray[np.float32]]
    positions: NDArray[np.float32]


def as_spots(state: ChainState, centres: NDArray[Any]) -> Spots:
    size = np.log((centres["width"] ** 2 + PIXEL_VARIANCE) / state.profile["variance"]) / 2
    columns = {name: centres[name] for name in ("frame", "x", "y", "intensity", "stretch", "shear")}
    return make_spots(len(centres), size=size * state.model.has_shapes, **columns)


def inspect(
    source: FrameSource, workers: Workers, state: ChainState, consensus: Consensus, frame_numbers: range
) -> Inspection:
    def table_spots() -> tuple[Kept, Spots, Spots]:
        kept = consensus.kept(state.model.field)
        return kept, as_spots(state, kept.centres), _other_light(state, consensus, kept)

    blocks = lay_blocks(state.model)
    with workers.meanwhile(table_spots) as chosen:
        surveys = workers.map(
            partial(_survey, source, workers, state), blocks[:: math.ceil(len(blocks) / WHOLE_BLOCKS)]
        )
    kept, rows, others = chosen.result()
    count = min(max(SHOWN_PIXELS // source.frame_pixels, 1), MAX_SHOWN)
    shown = np.unique(np.linspace(0, state.model.frames - 1, count).astype(int)).tolist()

    def in_run(span: tuple[int, int]) -> _Run:
        cache = workers.build_residual(source, state, *span)
        return _Run(
            cache.totals().sum(axis=0),
            find_peaks(cache, PEAK_THRESHOLD),
            [_snapshot(cache, source, state, span[0], t) for t in shown if span[0] <= t < span[1]],
            _refit(cache, *(each[frame_slice(each, *span)] for each in (state.spots, rows, others))),
        )

    runs = workers.map(in_run, lay_runs(state.model))
    pixels, _, _, squares = np.sum([each.totals for each in runs], axis=0)
    check = FitCheck(
        float(state.model.noise.inflation * squares / max(pixels, 1)),
        float(np.mean([each.shared_noise for each in surveys if each.shared_noise is not None] or [1])),
        np.concatenate([each.peaks for each in runs]),
        noise_peaks(state, PEAK_THRESHOLD),
        float(np.mean([each.darkness for each in surveys])),
        np.array(min(each.darkest for each in surveys)[1:]),
    )
    observed, fitted, noise = np.stack([image for each in runs for image in each.images], axis=1)
    snapshots = Snapshots(np.array([frame_numbers[t] for t in shown]), observed, fitted, noise)
    return Inspection(kept, check, snapshots, np.concatenate([each.positions for each in runs]))


def _survey(source: FrameSource, workers: Workers, state: ChainState, block: tuple[int, int]) -> _Survey:
    cache = workers.build_residual(source, state, *block)
    noise = sample_noise(cache, state, *block)
    scores = dark_scores(cache, math.sqrt(state.profile["variance"]), slice(0, len(cache.weights)))
    row, column = np.unravel_index(scores.argmin(), scores.shape)
    darkest = float(scores.min()), int(column), int(row)
    return _Survey(noise and noise.filtered_variance, darkness([scores]), darkest)


def _other_light(state: ChainState, consensus: Consensus, kept: Kept) -> Spots:
    """The mean light of the spots that are no rows: those outside the field, and those in doubt."""
    centres = consensus.centres[: consensus.count]
    is_other = centres["count"] > RAREST_LIGHT * consensus.draws
    is_other[kept.rows] = False
    centres = centres[is_other][np.argsort(centres["frame"][is_other], kind="stable")]
    spots = as_spots(state, centres)
    spots["intensity"] *= centres["count"] / consensus.draws
    return spots


def _snapshot(
    cache: Cache, source: FrameSource, state: ChainState, first: int, frame: int
) -> NDArray[np.float32]:
    model, frames, sign = state.model, np.array([frame]), -1 if source.is_inverted else 1
    background, shape = model.background, model.shape[1:]
    fitted = background.images(state.parameters, frames, shape)
    rows, columns = background.of_block(frame // background.block_frames, shape).stripes(frames)
    fitted += rows[:, :, None] + columns[:, None]
    for spots in (state.spots, background.spots):
        fitted += render(spots, state.profile, frames, shape)
    weights = np.where(cache.weights[frame - first] > 0, cache.weights[frame - first], np.float32(np.nan))
    noise = (model.noise.inflation * weights) ** -0.5
    return np.stack([sign * source.read(frame, frame + 1)[0], sign * fitted[0], noise]).astype(np.float32)


def _refit(cache: Cache, drawn: Spots, rows: Spots, others: Spots) -> NDArray[np.float32]:
    cache.add(drawn, -1)
    cache.add(others)
    cache.add(rows)
    return fit_positions(cache, rows)
