"""A first state from the data alone: a crude model, greedy detection, and parameters to match."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pytrack._core.fitting import detect
from pytrack._core.links import update_links
from pytrack._core.window import Window
from pytrack.errors import InputError
from pytrack.model.camera import Camera
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging import spline
from pytrack.model.imaging.psf import Optics
from pytrack.model.model import Model
from pytrack.model.prior.field import Field
from pytrack.model.tracks import Spots, make_spots
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.settings import Settings
from pytrack.sampling.windows import State, Workers, join_windows, lay_blocks, open_block
from pytrack.warmup import image_statistics
from pytrack.warmup.fit_motion import first_step_variance

KNOT_SPACING = 5  # spot widths: closer knots would let the background take up spots
SPIKE = 8.0  # sd
SEPARATION = 1.8  # spot widths: the start leaves closer pairs to the split move


def blank_state(footage: FrameSource, settings: Settings, inside: NDArray[np.bool_], span: int) -> State:
    """A flat background, even noise, the spots' rough width, and no spots. The footage is in memory."""
    images = footage.read(0, footage.shape[0])
    values = images[:, inside] if not inside.all() else images
    values = values[np.isfinite(values)] if not np.isfinite(values).all() else values
    if not values.size:
        raise InputError("The movie has no finite pixel to track in. Check the movie and the mask.")
    if values.min() == values.max():
        raise InputError(
            f"The movie is constant: every pixel is {abs(values.flat[0]):g}. There is nothing to track."
        )
    usable = inside if settings.is_paper else inside & ~image_statistics.bad_pixels(images)
    usable = usable if usable.any() else inside
    variance, least = image_statistics.noise_variance(images, usable)
    psf_sigma = settings.held.get("psf_sigma") or image_statistics.spot_sigma(images, usable)
    lowest, highest = footage.pixel_range
    camera = Camera(
        usable,
        np.ones(len(images)),
        span,
        least,
        pixel_range=(lowest, min(highest, image_statistics.saturation(images))),
        spike=math.inf if settings.is_paper else SPIKE,
        typical_variance=variance,
    )
    if not settings.is_paper and "background" not in settings.held:
        knots = spline.coefficient_shape(inside.shape, KNOT_SPACING * max(psf_sigma, 1.3))
        camera = replace(camera, patterns=np.zeros((math.ceil(len(images) / span), *knots), np.float32))
    model = Model(
        len(images),
        Field(inside),
        Optics((4,), pixel_integrated=not settings.is_paper),
        camera,
        math.sqrt(4 * math.pi * variance) * psf_sigma,
        is_paper=settings.is_paper,
        has_velocity=settings.motion == "velocity",
        has_cloud=settings.is_paper and settings.motion == "velocity",
        has_drift=settings.drift,
        states=settings.given_states or 1,
    )
    per_frame = {"background": frame_levels(images, usable), "noise_variance": np.full(len(images), variance)}
    return State(model, model.initial() | per_frame | {"psf_sigma": psf_sigma}, make_spots())


def frame_levels(images: NDArray[np.float32], usable: NDArray[np.bool_]) -> FloatArray:
    rows, columns = (each[:: len(each) // 2000 + 1] for each in np.nonzero(usable))
    return np.array(
        [np.median(kept) if len(kept := row[np.isfinite(row)]) else 0 for row in images[:, rows, columns]],
        float,
    )


def add_peaks(footage: FrameSource, workers: Workers, state: State, *thresholds: float) -> State:
    """The state with a lone spot at each unexplained peak, one pass for each threshold in sd."""
    prior = state.model.prior(state.parameters)

    def in_block(block: tuple[int, int]) -> Spots:
        window = open_block(workers.expose(footage, state, *block), prior, state.spots, *block)
        for threshold in thresholds:
            workers.check_stop()
            detect(window, threshold * math.sqrt(state.model.camera.clutter), SEPARATION)
        return window.spots()

    return replace(state, spots=join_windows(workers.map(in_block, lay_blocks(state.model))))


def guess_parameters(state: State, held: Parameters, rng: np.random.Generator) -> State:
    """Loose values that suit the unlinked spots, so that the first links are neither forced nor forbidden."""
    model, spots = state.model, state.spots
    gibbs = Gibbs(state.parameters | {k: v for k, v in model.initial().items() if k not in held}, held, rng)
    if len(spots) < 3:
        return replace(state, parameters=gibbs.parameters)
    step = 1.5 * first_step_variance(spots, model.frames, model.field.area)
    mean, variance = float(np.mean(spots["brightness"])), float(np.var(spots["brightness"]))
    per_frame = len(spots) / model.frames
    guesses: Parameters = {
        "initial_count": per_frame,
        "birth_rate": 0.1 * per_frame,
        "entry_rate": 0.01 * per_frame,
    }
    guesses |= {"step_variance": step * np.geomspace(1, 0.05, model.states)[::-1]}
    guesses |= {"kick_variance_x": step / 3, "kick_variance_y": step / 3, "birth_velocity_variance": step}
    guesses |= {"birth_intensity": mean, "birth_intensity_variance": variance + model.intensity_noise**2}
    guesses |= {"birth_brightness": mean, "birth_brightness_variance": variance + 0.05}
    guesses |= {"brightness_mean": mean, "brightness_step_variance": 0.75 * variance + 0.02}
    for name in guesses.keys() & gibbs.parameters.keys():
        gibbs[name] = guesses[name]
    return replace(state, parameters=gibbs.parameters)


def link_spots(state: State, rng: np.random.Generator) -> State:
    """Links from the prior alone, before any move can remove a spot for being lonely."""
    model = state.model
    if model.has_velocity:  # velocities are unknown until there are links, so the first ones are Brownian
        step = np.array([state.parameters["birth_velocity_variance"]])
        brownian = replace(model, has_velocity=False)
        prior = brownian.prior(brownian.initial() | state.parameters | {"step_variance": step})
    else:
        prior = model.prior(state.parameters)
    window = Window(None, prior, state.spots, 0, 0, model.frames)
    for seed in rng.integers(1 << 62, size=2).tolist():
        update_links(window, seed)
    spots = window.spots()
    if model.has_velocity:
        tracks = model.tracks(spots)
        for axis, steps in zip("xy", tracks.displacements, strict=True):
            spots[f"v{axis}"][tracks.later] = steps
            spots[f"v{axis}"][tracks.earlier] = steps
    return replace(state, spots=spots)
