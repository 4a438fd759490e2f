"""A round: sweeps in every window at fixed parameters, then a draw of the parameters (Algorithm 1)."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import Prior
from pytrack._core.smoother import smooth
from pytrack._core.spots import join_spots
from pytrack.model.conjugate import FloatArray, Gibbs
from pytrack.model.imaging.background import draw_levels
from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, Tracks, frame_slice
from pytrack.moves.step_scale import StepScale
from pytrack.sampling.budget import PIXELS_AS_ONE_SPOT
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.sweep import Sweep, Tally, Tuning
from pytrack.sampling.windows import lay_windows, open_window
from pytrack.sampling.workers import Workers

SWEEPS_A_ROUND = 2  # a round rebuilds every residual, so its sweeps share that cost
# In place of a window's number, for the random streams of that move and of the draws within a round.
STEP_SCALE, PASSING = 1 << 31, 1 << 30


class Draw(NamedTuple):
    state: ChainState
    tracks: Tracks
    log_density: float  # under the old parameters, up to a constant of the movie
    tally: Tally
    windows: list[tuple[int, int]]
    smoothed: NDArray[np.float32] | None = None  # as from `smooth`


class Visit(NamedTuple):
    spots: Spots
    totals: FloatArray | None
    log_density: float  # before the sweeps: the window's gain in likelihood, and the first adds the prior
    psf_gain: float
    tally: Tally
    smoothed: NDArray[np.float32] | None


class Plan(NamedTuple):
    """One chain's round."""

    state: ChainState
    prior: Prior
    psf_sigma: float  # proposed
    draws_frames: bool  # each frame's background and noise
    rng: np.random.Generator
    windows: list[tuple[int, int]]

    def cost(self, window: int) -> float:
        """Roughly, in spots. Early frames may hold far more of them than late ones."""
        start, stop = self.windows[window]
        rows = frame_slice(self.state.spots, start, stop)
        return rows.stop - rows.start + (stop - start) * self.state.model.field.area / PIXELS_AS_ONE_SPOT

    def in_passing(self, rng: np.random.Generator) -> Plan:
        """For a draw that the chain does not go on from."""
        return self._replace(psf_sigma=self.state.parameters["psf_sigma"], rng=rng)


