"""How a part of the model declares a parameter: its name, shape, unit and bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Axis = Literal["frame", "state", "level", "coordinate"]
Bounds = tuple[float, float]

# How far a value may lie from a pixel, or from the movie's noise. Single precision overflows well beyond.
REACH = 1e6
CHANCE: Bounds = (0.0, 1.0)
REAL: Bounds = (-REACH, REACH)
VARIANCE: Bounds = (REACH**-2, REACH**2)


class Counts(NamedTuple):
    """The scale of a movie's pixel values."""

    level: float  # of the background
    noise: float  # sd


def as_given(bound: float, counts: Counts) -> float:
    return bound


def times_noise(bound: float, counts: Counts) -> float:
    return bound * counts.noise


def times_noise_variance(bound: float, counts: Counts) -> float:
    return bound * counts.noise**2


def plus_log_noise(bound: float, counts: Counts) -> float:
    return bound + math.log(counts.noise)


def about_level(bound: float, counts: Counts) -> float:
    return counts.level + bound * counts.noise


@dataclass(frozen=True)
class Parameter:
    name: str
    bounds: Bounds  # of a value that the user fixes
    unit: str = ""
    axes: tuple[Axis, ...] = ()  # none for a single number
    scale: Callable[[float, Counts], float] = as_given  # turns the bounds into this movie's counts
    sums_to_one: bool = False  # along its last axis
    is_frozen: bool = False  # fitted in warm-up, and fixed while sampling
    is_dispersed: bool = False  # further chains start from a value up to threefold off
    trace: str | None = None  # the stem of its draws' names, where that is not `name`

    @property
    def is_per_frame(self) -> bool:
        return "frame" in self.axes

    @property
    def support(self) -> Bounds:
        """The limits that its meaning sets, which no interval may pass."""
        return CHANCE if self.bounds == CHANCE else (0.0 if self.bounds[0] >= 0 else -math.inf, math.inf)

    def limits(self, counts: Counts) -> Bounds:
        low, high = self.bounds
        return self.scale(low, counts), self.scale(high, counts)
