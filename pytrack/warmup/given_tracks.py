"""Another tracker's result as a chain's first state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.likelihood import SIZE_STEP, Cache
from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.prior.shapes import ELONGATIONS, log_aspect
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
    """The given spots in place of the state's, each as wide and as bright as the pixels under it say."""
    model, bare = state.model, replace(state, spots=make_spots())
    spots = select(given, np.flatnonzero(model.field.contains(given["x"], given["y"])))

    def overlaps(chain: ChainState) -> FloatArray:
        def in_block(cache: Cache, start: int, stop: int) -> FloatArray:
            return cache.overlaps(spots[frame_slice(spots, start, stop)]).astype(float)

        match, energy = np.concatenate(context.map_blocks(chain, in_block), axis=1)
        return np.array([match, np.maximum(energy, 1e-3 / model.intensity_noise**2)])

    track, gains = number_tracks(spots["next"]), []
    for level in range(model.levels):
        _set_usual_shapes(spots, state.parameters, level)
        match, energy = overlaps(bare)
        gains.append(np.bincount(track, np.maximum(match, 0) ** 2 / energy))
    _set_usual_shapes(spots, state.parameters, np.argmax(gains, axis=0)[track])
    match, energy = overlaps(bare)
    model.brightness.set_intensity(spots, match / energy)
    # Spots that overlap have each taken the others' light too.
    drawn = match - overlaps(replace(state, spots=spots))[0]
    share = np.divide(match, drawn, out=np.ones_like(match), where=(drawn > match) & (match > 0))
    model.brightness.set_intensity(spots, share * match / energy)
    return replace(state, spots=spots)


def _set_usual_shapes(spots: Spots, parameters: Parameters, levels: ArrayLike) -> None:
    for name in ELONGATIONS:
        spots[name] = parameters.get(f"mean_{name}", 0)
    spots["blur"] = levels
    spots["size"] = SIZE_STEP * spots["blur"] + log_aspect(spots) / 2