@dataclass(frozen=True)
class Rounds:
    """Runs rounds on one movie."""

    source: FrameSource
    workers: Workers
    seed: int
    sweep: Sweep
    fixed: Collection[str] = ()
    keeps_draws: bool = False  # only then does it smooth tracks and scale short steps

    def rng(self, number: int, chain: int = 0, window: int = -1) -> np.random.Generator:
        """Each (round, chain, window) has a random stream of its own, whichever thread runs it."""
        return np.random.default_rng([self.seed, chain, number, window + 1])

    def run(self, number: int, states: Sequence[ChainState], tuning: Tuning, sweeps: int) -> list[Draw]:
        """The round with this number, for each chain."""
        return self.run_drawing(number, states, tuning, (sweeps,))[0]

    def run_drawing(
        self, number: int, states: Sequence[ChainState], tuning: Tuning, stints: Sequence[int]
    ) -> list[list[Draw]]:
        """With a draw from each chain after each stint of so many sweeps.

        The chains go on from the last draws. Each earlier one has parameters of its own, given its spots.
        """
        tallies = [Tally() for _ in states]
        self.workers.keep_residual(self.source, states[0])
        if self.keeps_draws:
            states = [
                self.scale_steps(state, self.rng(number, chain, STEP_SCALE), tallies[chain])
                for chain, state in enumerate(states)
            ]
        plans = [self._plan(number, chain, state, tuning, len(stints)) for chain, state in enumerate(states)]
        tasks = [(chain, window) for chain, plan in enumerate(plans) for window in range(len(plan.windows))]
        # Cheap ones fill in last. Those of a like cost keep their order, since neighbours share a pattern.
        tasks.sort(key=lambda task: -round(2 * math.log2(plans[task[0]].cost(task[1]))))

        def visit(task: tuple[int, int]) -> list[Visit]:
            chain, window = task
            return self._visit(plans[chain], window, tuning, stints, self.rng(number, chain, window))

        visits = dict(zip(tasks, self.workers.map(visit, tasks), strict=True))

        def conclude(stint: int, chain: int) -> Draw:
            plan = plans[chain]
            if stint < len(stints) - 1:
                plan = plan.in_passing(self.rng(number, chain, PASSING + stint))
            own = [visits[chain, window][stint] for window in range(len(plan.windows))]
            return self._conclude(plan, own, Tally() if stint else tallies[chain])

        chains = range(len(plans))
        return self.workers.map(lambda stint: [conclude(stint, each) for each in chains], range(len(stints)))

    def scale_steps(self, state: ChainState, rng: np.random.Generator, tally: Tally) -> ChainState:
        move = StepScale(state, self.fixed)
        for spring in state.model.motion.springs:
            if not move.suits(state, spring):
                continue
            tally.proposed[move.name] += 1
            if proposal := move.propose(state, spring, rng):
                log_ratio = move.log_ratio(proposal, self.likelihood_gain(state, proposal.state.spots))
                if log_ratio > -rng.standard_exponential():
                    state = proposal.state
                    tally.accepted[move.name] += 1
        return state

    def likelihood_gain(self, state: ChainState, moved: Spots) -> float:
        def gain(window: tuple[int, int]) -> float:
            cache = self.workers.build_residual(self.source, state, *window)
            rows = frame_slice(moved, *window)
            return cache.add(state.spots[rows], -1) + cache.add(moved[rows])

        return sum(self.workers.map(gain, lay_windows(state.model.frames, self.source.window_frames, 0)))

    def _plan(self, number: int, chain: int, state: ChainState, tuning: Tuning, draws: int) -> Plan:
        rng = self.rng(number, chain)
        windows = lay_windows(state.model.frames, self.source.window_frames, int(rng.integers(1 << 30)))
        # The frames' totals and the width's ratio each hold only while the other's parameters stand still.
        is_turn = number % 2 == 0 or (draws > 1 and not state.model.samples_frames)
        tries_width = tuning.psf_step > 0 and "psf_sigma" not in self.fixed and is_turn
        psf_sigma = state.parameters["psf_sigma"]
        proposed = psf_sigma * math.exp(tuning.psf_step * rng.normal())
        if tries_width and SIGMA_RANGE[0] < proposed < SIGMA_RANGE[1]:
            psf_sigma = proposed
        draws_frames = state.model.samples_frames and not tries_width
        return Plan(state, state.model.prior(state.parameters), psf_sigma, draws_frames, rng, windows)

    def _visit(
        self, plan: Plan, index: int, tuning: Tuning, stints: Sequence[int], rng: np.random.Generator
    ) -> list[Visit]:
        model, parameters, (start, stop) = plan.state.model, plan.state.parameters, plan.windows[index]
        cache = self.workers.build_residual(self.source, plan.state, start, stop)
        window = open_window(cache, plan.prior, plan.state.spots, start, stop)
        adds_prior = index == 0 and not model.samples_frames
        log_density = cache.spots_gain + (plan.prior.log_density(plan.state.spots) if adds_prior else 0)
        visits: list[Visit] = []
        patches = cache.patches
        for sweeps in stints:
            tally = Tally()
            for _ in range(sweeps):
                self.sweep.run(window, model, parameters, tuning, rng, tally, self.workers.check_stop)
            spots, smoothed = window.spots(), smooth(window) if self.keeps_draws else None
            totals = cache.totals() if model.samples_frames else None  # a pass over all pixels
            visits.append(Visit(spots, totals, log_density, 0.0, tally, smoothed))
        if plan.psf_sigma != parameters["psf_sigma"]:
            psf_gain = cache.add(spots, -1)
            cache.set_psf(model.psf.profile(plan.psf_sigma))
            visits[-1] = visits[-1]._replace(psf_gain=psf_gain + cache.add(spots))
        tally.work.update(patches=cache.patches - patches, pixels=(stop - start) * self.source.frame_pixels)
        return visits

    def _conclude(self, plan: Plan, visits: list[Visit], tally: Tally) -> Draw:
        model = plan.state.model
        for visit in visits:
            tally.add(visit.tally)
        spots = join_spots([visit.spots for visit in visits])
        gibbs = Gibbs(dict(plan.state.parameters), self.fixed, plan.rng)
        log_density = -model.population.expected_tracks(gibbs.parameters)
        if model.samples_frames:
            totals = np.concatenate([visit.totals for visit in visits if visit.totals is not None])
            log_density += plan.prior.log_density(spots)
            log_density -= (
                totals[:, 3] + totals[:, 0] * np.log(2 * np.pi * gibbs["noise_variance"])
            ).sum() / 2
        else:  # of the state that the round began with, whose likelihood came free with its residual
            log_density += sum(visit.log_density for visit in visits)
        if plan.psf_sigma != gibbs["psf_sigma"]:
            accepted = sum(visit.psf_gain for visit in visits) > -plan.rng.standard_exponential()
            tally.accepted["spot width"] += accepted
            tally.proposed["spot width"] += 1
            if accepted:
                gibbs["psf_sigma"] = plan.psf_sigma
        if plan.draws_frames:
            model.noise.draw_variances(gibbs, totals[:, 0], draw_levels(gibbs, totals))
        tracks = model.tracks(spots)
        model.update(gibbs, tracks)
        if lost := [name for name, value in gibbs.parameters.items() if not np.isfinite(value).all()]:
            raise FloatingPointError(f"{lost[0]} is no longer finite")
        state = replace(plan.state, parameters=gibbs.parameters, spots=spots)
        pieces = [visit.smoothed for visit in visits if visit.smoothed is not None]
        return Draw(
            state, tracks, float(log_density), tally, plan.windows, np.concatenate(pieces) if pieces else None
        )
