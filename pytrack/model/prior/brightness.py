"""How much light a molecule gives: the paper's random walk, or positive and mean-reverting."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pytrack._core.prior import Prior
from pytrack.model.conjugate import (
    Gaussian,
    Gibbs,
    InverseGamma,
    Parameters,
    draw_chance,
    sum_squares,
)
from pytrack.model.parameter import (
    CHANCE,
    REACH,
    VARIANCE,
    Parameter,
    plus_log_noise,
    times_noise,
    times_noise_variance,
)
from pytrack.model.part import Detections, PriorPart
from pytrack.model.quantiles import median
from pytrack.model.tracks import Spots, Tracks

FLOOR = 1.5  # sd of a fitted intensity: dimmer spots would only soak up noise
MAX_MEMORY = 0.95  # autocorrelation of log brightness; more would freeze the links
MIN_FLICKER = 0.05  # sd of its steps, for the same reason
# Where sizes vary, a large, bright particle can pass for two. With less, the pull to the mean favours that.
MIN_SIZED_FLICKER = 0.1
JUMP_SD = 0.8  # of log brightness, as one of a few dyes bleaches, or FRET changes
MIN_ROBUST_STEPS = 30
MAD_TO_SD = 1.4826
MIN_KNEE, KNEE_SDS = (
    5,
    4,
)  # the knee is this many times the median intensity, and sd of its logarithm above it
OUTLIER_SHARE = 0.01  # of births, where a movie has outliers
OUTLIER_RISE, OUTLIER_SD = 1.0, 1.5  # of their log brightness: its mean above the knee, and its spread
LOG_INTENSITY = (-math.log(REACH), math.log(REACH))
LOG_VARIANCE = (1e-9, 25.0)  # of a logarithm, whose exponential must stay finite


def update_gaussian(
    gibbs: Gibbs, name: str, values: NDArray[Any], mean_prior: Gaussian, variance_prior: InverseGamma
) -> None:
    """The mean `name` of these values, and their `name_variance`."""
    precision = 1 / gibbs[f"{name}_variance"]
    gibbs[name] = mean_prior.draw(gibbs.rng, len(values) * precision, values.sum(dtype=float) * precision)
    gibbs[f"{name}_variance"] = variance_prior.draw(gibbs.rng, len(values), sum_squares(values - gibbs[name]))


@dataclass(frozen=True)
class Brightness(PriorPart):
    noise: float = 1.0  # the sd of one frame's fitted intensity, which scales the priors
    min_intensity: float = 0.0  # as the user gave it
    knee: float = math.inf  # counts: a brighter spot is an outlier
    max_birth_variance: float = math.inf  # of log brightness

    @property
    def floor(self) -> float:
        """Counts: no spot is dimmer."""
        return 0.0

    def set_intensity(self, spots: Spots, intensity: NDArray[Any]) -> None:
        """In place, with the brightness to match."""
        raise NotImplementedError

    def scaled_to(self, noise: float, intensities: NDArray[Any]) -> Brightness:
        """For this noise, and spots like these."""
        return replace(self, noise=noise)

    def beside_sizes(self) -> Brightness:
        """For round spots of several sizes. A long object would use the room to come apart."""
        return self

    def robust(self, tracks: Tracks, parameters: Parameters) -> Parameters:
        """Values from medians, which a minority of false spots cannot move."""
        return {}

    def dimmest_birth(self, parameters: Parameters) -> float | None:
        """Counts down to which spots are sought. None leaves that to the sweep's own thresholds."""
        return None


