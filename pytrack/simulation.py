"""Movies with known tracks: the paper's synthetic example, or molecules under a camera."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack._core.spots import number_tracks
from pytrack.checks import check_choice, check_number, require_number
from pytrack.errors import InputError
from pytrack.io.readers.stack import MAX_FRAMES, check_frame_size
from pytrack.likelihood import Likelihood
from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.model.presets import paper_model
from pytrack.model.prior.motion import NearConstantVelocity

PAPER_SHAPE = (50, 168, 184)
PAPER_PARAMETERS = {
    "birth_intensity": 30.0,
    "birth_intensity_variance": 4.0,
    "intensity_step_variance": 0.5,
    "birth_position_variance": 25.0,
    "birth_velocity_variance": 3.0,
    "kick_variance_x": 0.3,
    "kick_variance_y": 0.7,
    "survival": np.array([0.95]),
    "birth_rate": 0.3,
    "initial_count": 0.3,
}
USUAL_SHAPE = (60, 96, 96)
MARGIN = 10  # px around the field in which molecules also live, so that they walk in and out
BRIGHTNESS_SPREAD = 0.15  # sd of log brightness between molecules
MOMENTS = 8  # points of a molecule's path during one exposure
OFFSET, GAIN, READ_NOISE = 100, 2.0, 1.2  # counts, counts a photon, photons
MAX_PIXELS, MAX_SPOTS = 1 << 32, 1 << 25


def simulate(
    *,
    frames: int | None = None,
    height: int | None = None,
    width: int | None = None,
    density: float = 0.002,
    photons: float = 600,
    background: float = 40,
    psf_sigma: float | None = None,
    diffusion: float | Sequence[float] = 0.25,
    survival: float = 0.95,
    duty_cycle: float = 1.0,
    preset: str | None = None,
    seed: int = 0,
) -> tuple[NDArray[np.generic], pd.DataFrame]:
    """A movie, and its true tracks within the field: `particle, frame, x, y, intensity, state`.

    `density` is in molecules per px², `photons` and `background` per frame, and `diffusion` in px²/frame,
    with one value for each kind of molecule. `preset="paper"` takes only the size, `psf_sigma` and `seed`.
    """
    check_choice("preset", preset, ("paper",))
    usual = PAPER_SHAPE if preset else USUAL_SHAPE
    frames = check_number("frames", frames, 1, MAX_FRAMES, whole=True) or usual[0]
    height = check_number("height", height, 1, MAX_PIXELS, whole=True) or usual[1]
    width = check_number("width", width, 1, MAX_PIXELS, whole=True) or usual[2]
    psf_sigma = check_number("psf_sigma", psf_sigma, *SIGMA_RANGE) or (1.0 if preset else 1.3)
    rng = np.random.default_rng(require_number("seed", seed, 0, whole=True))
    standing = require_number("density", density, 0, 1) * (height + 2 * MARGIN) * (width + 2 * MARGIN)
    photons = require_number("photons", photons, 0, 1e9)
    background = require_number("background", background, 0, 1e9)
    survival = require_number("survival", survival, 0, 1)
    duty_cycle = require_number("duty_cycle", duty_cycle, 0, 1)
    kinds = np.ravel(np.array(diffusion, object)).tolist() or [diffusion]
    coefficients = np.sort([require_number("diffusion", value, 0, 1e4) for value in kinds])
    shape = frames, height, width
    check_frame_size(height, width)
    if math.prod(shape) > MAX_PIXELS or frames * standing > MAX_SPOTS:
        raise InputError(
            f"The movie would hold over {MAX_PIXELS:,} pixels or {MAX_SPOTS:,} spots. Make it smaller."
        )
    if preset:
        movie, truth = _paper(shape, psf_sigma, rng)
    else:
        truth = _population(shape, standing, survival, len(coefficients), rng)
        brightness = rng.lognormal(-(BRIGHTNESS_SPREAD**2) / 2, BRIGHTNESS_SPREAD, len(truth))
        truth["intensity"] = GAIN * photons * brightness[truth["particle"]]
        paths = _diffuse(truth, coefficients[truth["state"]], duty_cycle, rng)
        truth["x"], truth["y"] = paths.mean(axis=2)
        movie = _film(shape, truth, paths, background, psf_sigma, rng)
    seen = truth["x"].between(-0.5, width - 0.5) & truth["y"].between(-0.5, height - 0.5)
    truth = truth.loc[seen, ["particle", "frame", "x", "y", "intensity", "state"]]
    return movie, truth.sort_values(["particle", "frame"], ignore_index=True)


def _film(
    shape: tuple[int, int, int],
    truth: pd.DataFrame,
    paths: NDArray[np.float64],
    background: float,
    psf_sigma: float,
    rng: np.random.Generator,
) -> NDArray[np.uint16]:
    """What a camera with shot noise, read noise and 16 bits records."""
    movie, rows = np.empty(shape, np.uint16), truth.groupby("frame").indices
    photons = truth["intensity"].to_numpy()[:, None] / (GAIN * MOMENTS)
    for frame, image in enumerate(movie):
        own = rows.get(frame, [])
        light = background + _render(image.shape, *paths[:, own], photons[own], psf_sigma=psf_sigma)
        electrons = rng.poisson(light.clip(0)) + rng.normal(0, READ_NOISE, light.shape)
        image[:] = np.rint(OFFSET + GAIN * electrons).clip(0, np.iinfo(np.uint16).max)
    return movie


def _render(shape: tuple[int, ...], *spots: NDArray[np.generic], **optics: float) -> NDArray[np.float32]:
    dark = Likelihood(np.zeros((1, *shape), np.float32), **optics)  # type: ignore[arg-type]
    dark.add(0, *spots)
    return -dark.residual(0)


def _paper(
    shape: tuple[int, int, int], psf_sigma: float, rng: np.random.Generator
) -> tuple[NDArray[np.generic], pd.DataFrame]:
    model = paper_model(shape[0], np.ones(shape[1:], bool), NearConstantVelocity())
    [radius] = model.psf.with_patches_for(psf_sigma, 0).radii
    spots = model.simulate(model.initial() | PAPER_PARAMETERS, rng)
    movie = rng.standard_normal(shape, np.float32)
    for frame, image in enumerate(movie):
        own = spots[spots["frame"] == frame]
        columns = own["x"], own["y"], own["intensity"]
        image += _render(image.shape, *columns, psf_sigma=psf_sigma, radius=radius, pixel_integrated=False)
    truth = pd.DataFrame({name: spots[name].astype(float) for name in ("x", "y", "intensity")})
    return movie, truth.assign(
        particle=number_tracks(spots["next"]).astype(int), frame=spots["frame"].astype(int), state=0
    )


def _population(
    shape: tuple[int, int, int], standing: float, survival: float, states: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A row per molecule and frame, in a steady state, with each molecule where it was born."""
    frames, height, width = shape
    born = np.repeat(np.arange(frames), rng.poisson([standing] + [standing * (1 - survival)] * (frames - 1)))
    lifetimes = np.minimum(rng.geometric(max(1 - survival, 1e-12), len(born)), frames - born)
    molecules = pd.DataFrame(
        {
            "frame": born,
            "x": rng.uniform(-MARGIN, width + MARGIN, len(born)),
            "y": rng.uniform(-MARGIN, height + MARGIN, len(born)),
            "state": rng.integers(states, size=len(born)),
        }
    )
    rows = molecules.loc[molecules.index.repeat(lifetimes)].reset_index(names="particle")
    rows["frame"] += rows.groupby("particle").cumcount()
    return rows


def _diffuse(
    rows: pd.DataFrame, diffusion: NDArray[np.float64], duty_cycle: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """(axis, row, moment) positions at the middles of equal parts of each exposure."""
    durations = np.array([0.5] + [1] * (MOMENTS - 1) + [0.5]) * duty_cycle / MOMENTS
    durations[-1] += 1 - duty_cycle
    within = rng.normal(0, np.sqrt(2 * diffusion[:, None] * durations), (2, len(rows), MOMENTS + 1)).cumsum(
        axis=2
    )
    steps = pd.DataFrame(within[:, :, -1].T)
    starts = rows[["x", "y"]].to_numpy() + (steps.groupby(rows["particle"]).cumsum() - steps).to_numpy()
    return starts.T[:, :, None] + within[:, :, :-1]
