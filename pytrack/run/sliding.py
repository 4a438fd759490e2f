"""One chain on a window that slides along a stream. It keeps its model and spots as the frames change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pytrack.model.conjugate import Gibbs, Parameters
from pytrack.model.tracks import frame_slice, select
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.held import hold
from pytrack.sampling.settings import Settings
from pytrack.sampling.windows import State, Workers
from pytrack.warmup import start
from pytrack.warmup.schedule import LIKELY_PEAK, PER_FRAME, SURE_PEAK, SWEEPS_A_ROUND, WarmUp
from pytrack.warmup.twins import merge_twins

SETTLING_ROUNDS = 8  # after a slide, before any draw counts
ENOUGH_LINKS = 30  # in a window, to learn how molecules move and shine
RATES = ("initial_count", "birth_rate", "entry_rate")


class SlidingChain:
    """Building one is a whole warm-up. `rounds` numbers the first random stream."""

    def __init__(
        self,
        footage: FrameSource,
        workers: Workers,
        settings: Settings,
        inside: NDArray[np.bool_],
        rounds: int,
    ) -> None:
        self._workers, self._settings = workers, settings
        self._habits: Parameters = {}  # of the molecules, as the last window with enough links showed them
        self._visit(footage, rounds)
        (state,), self._tuning = self._warm_up.run(inside, None)
        self.state = self._mend(state)

    @property
    def rounds(self) -> int:
        return self._warm_up.rounds.count

    def slide(self, footage: FrameSource, dropped: int) -> None:
        """Go on with footage that lacks the first `dropped` frames and has new ones at its end."""
        self._visit(footage, self.rounds)
        warm_up, held = self._warm_up, self._settings.held
        threshold = LIKELY_PEAK
        if _links(self.state) < ENOUGH_LINKS:  # or the peaks of noise would come to define a spot
            threshold = SURE_PEAK
            warm_up.calibrator.held = held | {"psf_sigma": self.state.parameters["psf_sigma"]}
        # Skewed noise can be told from a spot only with a guide, which the new frames lack so far.
        state = self._refit(hold(_with_skew(_shifted(self.state, footage, dropped), 0), held))
        state = start.add_peaks(footage, self._workers, state, threshold, threshold)
        state = _with_skew(state, self.state.model.camera.skew)
        state = warm_up.calibrator.with_optics(state, state.model.optics, state.parameters["psf_sigma"])
        state = self._refit(state)
        # Rates are guessed afresh, or a quiet spell would leave them too low to let new molecules in.
        loose = start.guess_parameters(state, held, warm_up.rounds.rng())
        state = start.link_spots(loose, warm_up.rounds.rng())
        state = replace(state, parameters=state.parameters | self._habits)
        if _links(state) < ENOUGH_LINKS:
            warm_up.rounds.fixed = held | self._habits
        for _ in range(SETTLING_ROUNDS):
            state = warm_up.rounds.run([state], warm_up.tuning(state), SWEEPS_A_ROUND)[0].state
        self.state = self._refit(self._mend(state))
        self._tuning = warm_up.tuning(self.state)

    def draws(self, sweeps: int) -> Iterator[State]:
        for done in range(0, sweeps, SWEEPS_A_ROUND):
            now = min(SWEEPS_A_ROUND, sweeps - done)
            self.state = self._warm_up.rounds.run([self.state], self._tuning, now)[0].state
            yield self.state
        if _links(self.state) >= ENOUGH_LINKS:
            names = self.state.model.initial().keys() - {*RATES, *PER_FRAME}
            self._habits = {name: self.state.parameters[name] for name in names}

    def _mend(self, state: State) -> State:
        """A window has too few tracks to rule out faint companions of bright ones, and they would last."""
        mended = merge_twins(state)
        if len(mended.spots) < len(state.spots):
            gibbs = Gibbs(dict(state.parameters), self._warm_up.rounds.fixed, self._warm_up.rounds.rng())
            state.model.brightness.update(gibbs, state.model.tracks(mended.spots))
            mended = replace(mended, parameters=gibbs.parameters)
        return mended

    def _visit(self, footage: FrameSource, rounds: int) -> None:
        self._warm_up = WarmUp(footage, self._workers, self._settings, lambda sweeps: None)
        self._warm_up.rounds.count = rounds

    def _refit(self, state: State) -> State:
        return self._warm_up.calibrator.refit(state, learns_noise=False, learns_halo=False)


def _links(state: State) -> int:
    return int(np.count_nonzero(state.model.tracks(state.spots).is_observed_step))


def _with_skew(state: State, skew: float) -> State:
    return replace(state, model=replace(state.model, camera=replace(state.model.camera, skew=skew)))


def _shifted(state: State, footage: FrameSource, dropped: int) -> State:
    """Each new frame starts without spots, and with the background and noise of the last old one."""
    model, camera, span = state.model, state.model.camera, footage.block_frames
    source = np.minimum(np.arange(footage.shape[0]) + dropped, model.frames - 1)
    kept = frame_slice(state.spots, dropped, model.frames)
    spots = select(state.spots, np.arange(kept.start, kept.stop))
    spots["frame"] -= dropped
    patterns = None if camera.patterns is None else camera.patterns[source[::span] // camera.span]
    guide = spots if len(camera.guide) else camera.guide
    camera = replace(camera, scales=camera.scales[source], span=span, patterns=patterns, guide=guide)
    per_frame = {name: state.parameters[name][source] for name in PER_FRAME if name in state.parameters}
    return State(replace(model, frames=len(source), camera=camera), state.parameters | per_frame, spots)
