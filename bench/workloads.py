"""The steps that the timed suite and the gate both measure.

Each workload does its set-up, and returns the step. States are built from the true tracks and not by warm-up,
whose choices could differ from one processor to the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

import pytrack
from bench.paper.chain import Chain, as_spots
from bench.scenes import PaperScene, Scene, make
from pytrack._core.adoptions import update_adoptions
from pytrack._core.cells import Batch
from pytrack._core.ends import update_ends
from pytrack._core.filters import gaussian_filter
from pytrack._core.gaps import update_gaps
from pytrack._core.likelihood import Cache
from pytrack._core.links import update_links
from pytrack._core.patch_sums import power_sums, ring_sums
from pytrack._core.smc import update_tracks
from pytrack._core.smoother import smooth
from pytrack._core.surveys import mean_roughness, subtract_stripes
from pytrack.model.conjugate import Gibbs
from pytrack.model.imaging.background import BLANK
from pytrack.model.imaging.noise import CameraNoise
from pytrack.model.imaging.psf import Psf
from pytrack.model.localisation import localisation_variance
from pytrack.model.presets import default_model
from pytrack.model.prior.brightness import PositiveBrightness
from pytrack.model.prior.motion import BrownianMotion, RunsAndDiffusion, StepFit
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.moves.births import MultiStepExtension, OneStepExtension, SpotBirthDeath, TrackBirthDeath
from pytrack.moves.move import Move, Partition
from pytrack.moves.relink import Relink
from pytrack.moves.splice import Splice
from pytrack.moves.split_merge import Crossing, SplitMerge, TrackSplitMerge
from pytrack.moves.transfer import Reflection, Transfer
from pytrack.posterior.consensus import Consensus
from pytrack.run.job import Job
from pytrack.run.settings import Settings
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import ALGORITHM_1, Sweep, Tally, Tuning, peak_thresholds
from pytrack.sampling.windows import open_window
from pytrack.sampling.workers import Workers
from pytrack.warmup.fit_background import correct_background
from pytrack.warmup.motion_states import with_motion

Step = Callable[[], object]

SCENE = Scene(shape=(40, 128, 128), photons=300, density=0.003)  # about 2000 spots, some of them overlapping
SIGNAL_TO_NOISE, OVERLAPS = 7.0, 0.06  # about what warm-up would find there; they set a sweep's effort
RADIUS = 4  # px: a 9 × 9 patch
PAPER_SEED = 2
PARTICLES = 16  # one vector of the widest instruction set
PARTICLE_SPREAD = 0.4  # px
CLOUDS = 1000
CELL_SIDE = 36  # px, as in a sweep
SETTLING_SCANS = 5  # of the parameters, given the true tracks
# Of a step that draws: enough that its count depends little on what is drawn, and few enough for valgrind.
REPEATS = 8
ROUNDS = 40  # which never run under valgrind


class Stage:
    """A state with its residual built, ready for any step of a sweep."""

    def __init__(self, movie: np.ndarray, state: ChainState) -> None:
        self.source, self.state = FrameSource(ArrayFrames(movie)), state
        self.workers, self.rng = Workers(1), np.random.default_rng(0)
        self.tuning = Tuning(len(state.spots) / movie.size, 0, SIGNAL_TO_NOISE, OVERLAPS)
        prior = state.model.prior(state.parameters)
        self.window = open_window(self.build_residual(), prior, state.spots, 0, len(movie))

    def build_residual(self) -> Cache:
        return self.workers.build_residual(self.source, self.state, 0, self.source.shape[0])

    def sweep(self, sweep: Sweep, seed: int | None = None) -> None:
        """A seed fixes which moves are tried, whatever has been drawn before."""
        rng = self.rng if seed is None else np.random.default_rng(seed)
        sweep.run(self.window, self.state.model, self.state.parameters, self.tuning, rng, Tally())


@cache
def paper_movie() -> tuple[PaperScene, np.ndarray, pd.DataFrame]:
    return PaperScene(), *PaperScene().simulate(np.random.default_rng(PAPER_SEED))


def paper_stage() -> Stage:
    scene, movie, states = paper_movie()
    return Stage(movie, replace(Chain(movie, scene).empty_state(), spots=as_spots(states)))


@cache
def microscope_state() -> tuple[np.ndarray, ChainState]:
    movie, truth = SCENE.simulate(np.random.default_rng(0))
    frames, height, width = SCENE.shape
    truth = truth[truth["x"].between(-2, width + 1) & truth["y"].between(-2, height + 1)]
    truth = truth.assign(particle=_unbroken(truth), vx=0, vy=0).reset_index(drop=True)
    inside = np.ones((height, width), bool)
    variance = SCENE.gain**2 * (SCENE.background + SCENE.read_noise**2)
    background = SCENE.offset + SCENE.gain * SCENE.background
    psf, spots = Psf((RADIUS,)), as_spots(truth)
    noise = CameraNoise(
        min_variance=1, typical_variance=variance, gain=SCENE.gain / variance, darkest=background
    )
    model = replace(
        default_model(frames, inside, BrownianMotion()),
        psf=psf,
        noise=noise.with_guide(spots, psf.profile(SCENE.psf_sigma)),
        brightness=PositiveBrightness(math.sqrt(4 * math.pi * variance) * SCENE.psf_sigma),
    )
    model.brightness.set_intensity(spots, truth["intensity"].to_numpy())
    parameters = model.initial() | {"psf_sigma": SCENE.psf_sigma}
    parameters |= {"background": np.full(frames, background), "noise_variance": np.full(frames, variance)}
    gibbs = Gibbs(parameters, (), np.random.default_rng(0))
    for _ in range(SETTLING_SCANS):
        model.update(gibbs, model.tracks(spots))
    return movie.astype(np.float32), ChainState(model, gibbs.parameters, spots)


def _unbroken(truth: pd.DataFrame) -> pd.Series:
    """Labels under which a molecule that leaves the field and comes back is a new one."""
    absences = truth["frame"] - truth.groupby("particle").cumcount()
    return truth.groupby(["particle", absences]).ngroup()


def microscope_stage() -> Stage:
    return Stage(*microscope_state())


def shaped_stage() -> Stage:
    """The same spots, each free to take a blur level and an ellipse."""
    movie, state = microscope_state()
    model = state.model.with_every_shape()
    return Stage(movie, ChainState(model, model.initial() | state.parameters, state.spots))


def sized_stage() -> Stage:
    """The same spots, each free to take a blur level, but round."""
    movie, state = microscope_state()
    model = replace(state.model.with_every_shape(), has_ellipses=False)
    return Stage(movie, ChainState(model, model.initial() | state.parameters, state.spots))


def jumping_stage() -> Stage:
    """The same spots, whose brightness is free to jump."""
    movie, state = microscope_state()
    return Stage(movie, state.with_parameters({"brightness_jumps": 0.03}))


def running_stage() -> Stage:
    """The same spots, each free to be in a run."""
    movie, state = microscope_state()
    fit = StepFit(np.array([0.5, 4.0]), np.array([0.7, 0.3]), 0.8 * np.eye(2) + 0.1, change=0.5)
    return Stage(movie, with_motion(state, RunsAndDiffusion(2), fit))


def particle_kernel(instruction_set: str | None = None, radius: int = RADIUS) -> Step:
    """Scores CLOUDS × PARTICLES spots, in a frame that stays in the processor's cache."""
    rng, side = np.random.default_rng(0), 48
    likelihood = Cache(1, side, side, instruction_set)
    likelihood.set_psf(Psf((radius,)).profile(radius / 3))
    likelihood.weights[:], likelihood.weighted[:] = 1, rng.standard_normal((side, side))
    centres = rng.uniform(radius + 2, side - radius - 3, (2, CLOUDS, 1))
    x, y = rng.normal(centres, PARTICLE_SPREAD, (2, CLOUDS, PARTICLES)).reshape(2, -1)
    return partial(likelihood.score, make_spots(len(x), x=x, y=y, intensity=10))


