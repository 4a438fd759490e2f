"""Simulation-based calibration: film parameters from the prior, and rank the truth among the draws.

The ranks are uniform if the sampler is right and its kept draws are independent. Each chain starts at the
truth, which is a draw from its posterior, so this checks sampling and not warm-up.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import trange

from bench.prior_draws import draw_parameters, sparse
from pytrack.model.imaging.psf import render
from pytrack.model.imaging.sensor import FlawlessSensor
from pytrack.model.model import Model
from pytrack.model.state import ChainState
from pytrack.run.presets import PRESETS
from pytrack.run.settings import Settings
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import Tuning
from pytrack.sampling.workers import Workers

SHAPE = (6, 20, 20)
INTENSITY_NOISE = 3.7  # sd of a fitted intensity, for a width of 1 px under noise of variance 1
FIXED = {"psf_sigma": 1.0, "background": np.zeros(SHAPE[0]), "noise_variance": np.ones(SHAPE[0])}
DENSITY = 0.01  # spots per px² and frame, on average over the prior
KEPT = 19  # draws a movie, which make 20 possible ranks
BINS = 5
SWEEPS = 3  # a round


def make_model(preset: str | None) -> Model:
    inside = np.ones(SHAPE[1:], bool)
    outline = Settings(preset=preset).outline(SHAPE[0], inside)
    psf, sensor = replace(outline.psf, radii=(3,)), FlawlessSensor(inside)
    return sparse(
        replace(
            outline, psf=psf, sensor=sensor, brightness=replace(outline.brightness, noise=INTENSITY_NOISE)
        )
    )


def film(truth: ChainState, rng: np.random.Generator) -> FrameSource:
    light = render(truth.spots, truth.profile, np.arange(SHAPE[0]), SHAPE[1:])
    return FrameSource(ArrayFrames(light + rng.standard_normal(SHAPE, np.float32)))


def run_chain(preset: str | None, seed: int, thinning: int) -> pd.DataFrame:
    """The true parameters in the first row, then the kept draws."""
    model, rng = make_model(preset), np.random.default_rng([seed, 1 << 32])  # a stream that no round has
    parameters = draw_parameters(model, rng) | FIXED
    state = ChainState(model, parameters, model.simulate(parameters, rng))
    states, rounds = [state], Rounds(film(state, rng), Workers(1), seed, PRESETS[preset].sweep, set(FIXED))
    for number in range(KEPT * thinning):
        state = rounds.run(number, [state], Tuning(DENSITY), SWEEPS)[0].state
        if (number + 1) % thinning == 0:
            states.append(state)
    names = sorted(set(parameters) - set(FIXED) - {"birth_state", "switching"})  # trivial with one state
    return pd.DataFrame([{name: np.ravel(each.parameters[name])[0] for name in names} for each in states])


def calibrate(preset: str | None, movies: int, thinning: int, seed: int = 0) -> pd.DataFrame:
    """Per parameter: how often the central 90% holds the truth, and a p-value for uniform ranks."""
    chains = [run_chain(preset, seed * movies + k, thinning).rank() for k in trange(movies, disable=None)]
    ranks = pd.DataFrame([chain.iloc[0] - 1 for chain in chains]).astype(int)
    counts = [np.bincount(ranks[name] * BINS // (KEPT + 1), minlength=BINS) for name in ranks]
    return pd.DataFrame(
        {
            "coverage": ((ranks > 0) & (ranks < KEPT)).mean(),
            "p_uniform": stats.chisquare(counts, axis=1).pvalue,
            "autocorrelation": pd.DataFrame([chain.corrwith(chain.shift()) for chain in chains]).mean(),
            "ranks": [" ".join(f"{count:3}" for count in row) for row in counts],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--movies", type=int, default=100)
    parser.add_argument("--thinning", type=int, default=10, help="rounds between kept draws")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    table = calibrate(options.preset, options.movies, options.thinning, options.seed)
    print(table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
