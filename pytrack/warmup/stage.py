"""What a stage of warm-up is, and how stages are put together."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import Parameters
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.sweep import Sweep
from pytrack.sampling.windows import lay_blocks, lay_runs
from pytrack.sampling.workers import Outcome, Workers


@dataclass(frozen=True)
class WarmUpState:
    """All that a stage may change, which it does by returning a new one."""

    chain: ChainState
    fixed: Parameters
    rounds: int = 0  # run so far: numbers the random streams
    mended: int = 0  # mistakes, by the last round
    settled: ChainState | None = None  # the last chain that rounds left as it was
    fitted_light: float = math.nan  # of all spots, when the background was last fitted
    has_faint_spots: bool = False  # enough for a search among the likely peaks to have paid
    learns_camera: bool = True  # its noise law and halo; not once they are known from other frames
    psf_uncertainty: float = math.inf  # sd of log psf_sigma, from the last refit
    min_misfit: float = 0.0  # that an excess of close pairs has called for
    first_sigma: float = math.nan  # psf_sigma as the pixels suggested it, before any false spot could
    learns_lasting: bool = True  # the background's patterns; not while the spots of their fit are missing
    learns_profile: bool = True  # not while the background still holds much of the spots' light

    def with_chain(self, chain: ChainState) -> WarmUpState:
        return replace(self, chain=chain)

    def with_robust_brightness(self, chain: ChainState) -> WarmUpState:
        """False spots would widen the law of brightness, which would let in more. The median spot is true."""
        values = chain.model.brightness.robust(chain.tracks, chain.parameters)
        return self.with_chain(
            chain.with_parameters({name: values[name] for name in values if name not in self.fixed})
        )


@dataclass(frozen=True)
class Context:
    """All that no stage changes."""

    source: FrameSource
    workers: Workers
    seed: int
    sweep: Sweep
    chooses_states: bool = False
    allows_runs: bool = False  # among the states that it chooses
    given: Spots | None = None  # another tracker's result, to start from
    min_intensity: float = 0.0
    duty_cycle: float = 0.0  # of the sampled frames
    report: Callable[[int], None] = lambda sweeps: None  # told of the sweeps as they are done

    def rounds(self, state: WarmUpState) -> Rounds:
        return Rounds(self.source, self.workers, self.seed, self.sweep, state.fixed)

    def rng(self, state: WarmUpState, chain: int = 0) -> np.random.Generator:
        return self.rounds(state).rng(state.rounds, chain)

    def map_blocks(self, chain: ChainState, work: Callable[[Cache, int, int], Outcome]) -> list[Outcome]:
        """`work(cache, start, stop)` on the residual of each block of frames."""
        return self.map_spans(chain, work, lay_blocks(chain.model))

    def map_frames(self, chain: ChainState, work: Callable[[Cache, int, int], Outcome]) -> list[Outcome]:
        """The same on shorter runs, for work on each frame alone."""
        return self.map_spans(chain, work, lay_runs(chain.model))

    def map_spans(
        self, chain: ChainState, work: Callable[[Cache, int, int], Outcome], spans: list[tuple[int, int]]
    ) -> list[Outcome]:
        return self.workers.map(
            lambda span: work(self.workers.build_residual(self.source, chain, *span), *span), spans
        )


Stage = Callable[[Context, WarmUpState], WarmUpState]
Condition = Callable[[Context, WarmUpState], bool]


def in_order(*stages: Stage) -> Stage:
    def run(context: Context, state: WarmUpState) -> WarmUpState:
        for stage in stages:
            state = stage(context, state)
        return state

    return run


def when(condition: Condition, then: Stage, otherwise: Stage | None = None) -> Stage:
    def run(context: Context, state: WarmUpState) -> WarmUpState:
        stage = then if condition(context, state) else otherwise
        return stage(context, state) if stage else state

    return run