def residual_updates() -> Step:
    stage = microscope_stage()
    return lambda: [stage.window.cache.add(stage.state.spots, sign) for sign in (-1, 1)]


def residual_from_pixels() -> Step:
    return microscope_stage().build_residual


def residual_from_kept() -> Step:
    stage = microscope_stage()
    stage.workers.keep_residual(stage.source, stage.state)
    return stage.build_residual


def background_fit() -> Step:
    stage = microscope_stage()
    state = stage.state.with_background(patterns=(BLANK,), block_frames=SCENE.shape[0])
    return partial(correct_background, stage.window.cache, state, 0, False)


def stripes() -> Step:
    """Out of the pixels as the residual is built, and out of the residual."""
    stage, frames = microscope_stage(), SCENE.shape[0]
    rows, columns = (np.ones((frames, size), np.float32) for size in SCENE.shape[1:])
    patterns = BLANK._replace(rows=rows, columns=columns)
    state = stage.state.with_background(patterns=(patterns,), block_frames=frames)
    build = partial(stage.workers.build_residual, stage.source, state, 0, frames)
    return lambda: subtract_stripes(build(), rows, columns)


def frame_noise() -> Step:
    return partial(mean_roughness, microscope_stage().window.cache)


def profile_fits() -> Step:
    stage = shaped_stage()
    cache, spots = stage.window.cache, stage.state.spots
    return lambda: (ring_sums(cache, spots, 8, 0.13, 60), power_sums(cache, spots, 5, SCENE.psf_sigma))


def blur() -> Step:
    return partial(gaussian_filter, microscope_state()[0], SCENE.psf_sigma)


def step_scale() -> Step:
    """With steps so short that the move has something to propose."""
    stage = microscope_stage()
    rounds, state = Rounds(stage.source, stage.workers, 0, Sweep()), stage.state
    state = state.with_parameters({"step_variance": np.full(1, localisation_variance(state) / 16)})
    return _repeated(lambda _: rounds.scale_steps(state, stage.rng, Tally()))


