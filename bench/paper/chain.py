"""Algorithm 1 as the paper runs it: its own moves alone, from no tracks, with no warm-up."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bench.paper_scene import PaperScene
from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import Parameters
from pytrack.model.fixed import with_fixed
from pytrack.model.imaging.psf import PaperPsf
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, make_spots
from pytrack.posterior.consensus import Consensus
from pytrack.posterior.quantities import quantities
from pytrack.run.settings import Settings
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.rounds import Draw, Rounds
from pytrack.sampling.sweep import ALGORITHM_1, Tuning
from pytrack.sampling.workers import Workers
from pytrack.warmup.stage import Context, WarmUpState
from pytrack.warmup.start import read_pixels

# The paper's θ(0). Its image is centred on the origin.
FIRST_GUESS = PaperScene(
    birth_intensity=45,
    birth_offset=(10, 5),
    birth_intensity_variance=8,
    birth_position_variance=50,
    birth_velocity_variance=6,
    intensity_variance=3,
    acceleration_variance=(1, 1.5),
    survival=0.6,
    birth_rate=1,
    noise_variance=4,
)
# Iterations that keep θ(0). Drawn while there are no tracks, θ would come from its prior and be lost.
HELD_ITERATIONS = 50


def parameters_of(scene: PaperScene) -> Parameters:
    """The scene's θ, under the library's names."""
    return {
        "birth_intensity": scene.birth_intensity,
        "birth_x": scene.birth_centre[0],
        "birth_y": scene.birth_centre[1],
        "birth_intensity_variance": scene.birth_intensity_variance,
        "birth_position_variance": scene.birth_position_variance,
        "birth_velocity_variance": scene.birth_velocity_variance,
        "intensity_step_variance": scene.intensity_variance,
        "kick_variance_x": scene.acceleration_variance[0],
        "kick_variance_y": scene.acceleration_variance[1],
        "survival": scene.survival,
        "birth_rate": scene.birth_rate,
        "initial_count": scene.birth_rate,
        "noise_variance": scene.noise_variance,
        "background": 0.0,
        "psf_sigma": scene.psf_sigma,
    }


@dataclass(frozen=True)
class Chain:
    """Given the true scene, and `learns=False`, this is the paper's "MCMC tracker"."""

    movie: np.ndarray
    guess: PaperScene
    learns: bool = False
    seed: int = 0

    def empty_state(self) -> ChainState:
        outline = Settings(preset="paper").outline(len(self.movie), np.ones(self.movie.shape[1:], bool))
        blank = WarmUpState(ChainState(outline, {}, make_spots()), {"psf_sigma": self.guess.psf_sigma})
        state = read_pixels(Context(self._source(), Workers(1), self.seed, ALGORITHM_1), blank).chain
        return with_fixed(state.with_model(psf=PaperPsf((self.guess.radius,))), parameters_of(self.guess))

    def draws(self) -> Iterator[Draw]:
        """One for each iteration, without end."""
        state = self.empty_state()
        rounds = Rounds(self._source(), Workers(1), self.seed, ALGORITHM_1, set(state.parameters))
        for iteration in itertools.count():
            if self.learns and iteration == HELD_ITERATIONS:
                rounds = replace(rounds, fixed=("background", "psf_sigma"))
            (draw,) = rounds.run(iteration, [state], Tuning(), 1)
            state = draw.state
            yield draw

    def run(self, burn_in: int, kept: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the consensus tracks of the kept draws, and every iteration's parameters and log density."""
        consensus, trace = Consensus(), []
        for iteration, draw in zip(range(burn_in + kept), self.draws(), strict=False):
            trace.append(quantities(draw, 0, 0))
            if iteration >= burn_in:
                consensus.record(draw.state)
        agreed = consensus.kept(draw.state.model.field)
        return tracks_table(agreed.centres, agreed.particle), pd.DataFrame(trace)

    def log_density(self, spots: Spots) -> float:
        """Of these tracks and the movie under `guess`, on the scale of a draw's."""
        rounds = Rounds(self._source(), Workers(1), self.seed, ALGORITHM_1)
        return rounds.run(0, [replace(self.empty_state(), spots=spots)], Tuning(), sweeps=0)[0].log_density

    def _source(self) -> FrameSource:
        return FrameSource(ArrayFrames(self.movie))


def tracks_table(spots: np.ndarray, particle: np.ndarray | None = None) -> pd.DataFrame:
    particle = number_tracks(spots["next"]) if particle is None else particle
    return pd.DataFrame({"particle": particle, **{name: spots[name] for name in ("frame", "x", "y")}})


def as_spots(states: pd.DataFrame) -> Spots:
    """From a `PaperScene`'s true states, which are sorted by frame."""
    successor = pd.Series(np.arange(len(states))).groupby(states["particle"]).shift(-1, fill_value=-1)
    columns = {name: states[name] for name in ("frame", "x", "y", "vx", "vy", "intensity")}
    return make_spots(len(states), next=successor, brightness=states["intensity"], **columns)
