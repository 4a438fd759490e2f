"""How molecules move: in switching states, diffusive or directed, or at near-constant velocity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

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
HIDDEN_SCATTER = 6  # a drawn velocity holds each step of a run, so even a larger scatter only creeps
MAX_STATES = 3  # as in `_core/spots.pxd`


def random_steps(tracks: Tracks, parameters: Parameters) -> NDArray[np.float32]:
    """(axis, link) displacements without the common drift."""
    if "drift" not in parameters:
        return tracks.displacements
    return tracks.displacements - parameters["drift"][tracks.before("frame")].T


def inner_steps(
    is_running: NDArray[np.bool_], earlier: NDArray[np.intp], later: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """The links of a run but its first and last, which may be part pause and would lower its speed."""
    goes_on, has_run = is_running[earlier] & is_running[later], np.zeros_like(is_running)
    has_run[later] = goes_on
    return goes_on & has_run[earlier]


class StepFit(NamedTuple):
    """A hidden Markov model of the steps alone, from which a motion takes its first values."""

    variances: FloatArray  # px², of a step in each state
    shares: FloatArray
    switching: FloatArray
    change: float | None = None  # px², from one step of a run to the next; if the last state is directed


class Spring(NamedTuple):
    """A variance that ties successive spots, the same along both axes."""

    name: str  # among the parameters
    state: int | None  # if each has its own
    prior: InverseGamma
    weights: tuple[int, int, int, int]  # in its deviation: of x and v in the earlier spot, then in the later

    def variance(self, parameters: Parameters) -> float:
        return float(parameters[self.name] if self.state is None else parameters[self.name][self.state])

    def with_variance(self, parameters: Parameters, variance: float) -> Parameters:
        if self.state is None:
            return parameters | {self.name: variance}
        values = parameters[self.name].copy()
        values[self.state] = variance
        return parameters | {self.name: values}


class Strain(NamedTuple):
    links: NDArray[np.intp]  # that a spring ties
    deviations: NDArray[np.float32]  # (axis, link)


class Motion(PriorPart):
    """All that warm-up and the summary ask of a kind of motion. Its density is in `_core/motion.pxd`."""

    states: int = 1
    has_velocities: ClassVar[bool]  # in its last state

    def step_precision(self, tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
        """(axis, link) displacements less what this motion predicts, and their precision."""
        raise NotImplementedError

    @property
    def springs(self) -> list[Spring]:
        """Those whose variance may be drawn together with the tracks."""
        return []

    def hidden_below(self, spring: Spring, parameters: Parameters, localisation: float) -> float:
        """The variance under which drawn tracks tell far more of a spring than the pixels do."""
        return localisation

    def strains(self, tracks: Tracks, parameters: Parameters) -> list[Strain]:
        """Of each spring."""
        return []

    def ranks(self, parameters: Parameters) -> NDArray[np.int32]:
        """Each state's place in the results, 0 the slowest."""
        return np.zeros(1, np.int32)

    def quantities(
        self, tracks: Tracks, parameters: Parameters, to_diffusion: Callable[[FloatArray], FloatArray]
    ) -> Parameters:
        """What a draw records of the states, by rank. `to_diffusion` takes step variances."""
        return {"survival": parameters["survival"][0]}

    def step_variances(self, parameters: Parameters) -> FloatArray:
        """Of a step in each state, for a molecule whose velocity is unknown."""
        raise NotImplementedError

    def from_fit(self, fit: StepFit) -> Parameters:
        raise NotImplementedError

    def loosened(self, parameters: Parameters, error: float) -> Parameters:
        """For positions that each have this variance, as single fits do."""
        raise NotImplementedError


