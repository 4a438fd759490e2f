"""The motion blur that the steps show. Compression or a wrong flag would lower D by a third or more."""

from __future__ import annotations

from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from pytrack._core.fitting import fit_positions
from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray
from pytrack.model.diffusion import blur_corrected_diffusion
from pytrack.model.localisation import localisation_variance, localisation_variances
from pytrack.model.prior.motion import random_steps
from pytrack.model.state import ChainState
from pytrack.model.tracks import Tracks, copy_spots, frame_slice
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.windows import lay_blocks
from pytrack.sampling.workers import Workers

MAX_SHOWN_DUTY = 2  # frames: compression smears motion further than any exposure
LAGS = 5  # steps over which it may
FITTED_SPOTS = 20_000
MIN_STEPS, ENOUGH_STEPS = 100, 2000  # with more, only the best-placed third is used
MIN_EXCESS = 1.1  # of the D that the steps show over the model's
SURE = 4  # standard errors


def shown_duty_cycle(source: FrameSource, workers: Workers, state: ChainState, stated: float) -> float:
    """The stated one, unless positions from single frames clearly spread faster than the model's D says.

    A step's square plus twice its products with the next ones has the mean 2D, whatever the blur and noise.
    """
    if state.model.motion.has_velocities or len(state.spots) < MIN_STEPS:
        return stated
    state = _first_blocks(state)
    drawn = _following_steps(state.tracks, state)
    rows = _best_placed(state, np.flatnonzero(drawn[:2].all(axis=(0, 1))))
    if len(rows) < MIN_STEPS:
        return stated
    fitted = _following_steps(_fitted(source, workers, state), state)[..., rows]
    fitted -= fitted[0].mean(axis=1, keepdims=True) * (fitted != 0)
    products = (fitted[0] * fitted).reshape(LAGS, -1)
    shown, localisation = products[0] / 2 + products[1], localisation_variance(state)
    for later in takewhile(lambda each: _surely(each) > 0, products[2:]):
        shown += later
    duties = np.linspace(stated, MAX_SHOWN_DUTY, 21)
    variance = drawn[0][:, rows].var(axis=1).mean()
    corrected = np.array([blur_corrected_diffusion(variance, localisation, duty) for duty in duties])
    if _surely(shown) < corrected[0] or shown.mean() < MIN_EXCESS * corrected[0]:
        return stated
    return float(np.interp(shown.mean(), corrected, duties))


def _surely(values: FloatArray) -> float:
    return float(values.mean() - SURE * values.std() / np.sqrt(values.size))


def _first_blocks(state: ChainState) -> ChainState:
    blocks = state.spots["frame"] // state.model.background.block_frames
    return state.keeping(blocks <= blocks[:FITTED_SPOTS][-1])


def _fitted(source: FrameSource, workers: Workers, state: ChainState) -> Tracks:
    def in_block(block: tuple[int, int]) -> NDArray[np.float32]:
        own = state.spots[frame_slice(state.spots, *block)]
        lit, positions = own["lit"] > 0, np.column_stack([own["x"], own["y"]])
        positions[lit] = fit_positions(workers.build_residual(source, state, *block), own[lit])
        return positions

    spots = copy_spots(state.spots)
    blocks = [block for block in lay_blocks(state.model) if block[0] <= spots["frame"][-1]]
    spots["x"], spots["y"] = np.concatenate(workers.map(in_block, blocks)).T
    return state.model.tracks(spots)


def _following_steps(tracks: Tracks, state: ChainState) -> FloatArray:
    """(step, axis, spot): those that follow each spot, or zero where one is not observed."""
    steps, following = np.zeros((2, len(tracks.spots) + 1)), np.append(tracks["next"], -1)
    steps[:, tracks.earlier] = random_steps(tracks, state.parameters) * tracks.is_observed_step
    rows = [np.arange(len(tracks.spots))]
    for _ in range(1, LAGS):
        rows.append(following[rows[-1]])
    return steps[:, rows].swapaxes(0, 1)


def _best_placed(state: ChainState, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    track = number_tracks(state.spots["next"])
    typical = np.bincount(track, np.log(localisation_variances(state, state.spots))) / np.bincount(track)
    return rows[np.argsort(typical[track[rows]], kind="stable")[: max(len(rows) // 3, ENOUGH_STEPS)]]
