"""How molecules move: Brownian in switching states or at near-constant velocity, plus a common drift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import Prior
from pytrack.model.conjugate import (
    FloatArray,
    Gaussian,
    Gibbs,
    InverseGamma,
    Parameters,
    count_pairs,
    draw_labels,
    draw_shares,
    sum_squares,
)
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, Tracks

AXES = "xy"


def random_steps(tracks: Tracks, parameters: Parameters) -> NDArray[np.float32]:
    """(axis, link) displacements without the common drift."""
    if "drift" not in parameters:
        return tracks.displacements
    return tracks.displacements - parameters["drift"][tracks.before("frame")].T


@dataclass(frozen=True)
class BrownianMotion(Part):
    states: int = 1
    variance_prior: InverseGamma = InverseGamma(0.5, 5e-4, high=100)  # px²: from stuck beads to 10 px steps
    stickiness: float = 10  # prior count of staying in a state, against one of leaving it

    def initial(self) -> Parameters:
        return {
            "step_variance": np.geomspace(1, 0.02, self.states)[::-1],
            "birth_state": np.full(self.states, 1 / self.states),
            "switching": self.switching_prior / self.switching_prior.sum(axis=1, keepdims=True),
        }

    @property
    def switching_prior(self) -> FloatArray:
        return np.where(np.eye(self.states), self.stickiness, 1 / max(self.states - 1, 1))

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_brownian(parameters["step_variance"], parameters["birth_state"], parameters["switching"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        state = tracks.before("state")
        squares = np.square(random_steps(tracks, gibbs.parameters)).sum(axis=0)
        totals = zip(*(np.bincount(state, each, self.states) for each in (None, squares)), strict=True)
        gibbs["step_variance"] = np.array([self.variance_prior.draw(gibbs.rng, 2 * n, s) for n, s in totals])
        if self.states > 1:
            born = np.bincount(tracks.at_birth("state"), minlength=self.states)
            gibbs["birth_state"] = draw_shares(gibbs.rng, 1.0 + born)
            switches = count_pairs(state, tracks.after("state"), self.states)
            gibbs["switching"] = draw_shares(gibbs.rng, self.switching_prior + switches)

    def step_precision(self, tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
        """(axis, link) displacements less what this motion predicts, and their precision."""
        precision = 1 / parameters["step_variance"][tracks.before("state")]
        return tracks.displacements.astype(float), np.stack([precision, precision])

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["state"] = draw_labels(rng, np.tile(parameters["birth_state"], (len(spots), 1)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis in AXES:
            spots[axis] += rng.normal(0, np.sqrt(parameters["step_variance"][spots["state"]]))
        spots["state"] = draw_labels(rng, parameters["switching"][spots["state"]])


@dataclass(frozen=True)
class NearConstantVelocity(Part):
    """Velocity is Brownian, with a `kick` variance per axis and frame; position is its integral."""

    kick_prior: InverseGamma = InverseGamma(0.5, 0.005, high=100)  # (px/frame)²
    birth_prior: InverseGamma = InverseGamma(0.5, 0.05, high=400)

    def initial(self) -> Parameters:
        return {"kick_variance_x": 0.5, "kick_variance_y": 0.5, "birth_velocity_variance": 2.0}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        kick_x, kick_y = (parameters[f"kick_variance_{axis}"] for axis in AXES)
        prior.set_velocity(kick_x, kick_y, parameters["birth_velocity_variance"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        for axis, steps in zip(AXES, random_steps(tracks, gibbs.parameters), strict=True):
            before, after = tracks.before(f"v{axis}"), tracks.after(f"v{axis}")
            squares = sum_squares(after - before) + 12 * sum_squares(steps - (before + after) / 2)
            gibbs[f"kick_variance_{axis}"] = self.kick_prior.draw(gibbs.rng, 2 * len(steps), squares)
        first = np.concatenate([tracks.at_birth("vx"), tracks.at_birth("vy")])
        gibbs["birth_velocity_variance"] = self.birth_prior.draw(gibbs.rng, len(first), sum_squares(first))

    def step_precision(self, tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
        speeds = np.stack([tracks.before(f"v{axis}") + tracks.after(f"v{axis}") for axis in AXES]) / 2
        precision = [[12 / parameters[f"kick_variance_{axis}"]] for axis in AXES]
        return (tracks.displacements - speeds).astype(float), np.broadcast_to(precision, speeds.shape)

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis in AXES:
            spots[f"v{axis}"] = rng.normal(0, parameters["birth_velocity_variance"] ** 0.5, len(spots))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis in AXES:
            kick, wobble = rng.normal(0, parameters[f"kick_variance_{axis}"] ** 0.5, (2, len(spots)))
            spots[axis] += spots[f"v{axis}"] + kick / 2 + wobble / 12**0.5
            spots[f"v{axis}"] += kick


@dataclass(frozen=True)
class Drift(Part):
    """One step shared by all molecules in each frame, Gaussian about a steady flow."""

    frames: int
    motion: BrownianMotion | NearConstantVelocity
    flow_prior: Gaussian = Gaussian(0, 2)  # px/frame
    variance_prior: InverseGamma = InverseGamma(1, 1e-3, high=25)

    def initial(self) -> Parameters:
        return {"drift": np.zeros((self.frames, 2)), "drift_x": 0.0, "drift_y": 0.0, "drift_variance": 0.5}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_drift(np.ascontiguousarray(parameters["drift"], np.float32))

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        steps, precision = self.motion.step_precision(tracks, gibbs.parameters)
        frame, spread = tracks.before("frame"), gibbs["drift_variance"]
        drift = np.empty((self.frames, 2))
        for k, axis in enumerate(AXES):
            information = np.bincount(frame, precision[k], self.frames) + 1 / spread
            pull = np.bincount(frame, precision[k] * steps[k], self.frames) + gibbs[f"drift_{axis}"] / spread
            drift[:, k] = gibbs.rng.normal(pull / information, information**-0.5)
        gibbs["drift"] = drift
        for axis, values in zip(AXES, gibbs["drift"].T, strict=True):
            gibbs[f"drift_{axis}"] = self.flow_prior.draw(
                gibbs.rng, self.frames / spread, values.sum() / spread
            )
        jitter = gibbs["drift"] - [gibbs["drift_x"], gibbs["drift_y"]]
        gibbs["drift_variance"] = self.variance_prior.draw(gibbs.rng, jitter.size, sum_squares(jitter))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis, steps in zip(AXES, parameters["drift"][spots["frame"]].T, strict=True):
            spots[axis] += steps
