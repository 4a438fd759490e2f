"""The model: parts of the prior over tracks, and parts of the microscope that turn tracks into pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.conjugate import Gibbs, Parameters
from pytrack.model.imaging.background import Background
from pytrack.model.imaging.noise import Noise
from pytrack.model.imaging.psf import Psf
from pytrack.model.imaging.sensor import Sensor
from pytrack.model.parameter import Parameter
from pytrack.model.part import PriorPart
from pytrack.model.prior.blinking import Blinking
from pytrack.model.prior.brightness import Brightness
from pytrack.model.prior.drift import Drift
from pytrack.model.prior.field import Field
from pytrack.model.prior.motion import Motion
from pytrack.model.prior.population import Population
from pytrack.model.prior.shapes import MAX_LEVELS, Blur, Ellipses, Sizes
from pytrack.model.tracks import Spots, Tracks, select


class Crowding(NamedTuple):
    """What two lit spots of a frame pay for lying close together. `_core/crowding.pxd` says how and why."""

    cost: float = 0.0  # nats
    reach: float = 0.0  # px


NO_CROWDING = Crowding()


@dataclass(frozen=True, eq=False)
class Model:
    """Made by a factory of presets.py. Warm-up replaces parts; sampling never does."""

    frames: int
    field: Field
    psf: Psf
    background: Background
    noise: Noise
    sensor: Sensor
    motion: Motion
    brightness: Brightness
    make_population: Callable[[Field, int, int], Population]  # follows values that warm-up changes
    levels: int = 1  # of blur
    has_ellipses: bool = False
    crowding: Crowding = NO_CROWDING
    has_blinking: bool = False
    has_drift: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        height, width = self.field.inside.shape
        return self.frames, height, width

    @property
    def states(self) -> int:
        return self.motion.states

    @property
    def has_shapes(self) -> bool:
        """Whether spots differ in shape at all."""
        return self.has_ellipses or self.levels > 1

    @property
    def intensity_noise(self) -> float:
        return self.brightness.noise

    @cached_property
    def population(self) -> Population:
        return self.make_population(self.field, self.frames, self.states)

    @cached_property
    def prior_parts(self) -> list[PriorPart]:
        """In the order of their Gibbs steps."""
        parts: list[PriorPart] = [Drift(self.frames, self.motion)] if self.has_drift else []
        has_sizes = self.has_shapes and not self.has_ellipses
        brightness = self.brightness.beside_sizes() if has_sizes else self.brightness
        parts += [self.motion, brightness, self.population]
        if self.has_blinking:
            parts.append(Blinking())
        if self.levels > 1:
            parts.append(Blur(self.levels))
        if self.has_shapes:
            parts.append(Ellipses() if self.has_ellipses else Sizes())
        return parts

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        parts = [*self.prior_parts, self.psf, self.background, self.noise, self.sensor]
        return {parameter.name: parameter for part in parts for parameter in part.declared}

    @property
    def per_frame(self) -> list[str]:
        """The names of the parameters with a value for each frame."""
        return [name for name, parameter in self.declared.items() if parameter.is_per_frame]

    @property
    def samples_frames(self) -> bool:
        """Whether each frame's background and noise are drawn with the other parameters."""
        return not (self.declared["background"].is_frozen or self.declared["noise_variance"].is_frozen)

    def shape_of(self, name: str) -> tuple[int, ...]:
        sizes = {"frame": self.frames, "state": self.states, "level": self.levels, "coordinate": 2}
        return tuple(sizes[axis] for axis in self.declared[name].axes)

    def with_every_shape(self) -> Model:
        """As warm-up leaves it if spots differ in every way that they may."""
        return replace(self, levels=MAX_LEVELS, has_ellipses=True) if self.psf.may_vary else self

    def initial(self) -> Parameters:
        """Of the prior. The microscope's first values come from the pixels."""
        return {name: value for part in self.prior_parts for name, value in part.initial().items()}

    def prior(self, parameters: Parameters) -> Prior:
        prior = Prior(self.frames, self.field.zones, self.field.margin)
        for part in self.prior_parts:
            part.configure(prior, parameters)
        prior.set_crowding(self.crowding.cost, min(self.crowding.reach, 2 * self.psf.radii[0]))
        return prior

    def tracks(self, spots: Spots) -> Tracks:
        return Tracks(spots, self.field, self.frames)

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        for part in self.prior_parts:
            part.update(gibbs, tracks)

    def simulate(self, parameters: Parameters, rng: np.random.Generator) -> Spots:
        """Tracks from the prior."""
        frames, count = [self._newborns(0, parameters, rng)], 0
        for frame in range(1, self.frames):
            last = frames[-1]
            survivors = np.flatnonzero(rng.random(len(last)) < self.population.survival(last, parameters))
            moved = select(last, survivors)
            for part in self.prior_parts:
                part.advance(moved, parameters, rng)
            moved["frame"] = frame
            count += len(last)
            last["next"][survivors] = count + np.arange(len(survivors))
            frames.append(np.concatenate([moved, self._newborns(frame, parameters, rng)]))
        return np.concatenate(frames)

    def _newborns(self, frame: int, parameters: Parameters, rng: np.random.Generator) -> Spots:
        spots = self.population.newborns(frame, parameters, rng)
        for part in self.prior_parts:
            part.give_birth(spots, parameters, rng)
        return spots
