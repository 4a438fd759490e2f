"""A run: its chains, and the record of their draws, advanced one round at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from pytrack.model.conjugate import FloatArray
from pytrack.model.localisation import localisation_variance
from pytrack.model.state import ChainState
from pytrack.posterior.convergence import MIN_DRAWS
from pytrack.posterior.record import Record
from pytrack.posterior.shown_blur import shown_duty_cycle
from pytrack.posterior.stopping import COUNT, KEPT_OVER_DROPPED, began_too_early, could_settle, judge
from pytrack.progress import Progress
from pytrack.run.job import Job
from pytrack.sampling.budget import (
    MOTION_PATIENCE,
    affordable_sweeps,
    min_sweeps,
    most_sweeps,
    sweeps_for_doubt,
)
from pytrack.sampling.rounds import SWEEPS_A_ROUND, Draw
from pytrack.sampling.sweep import Tuning
from pytrack.warmup.burn_in import WarmChains, start_chains
from pytrack.warmup.stage import WarmUpState


@dataclass
class Chains:
    """All that changes from round to round, which is what a checkpoint holds after warm-up."""

    states: list[ChainState]
    tuning: Tuning
    record: Record
    rounds: int  # warm-up's included: numbers the random streams
    min_sweeps: int
    goal: int  # sweeps at which to look at convergence next, or to stop
    sweeps: int = 0
    is_done: bool = False


class Warming(NamedTuple):
    """What a checkpoint holds before then."""

    step: str  # the last that is done
    state: WarmUpState


class Run:
    def __init__(self, job: Job, resumed: Chains | Warming | None = None) -> None:
        self.job = job
        self.chains = resumed if isinstance(resumed, Chains) else None
        self.resumable = resumed  # None while the record is being changed
        self._warm_up_sweeps = 0
        self._unrecorded: list[list[Draw]] = []  # the last round's, which the next one records as it runs

    @property
    def sweeps(self) -> int:
        return self.chains.sweeps if self.chains else 0

    @property
    def is_done(self) -> bool:
        return self.chains is not None and self.chains.is_done

    def latest(self) -> dict[str, FloatArray]:
        assert self.chains is not None
        self.record_draws()
        return dict(zip(self.chains.record.names, self.chains.record.rows[-1].T.copy(), strict=True))

    def warm_up(self, progress: Progress) -> None:
        """By one step. The last makes the chains."""
        job, warming = self.job, self.resumable
        steps, state, done = job.warm_up_steps, job.cold_state(), 0
        if isinstance(warming, Warming):
            state = replace(warming.state, fixed=state.fixed)
            done = 1 + [each.name for each in steps].index(warming.step)
        share = sum(each.work for each in steps[:done]) / sum(each.work for each in steps)

        def report(sweeps: int) -> None:
            self._warm_up_sweeps += sweeps
            progress.warm_up(share, self._warm_up_sweeps)

        context = replace(job.context, report=report)
        if done < len(steps):
            self.resumable = Warming(steps[done].name, steps[done].run(context, state))
        else:
            self.resumable = self.chains = self._first_chains(
                start_chains(context, state, job.settings.chains)
            )

    def step(self, progress: Progress) -> None:
        chains = self.chains
        assert chains is not None
        is_dear = not self.job.settings.sweeps and chains.min_sweeps < MIN_DRAWS * SWEEPS_A_ROUND
        sweeps = SWEEPS_A_ROUND
        if self.job.settings.sweeps and not chains.is_done:
            sweeps = min(sweeps, chains.goal - chains.sweeps)
        stints = (1,) * sweeps if is_dear else (sweeps,)
        with self.job.workers.meanwhile(self.record_draws):
            each_draws = self.job.rounds.run_drawing(chains.rounds, chains.states, chains.tuning, stints)

        self.resumable, self._unrecorded = None, each_draws
        chains.states = [draw.state for draw in each_draws[-1]]
        chains.rounds, chains.sweeps = chains.rounds + 1, chains.sweeps + sweeps
        if chains.sweeps >= chains.goal and not chains.is_done:
            self.record_draws()
            self._stop_or_go_on(chains, each_draws[-1])
        self.resumable = chains
        progress.sample(sweeps, chains.sweeps, max(chains.goal, chains.sweeps))

    def record_draws(self) -> None:
        """Brings the chains' record up to date, as whatever reads it must first."""
        if self.chains is not None and self._unrecorded:
            resumable, self.resumable = self.resumable, None
            each_draws, self._unrecorded = self._unrecorded, []
            self.chains.record.add(self.job.workers, *each_draws)
            self.resumable = resumable

    def _stop_or_go_on(self, chains: Chains, latest: list[Draw]) -> None:
        record, state, traces = chains.record, chains.states[0], chains.record.traces()
        chains.is_done, chains.goal = True, chains.sweeps
        if self.job.settings.sweeps is not None or record.consensus.is_empty:
            return
        unsettled = judge(traces).unsettled
        # A count that creeps seldom comes to rest, where motion that mixes slowly only needs time.
        most = most_sweeps(state, chains.tuning, chains.min_sweeps)
        if COUNT not in unsettled:
            most *= MOTION_PATIENCE[state.model.motion.has_velocities]
        elif chains.sweeps > most / 2 and not could_settle(COUNT, traces[COUNT], most / chains.sweeps):
            return
        goal = affordable_sweeps(state, chains.tuning)
        if goal > chains.sweeps:
            goal = sweeps_for_doubt(record.consensus.kept(state.model.field).doubt, goal)
        if chains.sweeps <= most / 2 and any(began_too_early(traces[name]) for name in unsettled):
            chains.record = Record(record.duty_cycle, record.localisation_variance, record.shown_duty_cycle)
            chains.record.add(self.job.workers, latest)
            goal = max(goal, (1 + KEPT_OVER_DROPPED) * chains.sweeps)
        elif unsettled:
            goal = max(goal, chains.sweeps + chains.min_sweeps // 4)
        if min(goal, most) > chains.sweeps:
            chains.is_done, chains.goal = False, min(goal, most)

    def _first_chains(self, warm: WarmChains) -> Chains:
        state = warm.states[0]
        shown = shown_duty_cycle(self.job.source, self.job.workers, state, self.job.duty_cycle)
        duty_cycle = self.job.duty_cycle if self.job.settings.is_duty_cycle_given else shown
        record = Record(duty_cycle, localisation_variance(state), shown)
        budget = self.job.preset.thoroughness * min_sweeps(state, warm.tuning)
        return Chains(
            warm.states, warm.tuning, record, warm.rounds, budget, self.job.settings.sweeps or budget
        )
