"""Another tracker's result as a chain's first state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, frame_slice, make_spots, select
from pytrack.warmup.stage import Context

MAX_GAP = 5  # frames: a longer one cuts the track


def as_spots(particle: NDArray[Any], frame: NDArray[Any], x: NDArray[Any], y: NDArray[Any]) -> Spots:
    """Tracks as linked spots, with gaps filled along a straight line."""
    order = np.lexsort((frame, particle))
    particle, frame, x, y = particle[order], frame[order], x[order], y[order]
    gaps = np.append(np.where(particle[1:] == particle[:-1], np.diff(frame), 0), 0)[: len(frame)]
    gaps[gaps > MAX_GAP + 1] = 0
    copies = np.maximum(gaps, 1)
    row = np.repeat(np.arange(len(frame)), copies)
    ahead = np.arange(len(row)) - np.repeat(copies.cumsum() - copies, copies)
    following, share = np.minimum(row + 1, len(frame) - 1), ahead / copies[row]
    spots = make_spots(
        len(row),
        frame=frame[row] + ahead,
        next=np.where(gaps[row] > 0, np.arange(len(row)) + 1, -1),
        x=x[row] + share * (x[following] - x[row]),
        y=y[row] + share * (y[following] - y[row]),
    )
    return select(spots, np.argsort(spots["frame"], kind="stable"))


def with_given_spots(context: Context, state: ChainState, given: Spots) -> ChainState:
    """The given spots in place of the state's, each as bright as the pixels under it say."""
    model = state.model
    spots = select(given, np.flatnonzero(model.field.contains(given["x"], given["y"])))
    bare = replace(state, spots=make_spots())

    def intensities(cache: Cache, start: int, stop: int) -> FloatArray:
        match, energy = cache.overlaps(spots[frame_slice(spots, start, stop)]).astype(float)
        return match / np.maximum(energy, 1e-3 / model.intensity_noise**2)

    model.brightness.set_intensity(spots, np.concatenate(context.map_blocks(bare, intensities)))
    return replace(state, spots=spots)
