"""How molecules move: Brownian in switching states or at near-constant velocity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import Prior
from pytrack.model.conjugate import (
    FloatArray,
    Gibbs,
    InverseGamma,
    Parameters,
    count_pairs,
    draw_labels,
    draw_shares,
    sum_squares,
)
from pytrack.model.parameter import CHANCE, VARIANCE, Parameter
from pytrack.model.part import Detections, PriorPart
from pytrack.model.tracks import Spots, Tracks

AXES = "xy"
MAX_STATES = 3  # as in `_core/spots.pxd`


def random_steps(tracks: Tracks, parameters: Parameters) -> NDArray[np.float32]:
    """(axis, link) displacements without the common drift."""
    if "drift" not in parameters:
        return tracks.displacements
    return tracks.displacements - parameters["drift"][tracks.before("frame")].T


class Motion(PriorPart):
    """All that warm-up and the summary ask of a kind of motion. Its density is in `_core/motion.pxd`."""

    states: int = 1
    is_diffusive: ClassVar[bool]  # it has a diffusion coefficient

    def step_precision(self, tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
        """(axis, link) displacements less what this motion predicts, and their precision."""
        raise NotImplementedError

    def ranks(self, parameters: Parameters) -> NDArray[np.int32]:
        """Each state's place in the results, 0 the slowest."""
        return np.zeros(1, np.int32)

    def quantities(
        self, tracks: Tracks, parameters: Parameters, to_diffusion: Callable[[FloatArray], FloatArray]
    ) -> Parameters:
        """What a draw records of the states, by rank. `to_diffusion` takes step variances."""
        return {"survival": parameters["survival"][0]}

    def for_first_links(self, parameters: Parameters) -> tuple[Motion, Parameters]:
        """The motion under which detected spots are linked, and any values that it needs besides these."""
        return self, {}

    def start_on_links(self, spots: Spots, tracks: Tracks) -> None:
        """Set, in place, what only the first links tell of the spots."""

    def after_first_links(self, learned: Parameters, loose: Parameters) -> Parameters:
        """The parameters to go on with, where a known model has linked new spots under looser ones."""
        return learned


@dataclass(frozen=True)
class BrownianMotion(Motion):
    states: int = 1
    variance_prior: InverseGamma = InverseGamma(0.5, 5e-4, high=100)  # px²: from stuck beads to 10 px steps
    stickiness: float = 10  # prior count of staying in a state, against one of leaving it

    is_diffusive = True
    declared = (
        Parameter("step_variance", VARIANCE, "px²", ("state",), is_dispersed=True),
        Parameter("birth_state", CHANCE, axes=("state",), sums_to_one=True),
        Parameter("switching", CHANCE, axes=("state", "state"), sums_to_one=True, trace="switch"),
    )

    def initial(self) -> Parameters:
        return {
            "step_variance": np.geomspace(1, 0.02, self.states)[::-1],
            "birth_state": np.full(self.states, 1 / self.states),
            "switching": self.switching_prior / self.switching_prior.sum(axis=1, keepdims=True),
        }

    def guess(self, detections: Detections) -> Parameters:
        return {"step_variance": detections.step_variance * np.geomspace(1, 0.05, self.states)[::-1]}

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
        precision = 1 / parameters["step_variance"][tracks.before("state")]
        return tracks.displacements.astype(float), np.stack([precision, precision])

    def ranks(self, parameters: Parameters) -> NDArray[np.int32]:
        return np.argsort(np.argsort(parameters["step_variance"])).astype(np.int32)

    def quantities(
        self, tracks: Tracks, parameters: Parameters, to_diffusion: Callable[[FloatArray], FloatArray]
    ) -> Parameters:
        order = np.argsort(parameters["step_variance"])
        diffusion = to_diffusion(parameters["step_variance"])[order]
        steps = np.bincount(tracks.before("state")[tracks.is_observed_step], minlength=self.states)[order]
        fractions = steps / steps.sum() if steps.any() else np.full(self.states, 1 / self.states)
        values = {"diffusion": fractions @ diffusion}
        for rank, label in enumerate(order):
            values[f"diffusion_{rank}"], values[f"fraction_{rank}"] = diffusion[rank], fractions[rank]
            values[f"survival_{rank}"] = parameters["survival"][label]
            for other_rank, other in enumerate(order):
                if other != label:
                    values[f"switch_{rank}_{other_rank}"] = parameters["switching"][label, other]
        return values

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["state"] = draw_labels(rng, np.tile(parameters["birth_state"], (len(spots), 1)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        for axis in AXES:
            spots[axis] += rng.normal(0, np.sqrt(parameters["step_variance"][spots["state"]]))
        spots["state"] = draw_labels(rng, parameters["switching"][spots["state"]])


@dataclass(frozen=True)
class NearConstantVelocity(Motion):
    """Velocity is Brownian, with a `kick` variance per axis and frame; position is its integral."""

    kick_prior: InverseGamma = InverseGamma(0.5, 0.005, high=100)  # (px/frame)²
    birth_prior: InverseGamma = InverseGamma(0.5, 0.05, high=400)

    is_diffusive = False
    declared = (
        Parameter("kick_variance_x", VARIANCE, "px²/frame²", is_dispersed=True),
        Parameter("kick_variance_y", VARIANCE, "px²/frame²", is_dispersed=True),
        Parameter("birth_velocity_variance", VARIANCE, "px²/frame²"),
    )

    def initial(self) -> Parameters:
        return {"kick_variance_x": 0.5, "kick_variance_y": 0.5, "birth_velocity_variance": 2.0}

    def guess(self, detections: Detections) -> Parameters:
        step = detections.step_variance
        return {"kick_variance_x": step / 3, "kick_variance_y": step / 3, "birth_velocity_variance": step}

    def for_first_links(self, parameters: Parameters) -> tuple[Motion, Parameters]:
        """Velocities are unknown until there are links, so the first ones are Brownian."""
        brownian, step = BrownianMotion(), np.array([parameters["birth_velocity_variance"]])
        return brownian, brownian.initial() | {"step_variance": step}

    def start_on_links(self, spots: Spots, tracks: Tracks) -> None:
        for axis, steps in zip(AXES, tracks.displacements, strict=True):
            spots[f"v{axis}"][tracks.later] = steps
            spots[f"v{axis}"][tracks.earlier] = steps

    def after_first_links(self, learned: Parameters, loose: Parameters) -> Parameters:
        """Velocities taken from single steps jump more than the learned kicks would allow."""
        return loose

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
