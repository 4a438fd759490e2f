"""What a run works on. Nothing here changes once it has begun."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from pytrack.model.model import Model
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots, make_spots
from pytrack.run.presets import PRESETS, Preset
from pytrack.run.settings import Settings
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.workers import Workers
from pytrack.warmup.burn_in import WarmChains, start_chains
from pytrack.warmup.schedule import Step, steps
from pytrack.warmup.stage import Context, WarmUpState


@dataclass(frozen=True)
class Job:
    source: FrameSource
    workers: Workers
    settings: Settings
    outline: Model
    given: Spots | None = None
    frame_step: int = 1  # of the file, between sampled frames

    @property
    def preset(self) -> Preset:
        return PRESETS[self.settings.preset]

    @property
    def duty_cycle(self) -> float:
        """Of the sampled frames, as the user stated it."""
        assert self.settings.duty_cycle is not None
        return self.settings.duty_cycle / self.frame_step

    @property
    def rounds(self) -> Rounds:
        return Rounds(
            self.source,
            self.workers,
            self.settings.seed,
            self.preset.sweep,
            self.settings.all_fixed,
            keeps_draws=True,
        )

    @property
    def context(self) -> Context:
        chooses_states = self.settings.given_states is None
        return Context(
            self.source,
            self.workers,
            self.settings.seed,
            self.preset.sweep,
            chooses_states,
            self.settings.motion is None,
            self.given,
            self.settings.min_intensity or 0.0,
            self.duty_cycle,
        )

    @property
    def warm_up_steps(self) -> tuple[Step, ...]:
        return steps(self.preset.schedule, self.context)

    def cold_state(self, first_round: int = 0) -> WarmUpState:
        return WarmUpState(ChainState(self.outline, {}, make_spots()), self.settings.all_fixed, first_round)

    def warm_up(
        self, first_round: int = 0, report: Callable[[int], None] = lambda sweeps: None
    ) -> WarmChains:
        """All at once. `report` is told of the sweeps as they are done."""
        context, state = replace(self.context, report=report), self.cold_state(first_round)
        for step in self.warm_up_steps:
            state = step.run(context, state)
        return start_chains(context, state, self.settings.chains)
