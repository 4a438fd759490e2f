"""Tiny, crowded movies drawn from the model itself, with spots about 3 sd above the noise."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pytrack._core.cells import Batch
from pytrack.model.imaging.background import LearnedBackground, Patterns
from pytrack.model.imaging.noise import CameraNoise
from pytrack.model.imaging.psf import PaperPsf, Psf
from pytrack.model.imaging.sensor import FlawlessSensor
from pytrack.model.model import Crowding, Model
from pytrack.model.presets import default_model, paper_model
from pytrack.model.prior.brightness import DriftingIntensity, PositiveBrightness
from pytrack.model.prior.motion import BrownianMotion, NearConstantVelocity, RunsAndDiffusion
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.moves.move import Partition
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.sweep import PAPER_SWEEP, Sweep
from pytrack.sampling.windows import open_window
from pytrack.sampling.workers import Workers
from tests.exactness import oracle

# The last two are the microscope's model with one smooth velocity, and with runs among diffusive states.
KINDS = ("paper", "microscope", "directed", "runs")
FLICKERING = "flickering"  # runs, in tracks that are often and long dark
FLEETING = "fleeting"  # runs, in a crowd of brief tracks with brief blinks
LASTING = "lasting"  # long tracks of the paper's intensity, but Brownian and born anywhere
STEADY = "steady"  # the microscope's, with lasting tracks that the prior holds more tightly than the pixels
CROWDED = "crowded"  # the microscope's, with several likely links for every spot
REPELLING = "repelling"  # the microscope's, with a cost for close pairs; only small scenes can be drawn
EVEN = "even"  # round spots of one width, under a microscope that is the same in every frame
HALOED = "haloed"  # ellipses, in patches that reach well beyond the core which a proposal fits
SMALL, WIDE, LONG = (5, 9, 11), (9, 23, 27), (12, 8, 9)
INTENSITY_NOISE = 3.3  # sd of a fitted intensity, for these spots under noise of variance 1
PEAK_THRESHOLDS = (1.5, 1.0)  # sd: lower than a sweep's, so that guided moves choose among several peaks
SEEDS = 1 << 62
FORMS = {
    "microscope": {"levels": 3, "has_ellipses": True},
    "directed": {"levels": 3},
    "runs": {"motion": RunsAndDiffusion(3)},
    FLICKERING: {"motion": RunsAndDiffusion(3), "levels": 3},
    FLEETING: {"motion": RunsAndDiffusion(3), "levels": 3},
    STEADY: {"has_ellipses": True},
    HALOED: {"has_ellipses": True, "psf": Psf((4, 4, 5), shares=(0.6, 0.0, 0.4, 0.0))},
    REPELLING: {"crowding": Crowding(1.0, 2.6)},
    EVEN: {"psf": Psf((4,)), "brightness": PositiveBrightness(INTENSITY_NOISE)},
    CROWDED: {"psf": Psf((2,)), "brightness": PositiveBrightness(INTENSITY_NOISE)},  # as for a plain movie
}
RUNS = {
    "survival": np.array([0.8, 0.6, 0.75]),
    "step_variance": np.array([0.05, 1.2, 0.3]),
    "birth_state": np.array([0.25, 0.3, 0.45]),
    "switching": np.array([[0.5, 0.2, 0.3], [0.1, 0.55, 0.35], [0.15, 0.2, 0.65]]),
    "kick_variance": 0.25,
    "birth_velocity_variance": 1.3,
}
JUMPS = {"brightness_step_variance": 0.08, "brightness_jumps": 0.4}
VARIATIONS = {
    "runs": JUMPS,
    FLICKERING: JUMPS | {"survival": np.array([0.92, 0.85, 0.9]), "blink_off": 0.45, "long_blink_share": 0.5},
    FLEETING: {"initial_count": 50.0, "birth_rate": 30.0, "blink_off": 0.3, "blink_on": 0.8},
    STEADY: {
        "survival": np.array([0.95, 0.9]),
        "step_variance": np.array([0.02, 0.8]),
        "birth_state": np.array([0.7, 0.3]),
        "switching": np.array([[0.95, 0.05], [0.2, 0.8]]),
        "birth_brightness_variance": 0.05,
        "brightness_memory": 0.4,
        "brightness_step_variance": 0.01,
        "brightness_jumps": 0.1,
    },
    CROWDED: {"initial_count": 18.0, "birth_rate": 6.0, "step_variance": np.array([0.6, 1.6])},
}


@cache
def make_model(kind, shape):
    frames, height, width = shape
    inside = np.ones((height, width), bool)
    if kind in ("paper", LASTING):
        model = paper_model(frames, inside, NearConstantVelocity() if kind == "paper" else BrownianMotion())
        return replace(model, psf=PaperPsf((2,)), brightness=DriftingIntensity(INTENSITY_NOISE))
    inside[: height // 3, : width // 3] = False
    usable = inside.copy()
    usable[height // 2, width // 2] = False
    model = replace(
        default_model(frames, inside, NearConstantVelocity() if kind == "directed" else BrownianMotion(2)),
        psf=Psf((2, 2, 3), shares=(1.1, -0.2, 0.3, -0.15), core_ratio=0.95),
        sensor=FlawlessSensor(usable),  # the oracle knows no cosmic rays
        brightness=PositiveBrightness(INTENSITY_NOISE, knee=14),
        has_drift=True,
    )
    model = replace(model, **FORMS.get(kind, {}))
    return model if kind == EVEN else replace(model, **_frozen_parts(model, np.random.default_rng(0)))


def _frozen_parts(model, rng):
    """A background with every kind of pattern, and noise with a guide and glare. No movie has set them."""
    frames, height, width = model.shape

    def block(length):
        shapes = (4, 3), (2, 3, 3), (length, 2, 3), (length, height), (length, width)
        return Patterns(*(rng.normal(0, 2, shape).astype(np.float32) for shape in shapes))

    def spots(**columns):
        places = {axis: rng.uniform(0, size, frames) for axis, size in (("x", width), ("y", height))}
        return make_spots(frames, frame=np.arange(frames), stretch=0.3, **places, **columns)

    first = frames // 2 + 1
    patterns = block(first), block(frames - first)._replace(slow=None)
    guide, glare = spots(intensity=40), spots(intensity=20, size=-0.8)
    return {
        "background": LearnedBackground(rng.uniform(0.5, 1.5, frames), first, patterns),
        "noise": CameraNoise(gain=0.05, darkest=4, inflation=1.25, guide=guide, glare=glare),
    }


def default_sweep(kind):
    return PAPER_SWEEP if kind == "paper" else Sweep()


def make_parameters(model):
    """No two values alike and no matrix symmetric, so that one taken for another shows."""
    frames, height, width = model.shape
    time, area = np.arange(frames), height * width
    shared = {
        "psf_sigma": 0.85,
        "background": 10 + np.sin(time),
        "noise_variance": (0.9 if oracle.has_drifting_intensity(model) else 0.5) + 0.1 * np.cos(time),
        "initial_count": 2 + 0.02 * area,
        "birth_rate": 0.7 + 0.007 * area,
        "entry_rate": 0.0 if oracle.has_cloud(model) else 0.002 * area,
        "survival": np.array([0.7] if oracle.has_velocity(model) else [0.8, 0.6]),
        "kick_variance_x": 0.9,
        "kick_variance_y": 1.5,
        "birth_velocity_variance": 0.6,
    }
    if oracle.has_drifting_intensity(model) and not oracle.has_velocity(model):
        return shared | {
            "birth_rate": 0.5,
            "survival": np.array([0.88]),
            "step_variance": np.array([0.25]),
            "birth_state": np.ones(1),
            "switching": np.ones((1, 1)),
            "birth_intensity": 7.0,
            "birth_intensity_variance": 6.0,
            "intensity_step_variance": 2.0,
        }
    if oracle.has_drifting_intensity(model):
        return shared | {
            "birth_x": 0.45 * width,
            "birth_y": 0.55 * height,
            "birth_position_variance": area / 16,
            "birth_intensity": 8.0,
            "birth_intensity_variance": 12.0,
            "intensity_step_variance": 10.0,
        }
    microscope = {
        "drift": np.stack([0.5 + 0.4 * np.sin(2 * time), -0.6 * np.cos(3 * time)], axis=1),
        "drift_x": 0.5,
        "drift_y": 0.0,
        "drift_variance": 0.2,
        "step_variance": np.array([0.05, 1.6]),
        "birth_state": np.array([0.35, 0.65]),
        "switching": np.array([[0.7, 0.3], [0.15, 0.85]]),
        "birth_brightness": 1.2,
        "birth_brightness_variance": 0.8,
        "brightness_mean": 1.5,
        "brightness_memory": 0.6,
        "brightness_step_variance": 0.55,
        "brightness_jumps": 0.0,
        "blink_off": 0.15,
        "blink_on": 0.55,
        "long_blink_share": 0.35,
        "long_blink_on": 0.25,
        "size_variance": 0.01,
        "stretch_variance": 0.06,
        "mean_stretch": 0.15,
        "mean_shear": -0.1,
        "birth_blur": np.array([0.5, 0.3, 0.2]),
        "blur_switching": np.array([[0.7, 0.2, 0.1], [0.25, 0.6, 0.15], [0.05, 0.4, 0.55]]),
    }
    return shared | microscope | (RUNS if isinstance(model.motion, RunsAndDiffusion) else {})


@dataclass(frozen=True, eq=False)
class Scene:
    """Tracks and a movie drawn together, so the tracks are an exact draw from the movie's posterior."""

    model: Model
    parameters: dict
    spots: np.ndarray
    images: np.ndarray

    @property
    def state(self):
        return ChainState(self.model, self.parameters, self.spots)

    def window(self):
        """The whole movie."""
        frames = self.model.frames
        residual = Workers(1).build_residual(FrameSource(ArrayFrames(self.images)), self.state, 0, frames)
        return open_window(residual, self.model.prior(self.parameters), self.spots, 0, frames)

    def batch(self):
        return Batch(self.window(), *PEAK_THRESHOLDS)

    def residual(self, spots):
        return oracle.residual(self.model, self.parameters, spots, self.images)

    def log_prior(self, spots):
        return oracle.log_prior(self.model, self.parameters, spots)

    def log_likelihood(self, spots):
        return oracle.log_likelihood(self.model, self.parameters, spots, self.images)


