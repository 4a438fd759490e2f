"""Simulated movies with known tracks.

They share no code with pytrack's model, so that a mistake there cannot hide in the test data too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bench import clutter
from bench.microscope import Scene
from bench.paper_scene import PaperScene

_EMCCD_CELL = Scene(uneven=True, emccd=True, hot_pixels=4, gain=12, offset=400)

SCENES: dict[str, Scene | PaperScene] = {
    "paper": PaperScene(),
    "bright": Scene(),
    "dim": Scene(photons=130),
    "faint": Scene(photons=90, diffusion=(0.1,), survival=0.97),
    "dense": Scene(shape=(60, 64, 64), photons=500, density=0.02),
    "fast": Scene(photons=700, density=0.0015, diffusion=(3.0,), survival=0.85, duty_cycle=0.1),
    "mixed": Scene(photons=500, density=0.004, diffusion=(0.01, 1.5), survival=0.93),
    "cell": replace(
        _EMCCD_CELL,
        photons=550,
        spread=0.3,
        background=25,
        density=0.005,
        diffusion=(0.3,),
        duty_cycle=1.0,
        blink=(0.04, 0.6),
        airy=True,
    ),
    "deep": Scene(photons=800, background=30, density=0.006, diffusion=(0.02, 1.0), duty_cycle=0.8, depth=3),
    "empty": replace(_EMCCD_CELL, density=0.0),
    "glaring": Scene(photons=15_000, spread=0.5, diffusion=(0.4,), duty_cycle=1.0, airy=True),
    "streaks": Scene(photons=2500, density=0.001, diffusion=(2.2,), duty_cycle=1.0),
    "oval": Scene(photons=2500, psf_sigma=1.4, aspect=1.7),
    "unequal": Scene(photons=2000, spread=1.0, airy=True),
    "sizes": Scene(photons=700, density=0.001, diffusion=(0.15,), sizes=(1.0, 1.4, 2.1)),
    "broad": Scene(shape=(30, 192, 192), photons=20_000, density=0.00015, diffusion=(1.0,), psf_sigma=6),
    "bead": Scene(clutter=(clutter.fiducial,)),
    "fibres": Scene(clutter=(clutter.fibres,)),
    "vacant": Scene(density=0.0, clutter=(clutter.fibres,)),
    "grainy": Scene(diffusion=(0.001, 0.3), clutter=(clutter.grain,)),
    "flashes": Scene(clutter=(clutter.flashes,)),
    "bleaching": Scene(shape=(60, 64, 64), density=0.035, survival=0.93, replenished=False),
    "counting": Scene(photons=28, background=0.06, read_noise=0, gain=1, offset=0),
    "registered": Scene(damage=(clutter.zero_borders,)),
    "striped": Scene(photons=260, background=10, damage=(clutter.stripes,)),
    "compressed": Scene(photons=2000, damage=(clutter.jpeg,)),
    "messy": Scene(
        photons=1800,
        spread=0.5,
        diffusion=(0.05, 0.8),
        duty_cycle=1.0,
        airy=True,
        aspect=1.3,
        clutter=(clutter.fiducial, clutter.fibres, clutter.flashes),
        damage=(clutter.stripes,),
    ),
    "apart": Scene(shape=(50, 128, 128), diffusion=(0.1, 8.0)),
    "rare": Scene(shape=(300, 192, 192), density=0.00006, diffusion=(0.05, 0.5)),
    "transport": Scene(diffusion=(0.05,), survival=0.97, runs=(0.08, 0.08), duty_cycle=0.3),
    "jets": Scene(
        shape=(40, 192, 192), density=0.0008, survival=0.85, diffusion=(0.1,), runs=(1, 0), speeds=(12, 18)
    ),
    "blinking": Scene(shape=(100, 64, 64), survival=0.99, diffusion=(0.001, 0.1), blink=(0.1, 0.25)),
    "large": Scene(shape=(1000, 256, 256), photons=300),
}


def make(scene: str | Scene | PaperScene, seed: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return a movie, and its lit spots within the field: `particle, frame, x, y, intensity` and more."""
    recipe = SCENES[scene] if isinstance(scene, str) else scene
    movie, spots = recipe.simulate(np.random.default_rng(seed))
    return movie, in_field(spots, movie.shape).sort_values(["particle", "frame"], ignore_index=True)


def in_field(spots: pd.DataFrame, shape: tuple[int, ...]) -> pd.DataFrame:
    _, height, width = shape
    return spots[spots["x"].round().between(0, width - 1) & spots["y"].round().between(0, height - 1)]