def conditional_smc(make_stage: Callable[[], Stage] = microscope_stage) -> Step:
    return _repeated(partial(update_tracks, make_stage().window, particles=Sweep().particles), 1)


def link_draws(make_stage: Callable[[], Stage] = microscope_stage) -> Step:
    return _repeated(partial(update_links, make_stage().window))


def gap_draws() -> Step:
    return _repeated(partial(update_gaps, microscope_stage().window))


def adoptions() -> Step:
    return _repeated(partial(update_adoptions, microscope_stage().window))


def smoother() -> Step:
    return partial(smooth, microscope_stage().window)


def end_draws() -> Step:
    return _repeated(partial(update_ends, microscope_stage().window, particles=Sweep().particles))


def batches_of(move: Move, depth: int, make_stage: Callable[[], Stage] = microscope_stage) -> Step:
    stage = make_stage()
    batch = Batch(stage.window, *peak_thresholds(stage.state.model, stage.state.parameters))
    return _repeated(
        lambda seed: move.apply(batch, Partition(seed, CELL_SIDE, depth, 7 * seed, 11 * seed, seed)),
        REPEATS * depth,
    )


def consensus() -> Step:
    state, record = microscope_state()[1], Consensus()
    return _repeated(lambda _: record.record(state))


def default_rounds() -> Callable[[], Tally]:
    return rounds_of(Sweep(), microscope_stage())


def paper_rounds() -> Callable[[], Tally]:
    return rounds_of(ALGORITHM_1, paper_stage())


def rounds_of(sweep: Sweep, stage: Stage) -> Callable[[], Tally]:
    """Sweeps with all that surrounds them: the residual from the pixels, and the parameters' draws."""
    rounds = Rounds(stage.source, stage.workers, 0, sweep)

    def step() -> Tally:
        state, tally = stage.state, Tally()
        for number in range(ROUNDS):
            # One sweep a round, as a second one's choice of moves would follow what the first has drawn.
            (draw,) = rounds.run(number, [state], stage.tuning, 1)
            state = draw.state
            tally.add(draw.tally)
        return tally

    return step


def sweeps_of(sweep: Sweep, make_stage: Callable[[], Stage], count: int) -> Step:
    return _repeated(partial(make_stage().sweep, sweep), count)


def whole_job(scene: str = "bright", sweeps: int | None = None) -> Callable[[], pytrack.Result]:
    return partial(pytrack.track, make(scene, 1)[0], duty_cycle=0, threads=1, sweeps=sweeps)


def warm_up_sweeps() -> int:
    movie, settings, sweeps = microscope_state()[0], Settings(), list[int]()
    outline = settings.outline(len(movie), np.ones(movie.shape[1:], bool))
    Job(FrameSource(ArrayFrames(movie)), Workers(1), settings, outline).warm_up(report=sweeps.append)
    return sum(sweeps)


def _repeated(step: Callable[[int], object], count: int = REPEATS) -> Step:
    return lambda: [step(seed) for seed in range(count)]


WORKLOADS: dict[str, Callable[[], Step]] = {
    "particle kernel": particle_kernel,
    "residual updates": residual_updates,
    "residual from pixels": residual_from_pixels,
    "residual from a kept one": residual_from_kept,
    "background fit": background_fit,
    "stripes": stripes,
    "frame noise": frame_noise,
    "sums for the profile and its misfit": profile_fits,
    "Gaussian filter": blur,
    "step scale": step_scale,
    "conditional SMC": conditional_smc,
    "conditional SMC with sizes": partial(conditional_smc, sized_stage),
    "conditional SMC with ellipses": partial(conditional_smc, shaped_stage),
    "conditional SMC with runs": partial(conditional_smc, running_stage),
    "conditional SMC with jumps": partial(conditional_smc, jumping_stage),
    "link draws": link_draws,
    "link draws with runs": partial(link_draws, running_stage),
    "gap draws": gap_draws,
    "adoptions": adoptions,
    "end draws": end_draws,
    "spot birth/death": partial(batches_of, SpotBirthDeath(), 1),
    "track birth/death": partial(batches_of, TrackBirthDeath(), 6),
    "multi-step extension": partial(batches_of, MultiStepExtension(), 6),
    "one-step extension": partial(batches_of, OneStepExtension(), 6),
    "relink": partial(batches_of, Relink(), 6),
    "split/merge": partial(batches_of, SplitMerge(), 2),
    "track split/merge": partial(batches_of, TrackSplitMerge(), 12),
    "track split/merge with ellipses": partial(batches_of, TrackSplitMerge(), 12, shaped_stage),
    "crossing": partial(batches_of, Crossing(), 12),
    "transfer": partial(batches_of, Transfer(), 12),
    "reflection": partial(batches_of, Reflection(), 12),
    "splice": partial(batches_of, Splice(), 12),
    "smoother": smoother,
    "consensus": consensus,
    "default sweeps": partial(sweeps_of, Sweep(), microscope_stage, 2),
    "sweeps of Algorithm 1": partial(sweeps_of, ALGORITHM_1, paper_stage, 2 * REPEATS),
    "default rounds": default_rounds,
}