def film(model, parameters, spots, rng=None):
    """Without `rng`, the movie has no noise."""
    images = oracle.background(model, parameters) + oracle.light(model, parameters, spots)
    if rng is not None:
        images = rng.normal(images, np.sqrt(oracle.noise_variance(model, parameters)))
    return Scene(model, parameters, spots, images.astype(np.float32))


@cache
def draw_scene(kind, shape, seed):
    model, rng = make_model(kind, shape), np.random.default_rng([seed, *kind.encode(), *shape])
    parameters = make_parameters(model) | VARIATIONS.get(kind, {})
    spots = model.simulate(parameters, rng)
    while model.crowding.cost and oracle.log_crowding(model, spots) < -rng.standard_exponential():
        spots = model.simulate(parameters, rng)
    return film(model, parameters, spots, rng)


def cached_residual(cache):
    """In standard deviations, as the oracle gives it."""
    return cache.weighted / np.sqrt(np.where(cache.weights > 0, cache.weights, 1))


def one_cell(rng, count):
    return [Partition(seed) for seed in rng.integers(SEEDS, size=count).tolist()]


def many_cells(rng, count):
    """Cells hardly larger than a spot and a step, so that most tracks cross their borders."""
    return [
        Partition(seed, 10 + size % 7, 1 + size % 4, *shifts)
        for seed, size, *shifts in rng.integers(SEEDS, size=(count, 5)).tolist()
    ]
