"""One chain on a window that slides along a stream. It keeps its model and spots as the frames change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pytrack.model.conjugate import Parameters
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice, make_spots, select
from pytrack.run.job import Job
from pytrack.sampling.rounds import SWEEPS_A_ROUND
from pytrack.warmup.detection import (
    LIKELY_PEAK,
    SURE_PEAK,
    find_peaks,
    measure_glare,
    on_new_frames,
)
from pytrack.warmup.fit_glare import with_cautious_glare
from pytrack.warmup.linking import link_by_known_motion
from pytrack.warmup.refit import refit
from pytrack.warmup.settling import run_round, settle_round
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order, when
from pytrack.warmup.tuning import tuning_of

SETTLING_ROUNDS = 8  # after a slide, before any draw counts
ENOUGH_LINKS = 30  # in a window, to learn how molecules move and shine
# These are guessed afresh in each window, or a quiet spell would leave them too low to let molecules in.
RATES = ("initial_count", "birth_rate", "entry_rate")


class SlidingChain:
    """Building one is a whole warm-up."""

    def __init__(self, job: Job, first_round: int) -> None:
        self._context, self._fixed = job.context, job.settings.all_fixed
        self._carried: Parameters = {}  # of the molecules, as the last window with enough links showed them
        (chain,), self._tuning, rounds = job.warm_up(first_round)
        self._state = WarmUpState(chain, self._fixed, rounds)

    @property
    def state(self) -> ChainState:
        return self._state.chain

    @property
    def rounds(self) -> int:
        return self._state.rounds

    def slide(self, job: Job, dropped: int) -> None:
        """Go on with frames that lack the first `dropped` and have new ones at their end."""
        self._context = job.context
        stages = (
            when(
                _has_enough_links,
                _look_for(LIKELY_PEAK, dropped),
                in_order(_keep_width, _look_for(SURE_PEAK, dropped)),
            ),
            link_by_known_motion,
            measure_glare,
            _carry_over(self._carried),
            *[settle_round] * SETTLING_ROUNDS,
            refit,
        )
        self._state = in_order(*stages)(self._context, replace(self._state, fixed=self._fixed))
        self._tuning = tuning_of(self._state)

    def draws(self, sweeps: int) -> Iterator[ChainState]:
        for done in range(0, sweeps, SWEEPS_A_ROUND):
            self._state = run_round(
                self._context, self._state, self._tuning, min(SWEEPS_A_ROUND, sweeps - done)
            )
            yield self.state
        if _has_enough_links(self._context, self._state):
            names = self.state.model.initial().keys() - {*RATES, *self.state.model.per_frame}
            self._carried = {name: self.state.parameters[name] for name in names}


def _has_enough_links(context: Context, state: WarmUpState) -> bool:
    return int(state.chain.tracks.is_observed_step.sum()) >= ENOUGH_LINKS


def _keep_width(context: Context, state: WarmUpState) -> WarmUpState:
    """Where molecules are few, the peaks of noise would come to define a spot."""
    return replace(state, fixed=state.fixed | {"psf_sigma": state.chain.parameters["psf_sigma"]})


def _look_for(threshold: float, dropped: int) -> Stage:
    def shift(context: Context, state: WarmUpState) -> WarmUpState:
        return state.with_chain(
            _shifted(state.chain, dropped, context.source.shape[0], context.source.block_frames)
        )

    return in_order(shift, on_new_frames(find_peaks(threshold, threshold)))


def _carry_over(carried: Parameters) -> Stage:
    """Earlier windows' values: to start from, and to keep while this one has too few links to learn them."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        fixed = state.fixed if _has_enough_links(context, state) else state.fixed | carried
        return replace(state, chain=state.chain.with_parameters(carried), fixed=fixed)

    return run


def _shifted(chain: ChainState, dropped: int, frames: int, block_frames: int) -> ChainState:
    """Each new frame starts without spots, and with the background and noise of the last old one."""
    model, background = chain.model, chain.model.background
    old_frame = np.minimum(np.arange(frames) + dropped, model.frames - 1)
    kept = frame_slice(chain.spots, dropped, model.frames)
    spots = select(chain.spots, np.arange(kept.start, kept.stop))
    spots["frame"] -= dropped
    old_block = old_frame[::block_frames] // background.block_frames
    background = replace(
        background,
        scales=background.scales[old_frame],
        block_frames=block_frames,
        patterns=background.lasting_of(old_block),
    )
    noise = replace(
        model.noise, guide=spots if len(model.noise.guide) else model.noise.guide, glare=make_spots()
    )
    per_frame = {name: chain.parameters[name][old_frame] for name in model.per_frame}
    model = replace(model, frames=frames, background=background, noise=noise)
    return with_cautious_glare(ChainState(model, chain.parameters | per_frame, spots))
