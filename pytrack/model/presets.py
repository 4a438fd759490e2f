"""The named choices of parts. Each factory gives an outline: warm-up puts in what the pixels say."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pytrack.model.imaging.background import FlatBackground, LearnedBackground
from pytrack.model.imaging.noise import CameraNoise, FrameNoise
from pytrack.model.imaging.psf import PaperPsf, Psf
from pytrack.model.imaging.sensor import FlawlessSensor, Sensor
from pytrack.model.model import Model
from pytrack.model.prior.brightness import DriftingIntensity, PositiveBrightness
from pytrack.model.prior.field import Field
from pytrack.model.prior.motion import Motion, NearConstantVelocity
from pytrack.model.prior.population import CloudBirths, UniformBirths


def default_model(frames: int, inside: NDArray[np.bool_], motion: Motion) -> Model:
    """Molecules that blink, under a real microscope and camera."""
    return Model(
        frames=frames,
        field=Field(inside),
        psf=Psf(),
        background=LearnedBackground(np.ones(frames), frames),
        noise=CameraNoise(),
        sensor=Sensor(inside),
        motion=motion,
        brightness=PositiveBrightness(),
        make_population=UniformBirths,
        has_blinking=True,
    )


def paper_model(frames: int, inside: NDArray[np.bool_], motion: Motion) -> Model:
    """Jiang and Singh's. Its cloud of births goes with its own motion, which carries targets outwards."""
    return Model(
        frames=frames,
        field=Field(inside),
        psf=PaperPsf(),
        background=FlatBackground(np.ones(frames), frames),
        noise=FrameNoise(),
        sensor=FlawlessSensor(inside),
        motion=motion,
        brightness=DriftingIntensity(),
        make_population=CloudBirths if isinstance(motion, NearConstantVelocity) else UniformBirths,
    )
