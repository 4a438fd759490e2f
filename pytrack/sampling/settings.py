"""What the user asked for, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pytrack.errors import InputError
from pytrack.model.conjugate import Parameters
from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.sampling.threads import default_threads

MOST_STATES = 3
MOST_CHAINS = 64
MOST_THREADS = 4096
PER_STATE = ("step_variance", "birth_state", "switching", "survival")
PIXEL_SIZE_RANGE = (1e-9, 1e12)  # µm: wide of any instrument, and D in µm²/s stays finite
FRAME_INTERVAL_RANGE = (1e-12, 1e12)  # s


def require_number(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> Any:
    """The value as a plain int or float."""
    kind: Any = numbers.Integral if whole else numbers.Real
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or abs(value) == math.inf:
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a {'whole ' * whole}number {limits}, not {value!r}.")
    return int(value) if whole else float(value)


def check_number(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> Any:
    """As `require_number`, but None passes."""
    return None if value is None else require_number(name, value, low, high, whole=whole)


def check_threads(threads: Any) -> int:
    return check_number("threads", threads, 1, MOST_THREADS, whole=True) or default_threads()


def check_switch(name: str, value: Any) -> bool:
    """Refuses text, since "False" would count as true."""
    if not isinstance(value, numbers.Integral | np.bool_ | None) or value not in (0, 1, None):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


@dataclass
class Settings:
    """Everything but the pixels and the mask that decides the draws."""

    duty_cycle: float = 1.0
    psf_sigma: float | None = None
    motion: str | None = None
    states: int | None = None
    drift: bool = False
    preset: str | None = None
    invert: bool = False
    fixed: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    chains: int = 1
    sweeps: int | None = None

    def __post_init__(self) -> None:
        check_choice("motion", self.motion, ("brownian", "velocity"))
        check_choice("preset", self.preset, ("paper",))
        self.duty_cycle = require_number("duty_cycle", self.duty_cycle, 0, 1)
        self.psf_sigma = check_number("psf_sigma", self.psf_sigma, *SIGMA_RANGE)
        self.states = check_number("states", self.states, 1, MOST_STATES, whole=True)
        self.seed = require_number("seed", self.seed, 0, whole=True)
        self.chains = require_number("chains", self.chains, 1, MOST_CHAINS, whole=True)
        self.sweeps = check_number("sweeps", self.sweeps, 1, whole=True)
        self.drift, self.invert = check_switch("drift", self.drift), check_switch("invert", self.invert)
        self.motion = self.motion or ("velocity" if self.preset == "paper" else "brownian")
        self.fixed = _plain_values(self.fixed)
        check_number("fixed psf_sigma", self.fixed.get("psf_sigma"), *SIGMA_RANGE)
        if self.psf_sigma is not None and self.fixed.get("psf_sigma", self.psf_sigma) != self.psf_sigma:
            raise InputError("psf_sigma and fixed['psf_sigma'] disagree. Give only one.")
        if self.motion == "velocity" and (self.states or 1) > 1:
            raise InputError("Several states need Brownian motion. Drop states, or set motion to brownian.")

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"

    @property
    def held(self) -> Parameters:
        """The parameters that are not to be learned."""
        return self.fixed | ({} if self.psf_sigma is None else {"psf_sigma": self.psf_sigma})

    @property
    def given_states(self) -> int | None:
        """None leaves the number to the data."""
        if self.motion == "velocity":
            return 1
        values = [self.fixed[name] for name in PER_STATE if name in self.fixed]
        if isinstance(self.fixed.get("survival"), float) and len(values) == 1:
            return self.states  # one survival serves any number
        sizes = [len(np.atleast_1d(value)) for value in values]
        return self.states or (min(max(sizes), MOST_STATES) if sizes else None)


def _plain_values(fixed: Any) -> dict[str, Any]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map parameter names to values, not {fixed!r}.")
    plain = {}
    for name, value in fixed.items():
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(np.nan)
        if not array.size or not np.isfinite(array).all():
            raise InputError(f"fixed[{name!r}] must be a finite number or an array of them, not {value!r}.")
        plain[str(name)] = array.tolist()
    return plain
