"""A run: its chains, and the record of their draws, advanced one round at a time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import FloatArray
from pytrack.model.tracks import Spots
from pytrack.posterior.quantities import localisation_variance, shown_duty_cycle
from pytrack.posterior.record import Record
from pytrack.posterior.stopping import PATIENCE, judge, least_sweeps
from pytrack.progress import Progress
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.settings import Settings
from pytrack.sampling.sweep import Tuning
from pytrack.sampling.windows import State, Workers
from pytrack.warmup.schedule import SWEEPS_A_ROUND, WarmUp


@dataclass
class Chains:
    """All that changes from round to round, which is what a checkpoint holds."""

    states: list[State]
    tuning: Tuning
    record: Record
    rounds: int  # warm-up's included: numbers the random streams
    least_sweeps: int
    goal: int  # sweeps at which to look at convergence next, or to stop
    sweeps: int = 0
    is_done: bool = False


@dataclass
class Run:
    footage: FrameSource
    workers: Workers
    settings: Settings
    inside: NDArray[np.bool_]
    given: Spots | None = None
    frame_step: int = 1
    chains: Chains | None = None
    is_resumable: bool = False  # false while the record is being changed
    rounds: Rounds = field(init=False)

    def __post_init__(self) -> None:
        self.rounds = Rounds(self.footage, self.workers, self.settings.seed, self.settings.held)

    @property
    def sweeps(self) -> int:
        return self.chains.sweeps if self.chains else 0

    @property
    def is_done(self) -> bool:
        return self.chains is not None and self.chains.is_done

    def latest(self) -> dict[str, FloatArray]:
        assert self.chains is not None
        return dict(zip(self.chains.record.names, self.chains.record.rows[-1].T.copy(), strict=True))

    def step(self, progress: Progress) -> None:
        if self.chains is None:
            self.chains = self._warm_up(progress)
            self.is_resumable = True
        chains = self.chains
        sweeps = SWEEPS_A_ROUND
        if self.settings.sweeps and not chains.is_done:
            sweeps = min(sweeps, chains.goal - chains.sweeps)
        self.rounds.count = chains.rounds
        draws = self.rounds.run(chains.states, chains.tuning, sweeps)

        self.is_resumable = False
        chains.record.add(draws)
        chains.states = [draw.state for draw in draws]
        chains.rounds, chains.sweeps = self.rounds.count, chains.sweeps + sweeps
        if chains.sweeps >= chains.goal and not chains.is_done:
            is_capped = self.settings.sweeps is not None or chains.sweeps >= PATIENCE * chains.least_sweeps
            chains.is_done = (
                is_capped or chains.record.consensus.is_empty or judge(chains.record.traces()).converged
            )
            chains.goal = chains.sweeps + (0 if chains.is_done else chains.least_sweeps // 4)
        self.is_resumable = True
        progress.advance("sampling", sweeps, chains.sweeps, max(chains.goal, chains.sweeps))

    def _warm_up(self, progress: Progress) -> Chains:
        warm_up = WarmUp(
            self.footage, self.workers, self.settings, lambda sweeps: progress.advance("warm-up", sweeps)
        )
        states, tuning = warm_up.run(self.inside, self.given)
        state, localisation = states[0], localisation_variance(states[0])
        stated = self.settings.duty_cycle / self.frame_step
        record = Record(shown_duty_cycle(state, state.model.tracks(state.spots), stated), localisation)
        least = least_sweeps(state, tuning)
        return Chains(states, tuning, record, warm_up.rounds.count, least, self.settings.sweeps or least)
