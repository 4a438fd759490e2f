"""Hidden Markov models of the steps alone, to choose the motion's states and give them first values.

In a diffusive state, successive steps may correlate as much as motion blur or compression makes them. In a
directed one, they scatter about a velocity, which the run's last few steps show. Blur reaches only the next
step, so it cannot pass for transport.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.spots import number_tracks
from pytrack._core.step_states import smooth_states
from pytrack.model.conjugate import FloatArray
from pytrack.model.localisation import localisation_variance
from pytrack.model.prior.motion import MAX_STATES, StepFit, random_steps
from pytrack.model.state import ChainState
from pytrack.sampling.workers import Workers

PIECE = 12  # steps: tracks are cut into pieces this long, which are fitted side by side
MAX_PIECES = 1000
MIN_STEPS = 20
MIN_GAIN, STATE_COST = 0.03, 8  # nats that a richer model must bring: for each step, and for a state or a run
MAX_CORRELATION = 0.5  # of successive diffusive steps
MAX_CHANGE = 0.5  # of a run's step variance, from one step to the next
MIN_RUN = 3  # frames, on average
MEMORY = 3  # steps of a run that predict its next one; more would fall behind a turn
RESOLVED = 4  # variances of a spot's place: twice what the errors at its ends add to a displacement
RARE_SHARE = 0.05  # of the steps
MAX_ITERATIONS, SETTLED = 25, 1e-3  # nats a step
LEAST_VARIANCE = 1e-4  # px²


class Steps(NamedTuple):
    """(step, piece) values, zero where there is no step."""

    squares: FloatArray
    products: FloatArray  # with the step before
    last_squares: FloatArray
    is_step: NDArray[np.bool_]
    follows: NDArray[np.bool_]  # another step
    chance: float  # 2π times the density at which a death and a birth would explain a step as well
    shifts: FloatArray  # (axis, step, piece)
    localisation: float  # px², the variance of a spot's place given one frame

    @classmethod
    def of(cls, chain: ChainState) -> Steps:
        tracks, parameters = chain.tracks, chain.parameters
        links = np.flatnonzero(tracks.is_observed_step)
        earlier = tracks.earlier.take(links)
        track, frame = number_tracks(tracks["next"]).take(earlier), tracks["frame"].take(earlier)
        piece = track.astype(np.int64) * (tracks.frames // PIECE + 1) + frame // PIECE
        pieces = np.unique(piece)
        pieces = pieces[:: len(pieces) // MAX_PIECES + 1]
        rows = np.flatnonzero(np.isin(piece, pieces))
        table, column = np.full((2, PIECE + 1, len(pieces)), np.nan), np.searchsorted(pieces, piece[rows])
        table[:, frame[rows] % PIECE + 1, column] = random_steps(tracks, parameters)[:, links[rows]]
        is_step, table = np.isfinite(table[0]), np.nan_to_num(table)
        squares, products = np.square(table).sum(axis=0), (table[:, 1:] * table[:, :-1]).sum(axis=0)
        survival = float(np.mean(parameters["survival"]))
        chance = (
            2 * math.pi * parameters["birth_rate"] / tracks.field.area * (1 - survival) / survival + 1e-12
        )
        follows, error = is_step[1:] & is_step[:-1], localisation_variance(chain)
        return cls(squares[1:], products, squares[:-1], is_step[1:], follows, chance, table[:, 1:], error)

    @property
    def total(self) -> int:
        return int(self.is_step.sum())


class Scored(NamedTuple):
    fit: StepFit
    log_likelihoods: FloatArray  # of each piece


def choose_fit(workers: Workers, steps: Steps, allows_runs: bool) -> StepFit:
    """The richest model whose every addition clearly pays."""

    def both_fits(states: int) -> tuple[Scored, Scored]:
        diffusive = fit_steps(steps, states, False)
        return diffusive, fit_steps(steps, states, True) if allows_runs else diffusive

    fits = workers.map(both_fits, (1, 2))  # these are always needed
    best = fits[0][0]
    for states in range(1, MAX_STATES + 1):
        diffusive, directed = fits[states - 1] if states <= len(fits) else both_fits(states)
        if states > 1 and not (_beats(diffusive, best, steps) or _beats(directed, best, steps)):
            # From even shares, a fit tends to split the common steps rather than find a few long ones.
            diffusive = fit_steps(steps, states, False, RARE_SHARE)
            if not _beats(diffusive, best, steps):
                break
        best = directed if _beats(directed, diffusive, steps) else diffusive
    return best.fit


def _beats(richer: Scored, other: Scored, steps: Steps) -> bool:
    gain = richer.log_likelihoods - other.log_likelihoods
    cost = STATE_COST * (len(richer.fit.variances) - len(other.fit.variances))
    margin = max(MIN_GAIN * steps.total, 2 * gain.std() * math.sqrt(len(gain)))
    return bool(gain.sum() > max(cost + margin, STATE_COST)) and _is_resolved(richer.fit, steps.localisation)


def _is_resolved(fit: StepFit, localisation: float) -> bool:
    """Whether the pixels could tell its diffusive states apart. Drawn steps have detail that they lack."""
    order = np.argsort(fit.variances[: len(fit.variances) - (fit.change is not None)])
    stays = 1 / (1 - fit.switching.diagonal()[order])
    gaps = np.diff(fit.variances[order]) * np.minimum(stays[1:], stays[:-1])
    return bool((gaps > RESOLVED * localisation).all())


def fit_steps(steps: Steps, states: int, is_directed: bool, rare_share: float = 0) -> Scored:
    """Baum-Welch, from states spread over the steps' quantiles. The fastest may start with a rare share."""
    ordered = np.sort(steps.squares[steps.is_step])
    parts = np.array_split(ordered, states)
    if rare := math.ceil(rare_share * len(ordered)):
        parts = [*np.array_split(ordered[:-rare], states - 1), ordered[-rare:]]
    variances = np.array([part.mean() / 2 + LEAST_VARIANCE for part in parts])
    change = MAX_CHANGE * variances[-1] if is_directed else None
    fit = StepFit(variances, np.full(states, 1 / states), 0.85 * np.eye(states) + 0.15 / states, change)
    correlations, best = np.zeros(states), -math.inf
    for _ in range(MAX_ITERATIONS):
        pairs, log_likelihoods = _smooth(steps, fit, correlations)
        if log_likelihoods.sum() < best + SETTLED * steps.total:
            break
        best = log_likelihoods.sum()
        fit, correlations = _maximise(steps, pairs, is_directed)
    return Scored(fit, log_likelihoods)


