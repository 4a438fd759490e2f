"""Warm-up: a first step variance from unlinked spots, and the number of states by held-out likelihood."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.prior.motion import random_steps
from pytrack.model.tracks import Spots, Tracks, frame_slice

VARIANCE_GRID = np.geomspace(0.01, 40, 19)  # px²
MAX_SPOTS_COMPARED = 150  # a frame
PIECE = 12  # steps: tracks are cut into pieces this long, which are fitted side by side
MAX_PIECES = 1000
MIN_GAIN = 0.03  # held-out nats a step that a further state must bring
EM_ITERATIONS = 12


def first_step_variance(spots: Spots, frames: int, area: float) -> float:
    """Each spot's successor is Gaussian about it, or missing; its other neighbours are uniform."""
    evidence = []
    for frame in np.unique(np.linspace(0, frames - 2, 40).astype(int)):
        here, there = (spots[frame_slice(spots, t, t + 1)] for t in (frame, frame + 1))
        here = here[:: len(here) // MAX_SPOTS_COMPARED + 1]
        if len(here) and len(there):
            squares = (here["x"][:, None] - there["x"]) ** 2 + (here["y"][:, None] - there["y"]) ** 2
            nearest = np.sort(squares, axis=1)[:, :4, None]
            density = np.exp(-nearest / (2 * VARIANCE_GRID)).sum(axis=1) / (2 * np.pi * VARIANCE_GRID)
            evidence.append(density * area / len(there))
    if not evidence:
        return 0.5
    odds = np.concatenate(evidence)
    scores = np.max(
        [np.log(1 - linked + linked * odds).sum(axis=0) for linked in (0.2, 0.5, 0.8, 0.95)], axis=0
    )
    return float(VARIANCE_GRID[scores.argmax()]) if scores.max() > 3 else 0.5


def choose_states(tracks: Tracks, parameters: Parameters, most: int) -> int:
    """Add states while each raises the likelihood of steps that it was not fitted to."""
    squares, is_step = _pieces(tracks, parameters)
    if is_step.sum() < 40:
        return 1
    halves = (slice(0, None, 2), slice(1, None, 2))

    def held_out(states: int) -> FloatArray:
        fits = [_fit(squares[:, half], is_step[:, half], states) for half in halves]
        tests = zip(halves, fits[::-1], strict=True)
        return np.concatenate([_filter(squares[:, half], is_step[:, half], fit)[2] for half, fit in tests])

    states, best = 1, held_out(1)
    while states < most:
        richer = held_out(states + 1)
        gain = richer - best
        if gain.sum() < max(MIN_GAIN * is_step.sum(), 2.5 * gain.std() * np.sqrt(len(gain))):
            break
        states, best = states + 1, richer
    return states


def fit_states(tracks: Tracks, parameters: Parameters, states: int) -> Parameters:
    squares, is_step = _pieces(tracks, parameters)
    return _fit(squares, is_step, states) if is_step.sum() >= 2 * states else {}


def _pieces(tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, NDArray[np.bool_]]:
    """(step, piece) squared lengths of observed steps, and where there is one."""
    observed = tracks.is_observed_step
    squares = np.square(random_steps(tracks, parameters)).sum(axis=0)[observed]
    track, frame = number_tracks(tracks["next"])[tracks.earlier][observed], tracks.before("frame")[observed]
    _, piece = np.unique(
        track.astype(np.int64) * (tracks.frames // PIECE + 1) + frame // PIECE, return_inverse=True
    )
    table = np.full((PIECE, piece.max(initial=-1) + 1), np.nan)
    table[frame % PIECE, piece] = squares
    table = table[:, :: table.shape[1] // MAX_PIECES + 1]
    return np.nan_to_num(table), np.isfinite(table)


def _filter(squares: FloatArray, is_step: NDArray[np.bool_], fit: Parameters) -> tuple[FloatArray, ...]:
    """Forward probabilities (step, state, piece), the scaled emissions, and each piece's log likelihood."""
    variance = fit["step_variance"][:, None]
    emission = np.where(is_step[:, None], np.exp(-squares[:, None] / (2 * variance)) / variance + 1e-12, 1)
    forward, log_likelihood = np.empty_like(emission), np.zeros(squares.shape[1])
    predicted = fit["birth_state"][:, None]
    for t in range(len(squares)):
        total = (predicted * emission[t]).sum(axis=0)
        emission[t] /= total
        forward[t] = predicted * emission[t]
        log_likelihood += np.log(total)
        predicted = fit["switching"].T @ forward[t]
    return forward, emission, log_likelihood


def _fit(squares: FloatArray, is_step: NDArray[np.bool_], states: int) -> Parameters:
    """Baum-Welch, from states spread over the steps' quantiles."""
    lengths = np.sort(squares[is_step]) if is_step.any() else np.ones(states)
    fit = {
        "step_variance": np.array([part.mean() / 2 + 1e-4 for part in np.array_split(lengths, states)]),
        "birth_state": np.full(states, 1 / states),
        "switching": 0.85 * np.eye(states) + 0.15 / states,
    }
    for _ in range(EM_ITERATIONS if states > 1 else 0):
        forward, emission, _ = _filter(squares, is_step, fit)
        backward, switches = np.ones_like(forward), np.full((states, states), 0.1)
        for t in range(len(squares) - 2, -1, -1):
            ahead = emission[t + 1] * backward[t + 1]
            backward[t] = fit["switching"] @ ahead
            switches += fit["switching"] * ((forward[t] * is_step[t]) @ (ahead * is_step[t + 1]).T)
        posterior = forward * backward * is_step[:, None]
        count = posterior.sum(axis=(0, 2)) + 0.5
        fit = {
            "step_variance": (posterior * squares[:, None]).sum(axis=(0, 2)) / (2 * count) + 1e-4,
            "birth_state": count / count.sum(),
            "switching": switches / switches.sum(axis=1, keepdims=True),
        }
    return fit
