"""Changes the variance of steps that the pixels hardly show, and the tracks with it.

Given such tracks the variance is known far better than given the pixels, so its Gibbs step only creeps.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pytrack._core.spots import number_tracks
from pytrack._core.window import Window
from pytrack.model.localisation import localisation_variance, localisation_variances
from pytrack.model.prior.motion import Spring
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, copy_spots

STRIDES = (0.7, 1.3)  # over the root of the number of links; about two in five proposals are accepted
FEW_LINKS = 10  # added to that number, so that no stride leaves the range at once
MIN_PRECISION = 0.01  # of a place or a velocity that nothing else holds
SHARP, RIGID = 1e4, 1e14  # 1/px²: a sharper spot is held rigid, as rounding would swamp its likelihood
COORDINATES = (("x", "y"), ("vx", "vy"))


class Proposal(NamedTuple):
    state: ChainState
    log_prior: float  # its change
    log_transport: float  # the Jacobian of the tracks' map
    log_stride: float  # and that of the variance's


class StepScale:
    """The move for one chain. It changes nothing that the spring's own limit depends on."""

    name = "step scale"

    def __init__(self, state: ChainState, fixed: Collection[str]) -> None:
        self._localisation, self._fixed = localisation_variance(state), fixed

    def suits(self, state: ChainState, spring: Spring) -> bool:
        return spring.name not in self._fixed and spring.variance(state.parameters) < self._limit(
            state, spring
        )

    def _limit(self, state: ChainState, spring: Spring) -> float:
        return state.model.motion.hidden_below(spring, state.parameters, self._localisation)

    def propose(self, state: ChainState, spring: Spring, rng: np.random.Generator) -> Proposal | None:
        """The pixels tell about as much of a small variance's fourth root whatever its value."""
        motion, old = state.model.motion, spring.variance(state.parameters)
        strains = motion.strains(state.tracks, state.parameters)
        links = len(strains[motion.springs.index(spring)].links)
        stride = rng.choice((-1, 1)) * rng.uniform(*STRIDES) / math.sqrt(links + FEW_LINKS)
        limit = self._limit(state, spring)
        root = (old / limit) ** 0.25 + stride
        if not 0 < root < 1:
            return None
        new = float(limit * root**4)
        spots, log_transport = transport(state, spring, new)
        moved = replace(state, parameters=spring.with_variance(state.parameters, new), spots=spots)
        log_prior = _log_prior(moved, spring) - _log_prior(state, spring)
        return Proposal(moved, log_prior, log_transport, math.log(old / new) / 4)

    def log_ratio(self, proposal: Proposal, log_likelihood: float) -> float:
        return log_likelihood + proposal.log_prior + proposal.log_transport + proposal.log_stride


def transport(state: ChainState, spring: Spring, variance: float) -> tuple[Spots, float]:
    """The spots at that variance, and the map's log Jacobian. docs/moves.md derives it."""
    spots, motion, tracks = copy_spots(state.spots), state.model.motion, state.tracks
    order = np.argsort(number_tracks(tracks["next"]), kind="stable")  # along tracks, so the matrix is banded
    width = 1 + motion.has_velocities
    first_row = np.empty(len(spots), np.intp)
    first_row[order] = width * np.arange(len(spots))

    precision = spots["lit"] / localisation_variances(state, spots)
    shared, own = np.zeros((2, width + 1, width * len(spots)))
    shared[0] = MIN_PRECISION
    shared[0, first_row] += np.where(precision < SHARP, precision, RIGID)
    forces = np.zeros((2, width * len(spots)))
    for each, (links, deviations) in zip(
        motion.springs, motion.strains(tracks, state.parameters), strict=True
    ):
        rows, weights = first_row[tracks.earlier[links]], each.weights[:: 2 // width]
        bands, stiffness = (own, 1.0) if each == spring else (shared, 1 / each.variance(state.parameters))
        for offset in np.flatnonzero(weights):
            for band, weight in enumerate(weights[offset : offset + width + 1]):
                bands[band, rows + offset] += stiffness * weights[offset] * weight
            if each == spring:
                forces[:, rows + offset] += weights[offset] * deviations

    old = spring.variance(state.parameters)
    stiffnesses = (np.array([old, variance]) * math.sqrt(old * variance)) ** -0.5
    before, after = (linalg.cholesky_banded(shared + each * own, lower=True) for each in stiffnesses)
    shifts = linalg.cho_solve_banded((after, True), np.subtract(*stiffnesses) * forces.T)
    for coordinate, names in enumerate(COORDINATES[:width]):
        for name, shift in zip(names, shifts[first_row + coordinate].T, strict=True):
            spots[name] += shift
    return spots, float(4 * np.log(before[0] / after[0]).sum())


def _log_prior(state: ChainState, spring: Spring) -> float:
    """Of the tracks, and of the logarithm of the spring's variance."""
    model, prior = state.model, state.model.prior(state.parameters)
    crowding = (
        Window(None, prior, state.spots, 0, 0, model.frames).log_crowding() if model.crowding.cost else 0
    )
    return (
        prior.log_density(state.spots)
        + crowding
        + spring.prior.log_density(spring.variance(state.parameters))
    )
