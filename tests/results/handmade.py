"""Results whose draws are simulated truth, so that what is computed from them has a known answer."""

import numpy as np
import pandas as pd

from pytrack.results.draws import Draws, Snapshots
from pytrack.results.result import Result

SUBSTEPS = 16  # positions averaged over one frame


def brownian_tracks(
    seed=0, *, count=300, frames=60, size=400, diffusion=(0.25,), survival=0.95, blurred=False, lit=1.0
):
    """Molecules that are born at any time, may blink, and end when they leave the field."""
    rng = np.random.default_rng(seed)
    particle = np.repeat(np.arange(count), frames)
    age = np.tile(np.arange(frames), count)
    state = np.arange(count) % len(diffusion)
    step_sd = np.sqrt(2 * np.array(diffusion)[state] / SUBSTEPS)[:, None, None]
    paths = np.cumsum(rng.normal(size=(count, frames * SUBSTEPS, 2)) * step_sd, axis=1)
    paths = paths.reshape(count, frames, SUBSTEPS, 2)
    paths = paths.mean(axis=2) if blurred else paths[:, :, 0]
    paths = paths - paths[:, :1] + rng.uniform(0, size - 1, (count, 1, 2))
    inside = np.logical_and.accumulate(((paths > -0.5) & (paths < size - 0.5)).all(axis=2), axis=1)
    frame = age + rng.integers(0, frames, count)[particle] * (survival < 1)
    alive = age < (rng.geometric(1 - survival, count)[particle] if survival < 1 else frames)
    table = pd.DataFrame({"particle": particle, "frame": frame})
    table[["x", "y"]] = paths.reshape(-1, 2)
    table = table.assign(intensity=600.0, width=1.3, state=state[particle])
    seen = alive & inside.ravel() & (frame < frames) & (rng.random(len(table)) < lit)
    return table[seen].reset_index(drop=True)


def switching_tracks(
    chances, seed=0, *, count=200, frames=60, diffusion=(0.01, 1.0), speed=0.0, survival=1.0
):
    """Molecules whose states follow a Markov chain, from its steady law. The last state has the `speed`."""
    rng, chances = np.random.default_rng(seed), np.array(chances)
    state = np.empty((count, frames), int)
    state[:, 0] = rng.choice(len(chances), count, p=np.linalg.matrix_power(chances, 500).mean(axis=0))
    for frame in range(1, frames):
        state[:, frame] = (rng.random((count, 1)) > chances[state[:, frame - 1]].cumsum(axis=1)).sum(axis=1)
    velocity = speed * (state == len(chances) - 1) * np.exp(2j * np.pi * rng.random((count, 1)))
    steps = velocity + np.sqrt(2 * np.array(diffusion))[state] * (
        rng.normal(size=(count, frames, 2)) @ [1, 1j]
    )
    table = tracks_along(steps.cumsum(axis=1) - steps, rng).assign(state=state.ravel())
    if speed:
        table = table.assign(vx=velocity.real.ravel(), vy=velocity.imag.ravel())
    if survival < 1:
        table = table[table.frame < rng.geometric(1 - survival, count)[table.particle]]
    return table.reset_index(drop=True)


def tracks_along(paths, rng):
    """From (molecule, frame) places x + iy, spread over the middle of a field of 4000 px."""
    particle, frame = np.indices(paths.shape).reshape(2, -1)
    places = (paths + (rng.uniform(500, 3500, (len(paths), 2)) @ [1, 1j])[:, None]).ravel()
    table = pd.DataFrame({"particle": particle, "frame": frame, "x": places.real, "y": places.imag})
    return table.assign(intensity=600.0, width=1.3, state=0)


def estimate(value, unit):
    return {"mean": value, "low": 0.9 * value, "high": 1.1 * value, "unit": unit}


def result_of(
    truth, *, frames=60, size=400, diffusion=(0.25,), step=1, duty_cycle=0.0, calibration=(None, None),
    chains=1, draws=4, jitter=0.0, snapshots=None,
):  # fmt: skip
    rng = np.random.default_rng(1)
    tracks = truth.assign(x_std=0.1, y_std=0.1, probability=1.0, link_probability=0.9)
    tracks.loc[~tracks.particle.duplicated(), "link_probability"] = np.nan
    whole = [
        truth.assign(
            particle=truth.particle + index,
            x=truth.x + rng.normal(0, jitter, len(truth)),
            y=truth.y + rng.normal(0, jitter, len(truth)),
        )
        for index in range(draws)
    ]
    centres = {"spots": len(truth), "log_density": -1e4, "psf_sigma": 1.3}
    if diffusion:
        centres["diffusion"] = np.mean(diffusion)
    for state, value in enumerate(diffusion):
        centres |= {f"diffusion_{state}": value, f"fraction_{state}": 1 / len(diffusion)}
        centres |= {f"switch_{state}_{other}": 0.05 for other in range(len(diffusion)) if other != state}
    parameters = {name: value * rng.normal(1, 0.02, (chains, 200)) for name, value in centres.items()}
    pixel_size, interval = calibration
    scale, unit = (pixel_size**2 / interval, "µm²/s") if pixel_size and interval else (1, "px²/frame")
    summary = {
        "version": "0.1.0",
        "calibration": {"pixel_size_um": pixel_size, "frame_interval_s": interval, "source": None},
        "diffusion": estimate(np.mean(diffusion) * scale, unit) if diffusion else None,
        "states": [
            {"diffusion": estimate(value * scale, unit), "fraction": estimate(1 / len(diffusion), "")}
            for value in diffusion
        ],
        "parameters": {"psf_sigma": estimate(1.3, "px")},
        "input": {"path": "cell.tif", "shape": [len(range(0, frames, step)), size, size]}
        | {"frames": [0, frames, step]},
        "settings": {"duty_cycle": duty_cycle, "invert": False, "seed": 0},
        "counts": {"tracks": truth.particle.nunique(), "spots": len(truth), "frames": frames // step},
        "localisation_variance": 0.0,
        "diagnostics": {
            "converged": True,
            "r_hat": 1.01,
            "ess": 180.0,
            "warnings": [],
            "sweeps": 200,
            "model_fits": True,
            "fit": {"residual_variance": 1.02, "unexplained_peaks_per_frame": 0.01},
            "acceptance": {"birth_death": 0.004, "swap_links": 0.12, "split_merge": 0.03},
        },
    }
    if "vx" in truth:
        summary["states"][-1] |= {"kind": "directed", "speed": estimate(1.0, "px/frame")}
    return Result(tracks, summary, Draws(parameters, whole), snapshots)


def filmed(*, frames=20, size=64, count=30, diffusion=(0.25,), **options):
    """A small result together with a noisy movie of its tracks."""
    truth = brownian_tracks(count=count, frames=frames, size=size, diffusion=diffusion or (0.25,))
    fitted = np.full((frames, size, size), 40, np.float32)
    pixels = np.arange(size)
    for spot in truth.itertuples():
        down, across = (np.exp(-0.5 * ((pixels - centre) / spot.width) ** 2) for centre in (spot.y, spot.x))
        fitted[spot.frame] += spot.intensity / (2 * np.pi * spot.width**2) * np.outer(down, across)
    movie = np.random.default_rng(2).poisson(fitted).astype(np.float32)
    shown = np.array([0, frames // 2, frames - 1])
    snapshots = Snapshots(shown, movie[shown], fitted[shown], np.sqrt(fitted[shown]))
    result = result_of(truth, frames=frames, size=size, diffusion=diffusion, snapshots=snapshots, **options)
    return result, movie