@dataclass(frozen=True)
class BrownianMotion(Motion):
    states: int = 1
    variance_prior: InverseGamma = InverseGamma(0.5, 5e-4, high=400)  # px²: from stuck beads to 20 px steps
    stickiness: float = 10  # prior count of staying in a state, against one of leaving it

    has_velocities = False
    declared: ClassVar[tuple[Parameter, ...]] = (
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

    def step_variances(self, parameters: Parameters) -> FloatArray:
        return parameters["step_variance"]

    def from_fit(self, fit: StepFit) -> Parameters:
        return {"step_variance": fit.variances, "birth_state": fit.shares, "switching": fit.switching}

    def loosened(self, parameters: Parameters, error: float) -> Parameters:
        return {"step_variance": parameters["step_variance"] + 2 * error}

    @property
    def switching_prior(self) -> FloatArray:
        return np.where(np.eye(self.states), self.stickiness, 1 / max(self.states - 1, 1))

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_brownian(parameters["step_variance"], parameters["birth_state"], parameters["switching"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        state = tracks.before("state")
        squares = np.square(random_steps(tracks, gibbs.parameters) - self._carried(tracks)).sum(axis=0)
        totals = zip(*(np.bincount(state, each, self.states) for each in (None, squares)), strict=True)
        gibbs["step_variance"] = np.array([self.variance_prior.draw(gibbs.rng, 2 * n, s) for n, s in totals])
        if self.states > 1:
            born = np.bincount(tracks.at_birth("state"), minlength=self.states)
            gibbs["birth_state"] = draw_shares(gibbs.rng, 1.0 + born)
            switches = count_pairs(state, tracks.after("state"), self.states)
            gibbs["switching"] = draw_shares(gibbs.rng, self.switching_prior + switches)

    def step_precision(self, tracks: Tracks, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
        precision = 1 / parameters["step_variance"][tracks.before("state")]
        return (tracks.displacements - self._carried(tracks)).astype(float), np.stack([precision, precision])

    @property
    def springs(self) -> list[Spring]:
        return [
            Spring("step_variance", each, self.variance_prior, (-1, 0, 1, 0)) for each in range(self.states)
        ]

    def strains(self, tracks: Tracks, parameters: Parameters) -> list[Strain]:
        steps, state = random_steps(tracks, parameters) - self._carried(tracks), tracks.before("state")
        by_state = (np.flatnonzero(state == each) for each in range(self.states))
        return [Strain(links, steps[:, links]) for links in by_state]

    def _carried(self, tracks: Tracks) -> NDArray[np.float32] | int:
        """What velocities add to the steps."""
        return 0

    def _order(self, parameters: Parameters) -> NDArray[np.intp]:
        return np.argsort(parameters["step_variance"])

    def ranks(self, parameters: Parameters) -> NDArray[np.int32]:
        return np.argsort(self._order(parameters)).astype(np.int32)

    def quantities(
        self, tracks: Tracks, parameters: Parameters, to_diffusion: Callable[[FloatArray], FloatArray]
    ) -> Parameters:
        order = self._order(parameters)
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
class RunsAndDiffusion(BrownianMotion):
    """The last state is directed. Each run has a new velocity, which then takes a small kick a frame."""

    kick_prior: InverseGamma = InverseGamma(0.5, 0.001, high=100)  # (px/frame)²
    birth_prior: InverseGamma = InverseGamma(0.5, 0.05, high=400)

    has_velocities = True
    declared = (
        *BrownianMotion.declared,
        Parameter("kick_variance", VARIANCE, "px²/frame²"),
        Parameter("birth_velocity_variance", VARIANCE, "px²/frame²"),
    )

    def initial(self) -> Parameters:
        return super().initial() | {"kick_variance": 0.05, "birth_velocity_variance": 4.0}

    def step_variances(self, parameters: Parameters) -> FloatArray:
        return parameters["step_variance"] + parameters["birth_velocity_variance"] * np.eye(self.states)[-1]

    def from_fit(self, fit: StepFit) -> Parameters:
        """A step's change is one kick and two scatters."""
        assert fit.change is not None
        return super().from_fit(fit) | {
            "step_variance": np.append(fit.variances[:-1], 0.4 * fit.change),
            "kick_variance": 0.2 * fit.change,
            "birth_velocity_variance": float(fit.variances[-1]),
        }

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        super().configure(prior, parameters)
        prior.set_runs(parameters["kick_variance"], parameters["birth_velocity_variance"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        super().update(gibbs, tracks)
        is_new, (lasting, kicks) = tracks["state"] == self.states - 1, self._kicks(tracks)
        is_new[tracks.later[lasting]] = False
        first = np.concatenate([tracks[f"v{axis}"][is_new] for axis in AXES])
        gibbs["kick_variance"] = self.kick_prior.draw(gibbs.rng, kicks.size, sum_squares(kicks))
        gibbs["birth_velocity_variance"] = self.birth_prior.draw(gibbs.rng, len(first), sum_squares(first))

    @property
    def springs(self) -> list[Spring]:
        *diffusive, directed = super().springs
        kick = Spring("kick_variance", None, self.kick_prior, (0, -1, 0, 1))
        return [*diffusive, directed._replace(weights=(-1, -1, 1, 0)), kick]

    def strains(self, tracks: Tracks, parameters: Parameters) -> list[Strain]:
        return [*super().strains(tracks, parameters), self._kicks(tracks)]

    def hidden_below(self, spring: Spring, parameters: Parameters, localisation: float) -> float:
        """Velocities are not seen either, so a run's scatter and its kicks pass for each other."""
        scatter, kick = self.springs[-2:]
        if spring == scatter:
            return HIDDEN_SCATTER * (localisation + kick.variance(parameters))
        return localisation + scatter.variance(parameters) * (spring == kick)

    def _kicks(self, tracks: Tracks) -> Strain:
        links = np.flatnonzero(np.minimum(tracks.before("state"), tracks.after("state")) == self.states - 1)
        changes = [tracks.after(f"v{axis}") - tracks.before(f"v{axis}") for axis in AXES]
        return Strain(links, np.stack(changes)[:, links])

    def _carried(self, tracks: Tracks) -> NDArray[np.float32]:
        return np.stack([tracks.before(f"v{axis}") for axis in AXES])

    def _order(self, parameters: Parameters) -> NDArray[np.intp]:
        return np.append(np.argsort(parameters["step_variance"][:-1]), self.states - 1)

    def quantities(
        self, tracks: Tracks, parameters: Parameters, to_diffusion: Callable[[FloatArray], FloatArray]
    ) -> Parameters:
        runs = tracks.is_observed_step & (tracks.before("state") == self.states - 1)
        inner = runs & inner_steps(tracks["state"] == self.states - 1, tracks.earlier, tracks.later)
        speeds = np.hypot(*self._carried(tracks))[inner if inner.any() else runs]
        expected = np.sqrt(np.pi / 2 * parameters["birth_velocity_variance"])
        return super().quantities(tracks, parameters, to_diffusion) | {
            "speed": speeds.mean(dtype=float) if len(speeds) else expected
        }

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        super().give_birth(spots, parameters, rng)
        self._draw_velocities(spots, np.zeros(len(spots), bool), parameters, rng)

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        was_directed = spots["state"] == self.states - 1
        for axis in AXES:
            spots[axis] += spots[f"v{axis}"]
        super().advance(spots, parameters, rng)
        self._draw_velocities(spots, was_directed, parameters, rng)

    def _draw_velocities(
        self, spots: Spots, was_directed: NDArray[np.bool_], parameters: Parameters, rng: np.random.Generator
    ) -> None:
        sd = np.sqrt(
            np.where(was_directed, parameters["kick_variance"], parameters["birth_velocity_variance"])
        )
        for axis in AXES:
            spots[f"v{axis}"] = rng.normal(spots[f"v{axis}"], sd) * (spots["state"] == self.states - 1)


@dataclass(frozen=True)
class NearConstantVelocity(Motion):
    """Velocity is Brownian, with a `kick` variance per axis and frame; position is its integral."""

    kick_prior: InverseGamma = InverseGamma(0.5, 0.005, high=100)  # (px/frame)²
    birth_prior: InverseGamma = InverseGamma(0.5, 0.05, high=400)

    has_velocities = True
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

    def step_variances(self, parameters: Parameters) -> FloatArray:
        kick = (parameters["kick_variance_x"] + parameters["kick_variance_y"]) / 2
        return np.array([parameters["birth_velocity_variance"] + kick / 3])

    def from_fit(self, fit: StepFit) -> Parameters:
        """A step's change has two thirds of a kick's variance."""
        assert fit.change is not None
        kicks = {f"kick_variance_{axis}": 1.5 * fit.change for axis in AXES}
        return kicks | {"birth_velocity_variance": float(fit.variances[-1])}

    def loosened(self, parameters: Parameters, error: float) -> Parameters:
        return {f"kick_variance_{axis}": parameters[f"kick_variance_{axis}"] + 9 * error for axis in AXES}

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