@dataclass(frozen=True)
class DriftingIntensity(Brightness):
    """A Gaussian random walk."""

    declared = (
        Parameter("birth_intensity", (0.0, REACH), "counts", scale=times_noise),
        Parameter("birth_intensity_variance", VARIANCE, "counts²", scale=times_noise_variance),
        Parameter("intensity_step_variance", VARIANCE, "counts²", scale=times_noise_variance),
    )

    @property
    def mean_prior(self) -> Gaussian:
        return Gaussian(10 * self.noise, 100 * self.noise, low=2 * self.noise)

    @property
    def birth_prior(self) -> InverseGamma:
        return InverseGamma(1, (0.3 * self.noise) ** 2)

    @property
    def step_prior(self) -> InverseGamma:
        return InverseGamma(1, (0.1 * self.noise) ** 2)

    def initial(self) -> Parameters:
        return {
            "birth_intensity": 8 * self.noise,
            "birth_intensity_variance": (3 * self.noise) ** 2,
            "intensity_step_variance": 2 * self.noise**2,
        }

    def guess(self, detections: Detections) -> Parameters:
        return {
            "birth_intensity": detections.brightness_mean,
            "birth_intensity_variance": detections.brightness_variance + self.noise**2,
        }

    def dimmest_birth(self, parameters: Parameters) -> float:
        return float(parameters["birth_intensity"] - 3 * parameters["birth_intensity_variance"] ** 0.5)

    def set_intensity(self, spots: Spots, intensity: NDArray[Any]) -> None:
        spots["brightness"] = spots["intensity"] = intensity

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        birth = parameters["birth_intensity"], parameters["birth_intensity_variance"]
        prior.set_brightness(*birth, 0, 1, parameters["intensity_step_variance"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        update_gaussian(
            gibbs, "birth_intensity", tracks.at_birth("brightness"), self.mean_prior, self.birth_prior
        )
        steps = tracks.after("brightness") - tracks.before("brightness")
        gibbs["intensity_step_variance"] = self.step_prior.draw(gibbs.rng, len(steps), sum_squares(steps))

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        sd = parameters["birth_intensity_variance"] ** 0.5
        self.set_intensity(spots, rng.normal(parameters["birth_intensity"], sd, len(spots)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        self.set_intensity(
            spots, rng.normal(spots["intensity"], parameters["intensity_step_variance"] ** 0.5)
        )


@dataclass(frozen=True)
class PositiveBrightness(Brightness):
    """intensity = floor + exp(brightness), with brightness an autoregression.

    A share of its steps may be jumps, which are far wider than the rest.
    Above the knee it is a random walk instead, and births have a second, broad law there. So a bead as
    bright as a hundred molecules neither pays for it in every frame nor widens the molecules' law.
    """

    birth_prior: InverseGamma = InverseGamma(1, 0.05, high=4)
    memory_prior: Gaussian = Gaussian(0.8, 0.5, 0, MAX_MEMORY)
    step_prior: InverseGamma = InverseGamma(1, 0.005, MIN_FLICKER**2, 4)
    jump_prior: tuple[float, float] = (0.5, 50)  # Beta counts

    declared = (
        Parameter("birth_brightness", LOG_INTENSITY, "log counts", scale=plus_log_noise),
        Parameter("birth_brightness_variance", LOG_VARIANCE),
        Parameter("brightness_mean", LOG_INTENSITY, "log counts", scale=plus_log_noise),
        Parameter("brightness_memory", CHANCE),
        Parameter("brightness_step_variance", LOG_VARIANCE),
        Parameter("brightness_jumps", CHANCE),
    )

    @property
    def floor(self) -> float:
        return max(FLOOR * self.noise, self.min_intensity)

    def scaled_to(self, noise: float, intensities: NDArray[Any]) -> Brightness:
        knee = math.inf
        if len(intensities):
            lower, middle, upper = np.percentile(intensities, [16, 50, 84])
            spread = min(
                upper / middle, (middle / lower) ** 2
            )  # where molecules are few, a bead is the upper
            knee = float(middle * max(MIN_KNEE, spread**KNEE_SDS))
        return replace(self, noise=noise, knee=knee if (intensities > knee).any() else math.inf)

    def beside_sizes(self) -> Brightness:
        least = max(self.step_prior.low, MIN_SIZED_FLICKER**2)
        return replace(self, step_prior=replace(self.step_prior, low=least))

    @property
    def knee_brightness(self) -> float:
        return math.log(max(self.knee - self.floor, self.floor))

    @property
    def mean_prior(self) -> Gaussian:
        """The typical molecule stands at least 2.25 sd above the noise."""
        return Gaussian(math.log(6 * self.noise), 2, low=math.log(FLOOR * self.noise / 2))

    def initial(self) -> Parameters:
        return {
            "birth_brightness": self.mean_prior.mean,
            "birth_brightness_variance": 1.0,
            "brightness_mean": self.mean_prior.mean,
            "brightness_memory": 0.5,
            "brightness_step_variance": 0.5,
            "brightness_jumps": 0.0,
        }

    def guess(self, detections: Detections) -> Parameters:
        mean, variance = detections.brightness_mean, detections.brightness_variance
        return {
            "birth_brightness": mean,
            "birth_brightness_variance": variance + 0.05,
            "brightness_mean": mean,
            "brightness_step_variance": 0.75 * variance + 0.02,
        }

    def set_intensity(self, spots: Spots, intensity: NDArray[Any]) -> None:
        self._set_brightness(spots, np.log(np.maximum(intensity - self.floor, 0.1 * self.floor)))

    def _set_brightness(self, spots: Spots, brightness: NDArray[Any]) -> None:
        spots["brightness"] = brightness
        spots["intensity"] = self.floor + np.exp(spots["brightness"])

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        birth = parameters["birth_brightness"], parameters["birth_brightness_variance"]
        memory = parameters["brightness_memory"]
        offset = (1 - memory) * parameters["brightness_mean"]
        prior.set_brightness(*birth, offset, memory, parameters["brightness_step_variance"], self.floor)
        if parameters["brightness_jumps"]:
            prior.set_jumps(min(parameters["brightness_jumps"], 1 - 1e-7), JUMP_SD**2)
        if self.knee < math.inf:
            knee = self.knee_brightness
            prior.set_outliers(knee, OUTLIER_SHARE, knee + OUTLIER_RISE, OUTLIER_SD**2)

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        first = tracks.at_birth("brightness")
        before, after = tracks.before("brightness"), tracks.after("brightness")
        if self.knee < math.inf:
            first = self._usual_births(gibbs, first)
        birth_prior = replace(self.birth_prior, high=min(self.birth_prior.high, self.max_birth_variance))
        update_gaussian(gibbs, "birth_brightness", first, self.mean_prior, birth_prior)
        is_jump = self._update_jumps(gibbs, before, after)
        precisions = 1 / np.where(
            is_jump, np.float32(JUMP_SD**2), np.float32(gibbs["brightness_step_variance"])
        )
        self._update_pull(gibbs, before, after, precisions * (before <= np.float32(self.knee_brightness)))
        changes = (after - self._aim(gibbs.parameters, before))[~is_jump]
        gibbs["brightness_step_variance"] = self.step_prior.draw(
            gibbs.rng, len(changes), sum_squares(changes)
        )

    def _update_pull(
        self, gibbs: Gibbs, before: NDArray[Any], after: NDArray[Any], precisions: NDArray[Any]
    ) -> None:
        """The autoregression's mean and memory."""
        memory = gibbs["brightness_memory"]
        pull = (1 - memory) * (precisions * (after - memory * before)).sum(dtype=float)
        precision = (1 - memory) ** 2 * precisions.sum(dtype=float)
        gibbs["brightness_mean"] = self.mean_prior.draw(gibbs.rng, precision, pull)
        before, after = before - gibbs["brightness_mean"], after - gibbs["brightness_mean"]
        precision, pull = ((precisions * before * each).sum(dtype=float) for each in (before, after))
        gibbs["brightness_memory"] = self.memory_prior.draw(gibbs.rng, precision, pull)

    def _aim(self, parameters: Parameters, brightness: NDArray[Any]) -> NDArray[Any]:
        """The mean of the next brightness."""
        mean, memory = float(parameters["brightness_mean"]), float(parameters["brightness_memory"])
        aim = mean + memory * (brightness - mean)
        return (
            aim
            if self.knee == math.inf
            else np.where(brightness > np.float32(self.knee_brightness), brightness, aim)
        )

    def _update_jumps(self, gibbs: Gibbs, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
        """Draws which steps were jumps, and then their share. A share of zero rules them out."""
        share, variance = gibbs["brightness_jumps"], gibbs["brightness_step_variance"]
        if not share:
            return np.zeros(len(before), bool)
        log_odds = special.logit(share) + math.log(variance**0.5 / JUMP_SD)
        log_odds += (after - self._aim(gibbs.parameters, before)) ** 2 * (1 / variance - 1 / JUMP_SD**2) / 2
        is_jump = gibbs.rng.logistic(size=len(before)) < log_odds
        counts = np.add(self.jump_prior, np.bincount(is_jump, minlength=2)[::-1])
        gibbs["brightness_jumps"] = float(draw_chance(gibbs.rng, *counts))
        return is_jump

    def robust(self, tracks: Tracks, parameters: Parameters) -> Parameters:
        seen = tracks["brightness"][tracks.is_seen]
        if np.count_nonzero(tracks.is_observed_step) < MIN_ROBUST_STEPS:
            return {}
        mean, memory = median(seen), parameters["brightness_memory"]
        steps = (tracks.after("brightness") - mean - memory * (tracks.before("brightness") - mean))[
            tracks.is_observed_step
        ]
        variance, step_variance = ((MAD_TO_SD * median(np.abs(each))) ** 2 for each in (seen - mean, steps))
        if parameters["brightness_jumps"]:  # medians would see only the commonest level
            mean, variance = float(seen.mean()), max(variance, float(seen.var()))
        step_variance = max(step_variance, self.step_prior.low)
        return {
            "birth_brightness": mean,
            "birth_brightness_variance": variance + MIN_FLICKER**2,
            "brightness_mean": mean,
            "brightness_step_variance": step_variance,
        }

    def _usual_births(self, gibbs: Gibbs, first: NDArray[Any]) -> NDArray[Any]:
        """A draw of which births the molecules' law gave."""
        variance = gibbs["birth_brightness_variance"]
        log_odds = math.log((1 - OUTLIER_SHARE) / OUTLIER_SHARE * OUTLIER_SD / variance**0.5)
        log_odds += ((first - self.knee_brightness - OUTLIER_RISE) / OUTLIER_SD) ** 2 / 2
        log_odds -= (first - gibbs["birth_brightness"]) ** 2 / (2 * variance)
        return first[gibbs.rng.logistic(size=len(first)) < log_odds]

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        sd = parameters["birth_brightness_variance"] ** 0.5
        brightness = rng.normal(parameters["birth_brightness"], sd, len(spots))
        if self.knee < math.inf:
            outliers = rng.normal(self.knee_brightness + OUTLIER_RISE, OUTLIER_SD, len(spots))
            brightness = np.where(rng.random(len(spots)) < OUTLIER_SHARE, outliers, brightness)
        self._set_brightness(spots, brightness)

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        share, sd = parameters["brightness_jumps"], parameters["brightness_step_variance"] ** 0.5
        if share:
            sd = np.where(rng.random(len(spots)) < share, JUMP_SD, sd)
        self._set_brightness(spots, rng.normal(self._aim(parameters, spots["brightness"]), sd))
