"""What the user asked for, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack.checks import check_choice, check_number, check_switch, require_number
from pytrack.errors import InputError
from pytrack.model.conjugate import Parameters
from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.model.model import Model
from pytrack.model.prior.motion import MAX_STATES, BrownianMotion, NearConstantVelocity
from pytrack.model.prior.population import Population
from pytrack.run.presets import PRESETS

MAX_CHAINS = 64
MOTIONS = ("brownian", "velocity")
PER_STATE = [each.name for each in BrownianMotion.declared + Population.declared if "state" in each.axes]


@dataclass
class Settings:
    """Everything but the pixels and the mask that decides the draws."""

    duty_cycle: float | None = None  # 1 once checked; `is_duty_cycle_given` tells the two apart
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
    min_intensity: float | None = None
    bin: int | None = None  # `psf_sigma` is in the file's pixels, and `fixed` in the tracked ones

    def __post_init__(self) -> None:
        check_choice("motion", self.motion, MOTIONS)
        check_choice("preset", self.preset, tuple(name for name in PRESETS if name))
        self.is_duty_cycle_given = self.duty_cycle is not None
        self.duty_cycle = (
            check_number("duty_cycle", self.duty_cycle, 0, 1) if self.is_duty_cycle_given else 1.0
        )
        self.bin = check_number("bin", self.bin, 1, whole=True)
        limits = [(self.bin or 1) * limit for limit in SIGMA_RANGE]
        self.psf_sigma = check_number("psf_sigma", self.psf_sigma, *limits)
        self.min_intensity = check_number("min_intensity", self.min_intensity, 0, 1e30)
        if self.min_intensity and self.preset == "paper":
            raise InputError("The paper's model has no least intensity. Drop min_intensity, or the preset.")
        self.states = check_number("states", self.states, 1, MAX_STATES, whole=True)
        self.seed = require_number("seed", self.seed, 0, whole=True)
        self.chains = require_number("chains", self.chains, 1, MAX_CHAINS, whole=True)
        self.sweeps = check_number("sweeps", self.sweeps, 1, whole=True)
        self.drift, self.invert = check_switch("drift", self.drift), check_switch("invert", self.invert)
        self.motion = self.motion or PRESETS[self.preset].motion
        self.fixed = _plain_values(self.fixed)
        if self.motion is None and self.given_states:
            self.motion = "brownian"
        check_number("fixed psf_sigma", self.fixed.get("psf_sigma"), *SIGMA_RANGE)
        if "psf_sigma" in self.fixed and self.fixed["psf_sigma"] != self.all_fixed["psf_sigma"]:
            raise InputError("psf_sigma and fixed['psf_sigma'] disagree. Give only one.")
        if self.motion == "velocity" and (self.states or 1) > 1:
            raise InputError("Several states need Brownian motion. Drop states, or set motion to brownian.")

    def outline(self, frames: int, inside: NDArray[np.bool_]) -> Model:
        """The model before any pixel is read."""
        motion = (
            NearConstantVelocity() if self.motion == "velocity" else BrownianMotion(self.given_states or 1)
        )
        return replace(PRESETS[self.preset].outline(frames, inside, motion), has_drift=self.drift)

    @property
    def all_fixed(self) -> Parameters:
        """The parameters that are not to be learned, `psf_sigma` among them."""
        return self.fixed | (
            {} if self.psf_sigma is None else {"psf_sigma": self.psf_sigma / (self.bin or 1)}
        )

    @property
    def given_states(self) -> int | None:
        """None leaves the number to the data."""
        if self.motion == "velocity":
            return 1
        values = [self.fixed[name] for name in PER_STATE if name in self.fixed]
        if isinstance(self.fixed.get("survival"), float) and len(values) == 1:
            return self.states  # one survival serves any number
        sizes = [len(np.atleast_1d(value)) for value in values]
        return self.states or (min(max(sizes), MAX_STATES) if sizes else None)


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
