"""Conjugate draws. Bounds truncate the prior, so that a movie without tracks cannot send a parameter away."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Parameters = dict[str, Any]  # name -> float or array
FloatArray = NDArray[np.float64]

RAREST = 1e-9  # no probability is closer to 0 or 1, so that its logarithm is finite in single precision


@dataclass
class Gibbs:
    """One scan of the parameters. Assigning to a fixed one leaves it as it is."""

    parameters: Parameters
    fixed: Collection[str]
    rng: np.random.Generator

    def __getitem__(self, name: str) -> Any:
        return self.parameters[name]

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self.fixed:
            self.parameters[name] = value


@dataclass(frozen=True)
class Gaussian:
    """A prior for a mean or a regression coefficient."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def draw(self, rng: np.random.Generator, information: float = 0, pull: float = 0) -> float:
        """The posterior under the log likelihood `pull × value − information × value² / 2`."""
        precision = information + self.sd**-2
        mean, sd = (pull + self.mean / self.sd**2) / precision, precision**-0.5
        low, high = (self.low - mean) / sd, (self.high - mean) / sd
        side = -1 if low > -high else 1  # the lower tail keeps its precision
        log_low, log_high = sorted((special.log_ndtr(side * low), special.log_ndtr(side * high)))
        share = rng.random()
        deviate = special.ndtri_exp(log_high + math.log(1 - share + share * math.exp(log_low - log_high)))
        return float(min(max(mean + side * sd * deviate, self.low), self.high))


@dataclass(frozen=True)
class InverseGamma:
    """A prior for a variance."""

    shape: float
    scale: float
    low: float = 1e-30
    high: float = math.inf

    def log_density(self, variance: float) -> float:
        """Of the variance's logarithm, up to a constant."""
        is_allowed = self.low <= variance <= self.high
        return -self.shape * math.log(variance) - self.scale / variance if is_allowed else -math.inf

    def draw(self, rng: np.random.Generator, count: float = 0, squares: float = 0) -> float:
        """The posterior after `count` deviations whose squares sum to `squares`."""
        shape, scale = self.shape + count / 2, self.scale + squares / 2
        variance = scale / max(rng.gamma(shape), 1e-300)
        if self.low <= variance <= self.high:
            return float(variance)
        lower_tail = scale / self.low < shape  # the one that keeps its precision
        tail, inverse = (
            (special.gammainc, special.gammaincinv)
            if lower_tail
            else (special.gammaincc, special.gammainccinv)
        )
        least, most = sorted((tail(shape, scale / self.low), tail(shape, scale / self.high)))
        if most < 1e-290:  # all the mass is against the bound
            return self.low if lower_tail else self.high
        return float(np.clip(scale / inverse(shape, rng.uniform(least, most)), self.low, self.high))


def draw_shares(rng: np.random.Generator, concentration: NDArray[Any]) -> FloatArray:
    """Dirichlet along the last axis."""
    weights = rng.gamma(concentration) + 1e-300
    shares = np.maximum(weights / weights.sum(axis=-1, keepdims=True), RAREST)
    return shares / shares.sum(axis=-1, keepdims=True)


def draw_chance(rng: np.random.Generator, successes: Any, failures: Any) -> Any:
    return np.clip(rng.beta(successes, failures), 1e-7, 1 - 1e-7)


def draw_labels(rng: np.random.Generator, shares: FloatArray) -> NDArray[np.intp]:
    """One label for each row of probabilities."""
    return (rng.random((len(shares), 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)


def count_pairs(before: NDArray[Any], after: NDArray[Any], labels: int) -> NDArray[np.intp]:
    return np.bincount(before * labels + after, minlength=labels**2).reshape(labels, labels)


def sum_squares(deviations: NDArray[Any]) -> float:
    return float(np.square(deviations).sum(dtype=np.float64))