def _density(squares: FloatArray, variances: FloatArray) -> FloatArray:
    """Of a step in the plane, times 2π."""
    return np.exp(-np.minimum(squares / (2 * variances), 300)) / variances


def _in_runs(steps: Steps, variance: float, change: float) -> FloatArray:
    """(step, age, piece) densities, in a run that has lasted from 1 to `MEMORY` steps before this one."""
    scatter, densities = change / 2, []
    total, count = np.zeros_like(steps.shifts), np.zeros_like(steps.squares)
    for age in range(1, MEMORY + 1):
        total[:, age:] += steps.shifts[:, :-age]
        count[age:] += steps.is_step[:-age]
        gain = (variance - scatter) / (count * (variance - scatter) + scatter)
        densities.append(_density(np.square(steps.shifts - gain * total).sum(axis=0), scatter * (1 + gain)))
    return np.where(steps.is_step[:, None], np.stack(densities, axis=1), 1)


def _smooth(steps: Steps, fit: StepFit, correlations: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(step, last state, state, piece) probabilities of true links, and each piece's log likelihood.

    The hidden chain has one more state for each age of a run. They are summed in the end.
    """
    states, is_directed = len(correlations), fit.change is not None
    size, diffusive = states + MEMORY * is_directed, np.arange(states - is_directed)
    squares, products, last = (each[:, None] for each in steps[:3])
    fresh = np.where(steps.is_step[:, None], _density(squares, fit.variances[:, None]), 1)
    share, variances = correlations[diffusive, None], fit.variances[diffusive, None]
    going_on = _density(squares - 2 * share * products + share**2 * last, variances * (1 - share**2))

    entering, switching = np.empty((PIECE, size, fresh.shape[2])), np.zeros((size, size))
    entering[:, :states] = fresh
    switching[:, :states] = fit.switching[np.minimum(np.arange(size), states - 1)]
    if fit.change is not None:
        ages = np.arange(states - 1, size)
        entering[:, states:] = _in_runs(steps, fit.variances[-1], fit.change)
        switching[ages, states - 1] = 0
        switching[ages, np.minimum(ages + 1, size - 1)] = fit.switching[-1, -1]
    staying = entering.copy()
    staying[:, diffusive] = np.where(steps.follows[:, None], going_on, fresh[:, diffusive])
    staying *= switching.diagonal()[:, None]
    start = np.pad(fit.shares, (0, size - states))
    pairs, totals = smooth_states(start, switching, steps.chance * switching, entering, staying, states)
    return pairs, np.log(totals).sum(axis=0)


def _maximise(steps: Steps, pairs: FloatArray, is_directed: bool) -> tuple[StepFit, FloatArray]:
    same = np.arange(pairs.shape[1])
    weights, stays = pairs.sum(axis=1) * steps.is_step[:, None], pairs[:, same, same] * steps.follows[:, None]
    counts = weights.sum(axis=(0, 2)) + 0.5
    variances = np.einsum("tkp,tp->k", weights, steps.squares) / (2 * counts) + LEAST_VARIANCE
    squares, products, last = (np.einsum("tkp,tp->k", stays, each) for each in steps[:3])
    correlations = np.clip(
        2 * products / (squares + last + LEAST_VARIANCE), -MAX_CORRELATION, MAX_CORRELATION
    )
    switches, change = np.einsum("tjkp,tp->jk", pairs, steps.follows) + 0.1 + np.eye(len(same)), None
    if is_directed:
        change = (squares - 2 * products + last)[-1] / (2 * stays[:, -1].sum() + 1) + LEAST_VARIANCE
        change = float(min(change, MAX_CHANGE * variances[-1]))
        switches[-1, -1] = max(switches[-1, -1], (MIN_RUN - 1) * switches[-1, :-1].sum())
    switching = switches / switches.sum(axis=1, keepdims=True)
    return StepFit(variances, counts / counts.sum(), switching, change), correlations
