"""A round: sweeps in every window at fixed parameters, then a draw of the parameters (Algorithm 1)."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.conjugate import FloatArray, Gibbs
from pytrack.model.imaging.psf import SIGMA_RANGE
from pytrack.model.tracks import Spots, Tracks
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.sweep import Sweep, Tally, Tuning, default_sweep
from pytrack.sampling.windows import State, Workers, join_windows, lay_windows, open_window


class Draw(NamedTuple):
    state: State
    tracks: Tracks
    log_density: float  # under the old parameters, up to a constant of the movie
    tally: Tally


class Visit(NamedTuple):
    spots: Spots
    totals: FloatArray | None
    log_density: float  # before the sweeps: the window's gain in likelihood, and the first adds the prior
    psf_gain: float
    tally: Tally


class Plan(NamedTuple):
    state: State
    prior: Prior
    psf_sigma: float  # proposed
    draws_frames: bool  # each frame's background and noise
    rng: np.random.Generator
    windows: list[tuple[int, int]]


@dataclass
class Rounds:
    """Runs rounds on one movie. Each (seed, chain, round, window) has a random stream of its own."""

    footage: FrameSource
    workers: Workers
    seed: int
    fixed: Collection[str] = ()
    sweep: Sweep | None = None
    count: int = 0

    def rng(self, chain: int = 0, window: int = -1) -> np.random.Generator:
        return np.random.default_rng([self.seed, chain, self.count, window + 1])

    def run(self, states: Sequence[State], tuning: Tuning, sweeps: int) -> list[Draw]:
        """One round of each chain."""
        plans = [self._plan(chain, state, tuning) for chain, state in enumerate(states)]
        tasks = [(chain, window) for chain, plan in enumerate(plans) for window in range(len(plan.windows))]
        tasks.sort(key=lambda task: np.subtract(*plans[task[0]].windows[task[1]]))  # short ones fill in last
        done = self.workers.map(lambda task: self._visit(plans[task[0]], *task, tuning, sweeps), tasks)
        visits = dict(zip(tasks, done, strict=True))
        draws = [
            self._conclude(plan, [visits[chain, window] for window in range(len(plan.windows))])
            for chain, plan in enumerate(plans)
        ]
        self.count += 1
        return draws

    def _plan(self, chain: int, state: State, tuning: Tuning) -> Plan:
        rng = self.rng(chain)
        windows = lay_windows(state.model.frames, self.footage.window_frames, int(rng.integers(1 << 30)))
        # The frames' totals and the width's ratio each hold only while the other's parameters stand still.
        tries_width = tuning.psf_step > 0 and "psf_sigma" not in self.fixed and self.count % 2 == 0
        psf_sigma = state.parameters["psf_sigma"]
        proposed = psf_sigma * math.exp(tuning.psf_step * rng.normal())
        if tries_width and SIGMA_RANGE[0] < proposed < SIGMA_RANGE[1]:
            psf_sigma = proposed
        draws_frames = state.model.is_paper and not tries_width
        return Plan(state, state.model.prior(state.parameters), psf_sigma, draws_frames, rng, windows)

    def _visit(self, plan: Plan, chain: int, index: int, tuning: Tuning, sweeps: int) -> Visit:
        model, parameters, (start, stop) = plan.state.model, plan.state.parameters, plan.windows[index]
        cache = self.workers.expose(self.footage, plan.state, start, stop)
        window = open_window(cache, plan.prior, plan.state.spots, start, stop)
        rng, tally, patches = self.rng(chain, index), Tally(), cache.patches
        sweep = self.sweep or default_sweep(model)
        for _ in range(sweeps):
            sweep.run(window, model, parameters, tuning, rng, tally, self.workers.check_stop)
        spots, psf_gain = window.spots(), 0.0
        totals = cache.totals() if model.is_paper else None  # a pass over all pixels
        if plan.psf_sigma != parameters["psf_sigma"]:
            psf_gain = cache.add(spots, -1)
            cache.set_shapes(model.optics.shapes(plan.psf_sigma))
            psf_gain += cache.add(spots)
        tally.work.update(patches=cache.patches - patches, pixels=(stop - start) * self.footage.frame_pixels)
        log_density = cache.exposed_gain + (plan.prior.log_density(plan.state.spots) if index == 0 else 0)
        return Visit(spots, totals, log_density, psf_gain, tally)

    def _conclude(self, plan: Plan, visits: list[Visit]) -> Draw:
        model, tally = plan.state.model, Tally()
        for visit in visits:
            tally.add(visit.tally)
        spots = join_windows([visit.spots for visit in visits])
        gibbs = Gibbs(dict(plan.state.parameters), self.fixed, plan.rng)
        log_density = -model.population.expected_tracks(gibbs.parameters)
        if model.is_paper:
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
            model.camera.update_frames(gibbs, totals)
        tracks = model.tracks(spots)
        model.update(gibbs, tracks)
        return Draw(
            replace(plan.state, parameters=gibbs.parameters, spots=spots), tracks, float(log_density), tally
        )
