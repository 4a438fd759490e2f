"""A choice of parts. The paper's model and the microscope's are two such choices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.camera import Camera
from pytrack.model.conjugate import Gibbs, Parameters
from pytrack.model.imaging.psf import Blur, Optics
from pytrack.model.part import Part
from pytrack.model.prior.brightness import Blinking, DriftingIntensity, PositiveBrightness
from pytrack.model.prior.field import Field
from pytrack.model.prior.motion import BrownianMotion, Drift, NearConstantVelocity
from pytrack.model.prior.population import CloudBirths, Population, UniformBirths
from pytrack.model.tracks import Spots, Tracks, select


@dataclass(frozen=True)
class Model:
    """Plain values only, so that a checkpoint can hold it. Warm-up replaces them; sampling never does."""

    frames: int
    field: Field
    optics: Optics
    camera: Camera
    intensity_noise: float  # sd of one frame's fitted intensity
    is_paper: bool = False  # drifting intensity, no blinking, and a level and a variance per frame
    has_velocity: bool = False
    has_cloud: bool = False
    has_drift: bool = False
    states: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        height, width = self.field.inside.shape
        return self.frames, height, width

    @cached_property
    def motion(self) -> BrownianMotion | NearConstantVelocity:
        return NearConstantVelocity() if self.has_velocity else BrownianMotion(self.states)

    @cached_property
    def brightness(self) -> DriftingIntensity | PositiveBrightness:
        return (DriftingIntensity if self.is_paper else PositiveBrightness)(self.intensity_noise)

    @cached_property
    def population(self) -> Population:
        return (CloudBirths if self.has_cloud else UniformBirths)(self.field, self.frames, self.states)

    @cached_property
    def parts(self) -> list[Part]:
        parts: list[Part] = [Drift(self.frames, self.motion)] if self.has_drift else []
        parts += [self.motion, self.brightness, self.population]
        if not self.is_paper:
            parts.append(Blinking())
        if self.optics.levels > 1:
            parts.append(Blur(self.optics.levels))
        return parts

    def initial(self) -> Parameters:
        return {name: value for part in self.parts for name, value in part.initial().items()}

    def prior(self, parameters: Parameters) -> Prior:
        prior = Prior(self.frames, self.field.zones)
        for part in self.parts:
            part.configure(prior, parameters)
        return prior

    def tracks(self, spots: Spots) -> Tracks:
        return Tracks(spots, self.field, self.frames)

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        for part in self.parts:
            part.update(gibbs, tracks)

    def simulate(self, parameters: Parameters, rng: np.random.Generator) -> Spots:
        """Tracks from the prior."""
        frames, count = [self._newborns(0, parameters, rng)], 0
        for frame in range(1, self.frames):
            last = frames[-1]
            survivors = np.flatnonzero(rng.random(len(last)) < self.population.survival(last, parameters))
            moved = select(last, survivors)
            for part in self.parts:
                part.advance(moved, parameters, rng)
            moved["frame"] = frame
            count += len(last)
            last["next"][survivors] = count + np.arange(len(survivors))
            frames.append(np.concatenate([moved, self._newborns(frame, parameters, rng)]))
        return np.concatenate(frames)

    def _newborns(self, frame: int, parameters: Parameters, rng: np.random.Generator) -> Spots:
        spots = self.population.newborns(frame, parameters, rng)
        for part in self.parts:
            part.give_birth(spots, parameters, rng)
        return spots
