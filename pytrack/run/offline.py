"""A run: its chains, and the record of their draws, advanced one round at a time."""

from __future__ import annotations

from dataclasses import dataclass

from pytrack.model.conjugate import FloatArray
from pytrack.model.localisation import localisation_variance
from pytrack.model.state import ChainState
from pytrack.posterior.record import Record
from pytrack.posterior.shown_blur import shown_duty_cycle
from pytrack.posterior.stopping import KEPT_OVER_DROPPED, PATIENCE, began_too_early, judge
from pytrack.progress import Progress
from pytrack.run.job import Job
from pytrack.sampling.budget import min_sweeps
from pytrack.sampling.rounds import SWEEPS_A_ROUND, Draw
from pytrack.sampling.sweep import Tuning


@dataclass
class Chains:
    """All that changes from round to round, which is what a checkpoint holds."""

    states: list[ChainState]
    tuning: Tuning
    record: Record
    rounds: int  # warm-up's included: numbers the random streams
    min_sweeps: int
    goal: int  # sweeps at which to look at convergence next, or to stop
    sweeps: int = 0
    is_done: bool = False


class Run:
    def __init__(self, job: Job, chains: Chains | None = None) -> None:
        """Without chains from a checkpoint, the first step warms up."""
        self.job, self.chains = job, chains
        self.is_resumable = chains is not None  # false while the record is being changed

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
        if self.job.settings.sweeps and not chains.is_done:
            sweeps = min(sweeps, chains.goal - chains.sweeps)
        draws = self.job.rounds.run(chains.rounds, chains.states, chains.tuning, sweeps)

        self.is_resumable = False
        chains.record.add(draws)
        chains.states = [draw.state for draw in draws]
        chains.rounds, chains.sweeps = chains.rounds + 1, chains.sweeps + sweeps
        if chains.sweeps >= chains.goal and not chains.is_done:
            self._stop_or_go_on(chains, draws)
        self.is_resumable = True
        progress.advance("sampling", sweeps, chains.sweeps, max(chains.goal, chains.sweeps))

    def _stop_or_go_on(self, chains: Chains, latest: list[Draw]) -> None:
        record, most = chains.record, PATIENCE * chains.min_sweeps
        is_capped = self.job.settings.sweeps is not None or chains.sweeps >= most
        traces = record.traces()
        unsettled = [] if is_capped or record.consensus.is_empty else judge(traces).unsettled
        chains.is_done = not unsettled
        if chains.is_done:
            chains.goal = chains.sweeps
        elif chains.sweeps <= most / 2 and any(began_too_early(traces[name]) for name in unsettled):
            chains.record = Record(record.duty_cycle, record.localisation_variance, record.shown_duty_cycle)
            chains.record.add(latest)
            chains.goal = min((1 + KEPT_OVER_DROPPED) * chains.sweeps, most)
        else:
            chains.goal = chains.sweeps + chains.min_sweeps // 4

    def _warm_up(self, progress: Progress) -> Chains:
        done = 0

        def report(sweeps: int) -> None:
            nonlocal done
            progress.advance("warm-up", sweeps, done := done + sweeps)

        warm = self.job.warm_up(report=report)
        state = warm.states[0]
        shown = shown_duty_cycle(self.job.source, self.job.workers, state, self.job.duty_cycle)
        duty_cycle = self.job.duty_cycle if self.job.settings.is_duty_cycle_given else shown
        record = Record(duty_cycle, localisation_variance(state), shown)
        budget = min_sweeps(state, warm.tuning)
        return Chains(
            warm.states, warm.tuning, record, warm.rounds, budget, self.job.settings.sweeps or budget
        )
