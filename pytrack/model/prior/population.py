"""How many molecules there are: Poisson births, uniform or in the paper's Gaussian cloud, and survival."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import Prior
from pytrack.model.conjugate import Gaussian, Gibbs, InverseGamma, Parameters, draw_chance, sum_squares
from pytrack.model.parameter import CHANCE, REAL, VARIANCE, Parameter
from pytrack.model.part import Detections, PriorPart
from pytrack.model.prior.field import Field
from pytrack.model.tracks import Spots, Tracks, make_spots

RATE = (0.0, 1e9)  # tracks: more than any movie holds
OUTSIDE_SURVIVAL = 0.5  # per frame: a molecule that has left is soon forgotten, and re-enters as a new one


@dataclass(frozen=True)
class Population(PriorPart):
    """What both kinds of birth share. The first frame holds a standing population, with a rate of its own."""

    field: Field
    frames: int
    states: int = 1
    rate_prior: tuple[float, float] = (0.2, 1e-4)  # Gamma, in tracks a frame; a low shape allows for none
    # Beta. It keeps survival away from 0, where tracks of one frame could not be told from noise.
    survival_prior: tuple[float, float] = (3, 1)

    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter("initial_count", RATE, "tracks"),
        Parameter("birth_rate", RATE, "tracks/frame", is_dispersed=True),
        Parameter("survival", CHANCE, axes=("state",)),
    )

    def guess(self, detections: Detections) -> Parameters:
        return {"initial_count": detections.per_frame, "birth_rate": 0.1 * detections.per_frame}

    def initial(self) -> Parameters:
        return {"initial_count": 1.0, "birth_rate": 0.1, "survival": np.full(self.states, 0.8)}

    def draw_rate(self, gibbs: Gibbs, births: int | np.integer, frames: int) -> float:
        shape, rate = self.rate_prior
        return max(float(gibbs.rng.gamma(shape + births) / (rate + frames)), 1e-12)

    def update_survival(self, gibbs: Gibbs, tracks: Tracks, is_governed: NDArray[np.bool_] | bool) -> None:
        at_risk = is_governed & (tracks["frame"] < self.frames - 1)
        fates = np.bincount((2 * tracks["state"] + tracks.is_linked)[at_risk], minlength=2 * self.states)
        alive, dead = self.survival_prior
        gibbs["survival"] = draw_chance(gibbs.rng, alive + fates[1::2], dead + fates[0::2])

    def expected_tracks(self, parameters: Parameters) -> float:
        later = parameters["birth_rate"] + parameters.get("entry_rate", 0)
        return float(parameters["initial_count"] + (self.frames - 1) * later)

    def newborns(self, frame: int, parameters: Parameters, rng: np.random.Generator) -> Spots:
        raise NotImplementedError

    def survival(self, spots: Spots, parameters: Parameters) -> NDArray[np.float64]:
        return parameters["survival"][spots["state"]]


@dataclass(frozen=True)
class UniformBirths(Population):
    """Births anywhere in the field, and entries on its rim at a rate of their own."""

    declared = (*Population.declared, Parameter("entry_rate", RATE, "tracks/frame"))

    def initial(self) -> Parameters:
        return super().initial() | {"entry_rate": 0.05}

    def guess(self, detections: Detections) -> Parameters:
        return super().guess(detections) | {"entry_rate": 0.01 * detections.per_frame}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        inside, rim = (
            parameters["birth_rate"] / self.field.area,
            parameters["entry_rate"] / self.field.rim_area,
        )
        standing = parameters["initial_count"] / (self.field.area + self.field.rim_area)
        prior.set_births([inside, inside, rim, 0], [standing, standing, standing, 0])
        prior.set_survival(parameters["survival"], [OUTSIDE_SURVIVAL] * self.states)

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        is_later, in_field = tracks.at_birth("frame") > 0, tracks.in_field[tracks.births]
        gibbs["initial_count"] = self.draw_rate(gibbs, np.count_nonzero(~is_later), 1)
        gibbs["birth_rate"] = self.draw_rate(gibbs, np.count_nonzero(is_later & in_field), self.frames - 1)
        gibbs["entry_rate"] = self.draw_rate(gibbs, np.count_nonzero(is_later & ~in_field), self.frames - 1)
        self.update_survival(gibbs, tracks, tracks.in_field)

    def newborns(self, frame: int, parameters: Parameters, rng: np.random.Generator) -> Spots:
        areas = np.array([self.field.area, self.field.rim_area])
        later = parameters["birth_rate"], parameters["entry_rate"]
        inside, rim = rng.poisson(later if frame else parameters["initial_count"] * areas / areas.sum())
        x, y = np.vstack(
            [self.field.scatter(rng, inside, on_rim=False), self.field.scatter(rng, rim, on_rim=True)]
        ).T
        return make_spots(inside + rim, frame=frame, x=x, y=y)

    def survival(self, spots: Spots, parameters: Parameters) -> NDArray[np.float64]:
        in_field = self.field.contains(spots["x"], spots["y"])
        return np.where(in_field, super().survival(spots, parameters), OUTSIDE_SURVIVAL)


@dataclass(frozen=True)
class CloudBirths(Population):
    """The paper's births: Gaussian about a point. Its plane has no edges."""

    declared = (
        *Population.declared,
        Parameter("birth_x", REAL, "px"),
        Parameter("birth_y", REAL, "px"),
        Parameter("birth_position_variance", VARIANCE, "px²"),
    )

    @property
    def centre_priors(self) -> dict[str, Gaussian]:
        height, width = self.field.inside.shape
        return {"x": Gaussian((width - 1) / 2, width / 2), "y": Gaussian((height - 1) / 2, height / 2)}

    @property
    def variance_prior(self) -> InverseGamma:
        return InverseGamma(1, 4, high=max(self.field.inside.shape) ** 2)

    def initial(self) -> Parameters:
        centre = {f"birth_{axis}": prior.mean for axis, prior in self.centre_priors.items()}
        return super().initial() | centre | {"birth_position_variance": self.variance_prior.high / 12}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_births([parameters["birth_rate"]] * 4, [parameters["initial_count"]] * 4)
        prior.set_cloud(parameters["birth_x"], parameters["birth_y"], parameters["birth_position_variance"])
        prior.set_survival(parameters["survival"], parameters["survival"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        count, standing = len(tracks.births), np.count_nonzero(tracks.at_birth("frame") == 0)
        gibbs["initial_count"] = self.draw_rate(gibbs, standing, 1)
        gibbs["birth_rate"] = self.draw_rate(gibbs, count - standing, self.frames - 1)
        self.update_survival(gibbs, tracks, True)
        precision, squares = 1 / gibbs["birth_position_variance"], 0.0
        for axis, prior in self.centre_priors.items():
            places = tracks.at_birth(axis)
            gibbs[f"birth_{axis}"] = prior.draw(
                gibbs.rng, count * precision, places.sum(dtype=float) * precision
            )
            squares += sum_squares(places - gibbs[f"birth_{axis}"])
        gibbs["birth_position_variance"] = self.variance_prior.draw(gibbs.rng, 2 * count, squares)

    def newborns(self, frame: int, parameters: Parameters, rng: np.random.Generator) -> Spots:
        count = rng.poisson(parameters["birth_rate" if frame else "initial_count"])
        x, y = rng.normal(0, parameters["birth_position_variance"] ** 0.5, (2, count))
        return make_spots(count, frame=frame, x=parameters["birth_x"] + x, y=parameters["birth_y"] + y)
