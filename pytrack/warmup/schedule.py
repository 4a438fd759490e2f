"""From pixels to chains that are ready to sample. Warm-up adapts as it goes, so its draws are not kept.

The model's form (optics, noise law, states) is learned on a pilot: the movie itself if it is short, else a
few runs of frames from along it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pytrack._core.spots import number_tracks
from pytrack.model.imaging.psf import BLUR_LEVELS
from pytrack.model.tracks import Spots, make_spots, select
from pytrack.posterior.stopping import least_sweeps
from pytrack.sampling.frames import WINDOW_PIXELS, FrameSource
from pytrack.sampling.held import check_names, hold
from pytrack.sampling.rounds import Rounds
from pytrack.sampling.settings import MOST_STATES, Settings
from pytrack.sampling.sweep import Tuning
from pytrack.sampling.windows import State, Workers
from pytrack.warmup import fit_motion, fit_optics, start
from pytrack.warmup.calibration import Calibrator
from pytrack.warmup.given_tracks import with_given_spots
from pytrack.warmup.twins import merge_twins

PILOT_RUNS = 4
PILOT_PIXELS = 2_200_000
PILOT_RUN_FRAMES = (5, 64)  # least and most
SURE_PEAK, LIKELY_PEAK = 5.5, 4.0  # sd
MOST_MISFIT_TO_ANNEAL = 0.15  # where spots are less round, an uneven one would be taken for a pair
CROWDED = 0.08  # neighbours within two widths of a spot, from which all of a long movie is annealed
SMALL_MOVIE = (400, 3000)  # spots; fewer seldom meet
EASY_BLINKING = 0.03
MOST_OVERLAPS = 0.45
SPLIT_BOOST = 3  # warm-up has pairs to part, where sampling only has doubts to explore
MOST_DETECTIONS = 5
ANNEALED_MEMORY = (0.0, 0.0, 0.0, 0.3, 0.7)
SWEEPS_A_ROUND = 2
PER_FRAME = ("background", "noise_variance", "drift")
DISPERSED_SHARE = 0.3  # of its tracks that each further chain starts without


def _has_round_spots(state: State) -> bool:
    return state.model.camera.misfit <= MOST_MISFIT_TO_ANNEAL


@dataclass
class WarmUp:
    footage: FrameSource
    workers: Workers
    settings: Settings
    report: Callable[[int], None]  # told of each sweep done
    learns_camera: bool = True  # its noise law and halo; not once a pilot has

    def __post_init__(self) -> None:
        self.held = self.settings.held
        self.rounds = Rounds(self.footage, self.workers, self.settings.seed, self.held)
        self.calibrator = Calibrator(self.footage, self.workers, self.held)

    def run(self, inside: NDArray[np.bool_], given: Spots | None) -> tuple[list[State], Tuning]:
        frames = self.footage.shape[0]
        length = int(np.clip(PILOT_PIXELS // (PILOT_RUNS * self.footage.frame_pixels), *PILOT_RUN_FRAMES))
        if frames <= max(1.5 * PILOT_RUNS * length, WINDOW_PIXELS // self.footage.frame_pixels):
            state = self.learn_model(inside, self.footage.block_frames)
            if given is not None:
                state = self.restart(state, given)
                state = self.anneal(state) if _has_round_spots(state) else self.settle(state, 20, refits=4)
        else:
            pilot = self.learn_on_pilot(inside, length)
            state = self.spread(pilot, length, given)
            if self.tuning(pilot).overlaps > CROWDED and _has_round_spots(pilot):
                state = self.anneal(state)
        rounds = math.ceil(least_sweeps(state, self.tuning(state)) / 5 / SWEEPS_A_ROUND)
        state = self.settle(state, rounds // 2, refits=1 + rounds // 40)
        states = [state] + [self.disperse(state, chain) for chain in range(1, self.settings.chains)]
        tuning = self.tuning(state)
        for _ in range(rounds // 2 if len(states) == 1 else 2 * rounds):
            states = [draw.state for draw in self.rounds.run(states, tuning, SWEEPS_A_ROUND)]
            self.report(SWEEPS_A_ROUND)
        return states, tuning

    def learn_on_pilot(self, inside: NDArray[np.bool_], length: int) -> State:
        starts = np.linspace(0, self.footage.shape[0] - length, PILOT_RUNS).astype(int).tolist()
        picked = np.add.outer(starts, np.arange(length)).ravel()
        fixed = dict(self.settings.fixed)
        for name in fixed.keys() & PER_FRAME:
            if np.ndim(fixed[name]) and len(fixed[name]) == self.footage.shape[0]:
                fixed[name] = np.asarray(fixed[name])[picked]
        excerpt = self.footage.excerpt(starts, length)
        pilot = WarmUp(excerpt, self.workers, replace(self.settings, fixed=fixed), self.report)
        state = pilot.learn_model(inside, length)
        self.rounds.count, self.learns_camera = pilot.rounds.count, False
        return state

    def learn_model(self, inside: NDArray[np.bool_], span: int) -> State:
        state = start.blank_state(self.footage, self.settings, inside, span)
        check_names(state, self.held)
        state = self.calibrator.with_optics(state, state.model.optics, state.parameters["psf_sigma"])
        state = self.detect_afresh(state)
        if (
            not state.model.is_paper and self.tuning(state).overlaps < 2 * CROWDED
        ):  # else pairs look elongated
            self.calibrator.measure_roundness(state)
        state = self.anneal(state)
        sharpest = None if state.model.is_paper else self.calibrator.sharpest_width(state)
        is_round = _has_round_spots(state)
        if sharpest or not is_round:
            optics = replace(state.model.optics, radii=(0,) * (BLUR_LEVELS if sharpest else 1))
            model = replace(state.model, camera=replace(state.model.camera, skew=0))
            state = State(model, state.parameters, make_spots())
            state = self.calibrator.with_optics(state, optics, sharpest or state.parameters["psf_sigma"])
            state = self.detect_afresh(replace(state, parameters=state.model.initial() | state.parameters))
            state = self.anneal(state) if is_round else self.settle(state, 20, refits=4)
        elif self.tuning(state).overlaps > 2 * CROWDED:  # each pair that parts narrows the law of brightness
            state = self.anneal(state)
        while self.settings.given_states is None:
            tracks, states = state.model.tracks(state.spots), state.model.states
            if (
                states == MOST_STATES
                or fit_motion.choose_states(tracks, state.parameters, states + 1) <= states
            ):
                break
            state = self.settle(self.with_states(state, states + 1), 10, refits=1)
        return self.settle(state, 5, refits=1)

    def detect_afresh(self, state: State) -> State:
        self.calibrator.has_spots = False
        state = self.calibrator.refit(state)
        for threshold in (SURE_PEAK, SURE_PEAK, *[LIKELY_PEAK] * MOST_DETECTIONS):
            # In a crowd, each pass lowers the background and the noise, which brings out more peaks.
            known = len(state.spots)
            state = self.calibrator.refit(start.add_peaks(self.footage, self.workers, state, threshold))
            if threshold == LIKELY_PEAK and len(state.spots) < 1.2 * known + 20:
                break
        self.calibrator.has_spots = True
        state = start.guess_parameters(state, self.held, self.rounds.rng())
        return start.link_spots(state, self.rounds.rng())

    def anneal(self, state: State) -> State:
        """While brightness has no memory, a pair seen as one spot is too bright in every frame, and parts.

        Blinks are made likely meanwhile, so that gaps are tried before their rarity is learned.
        """
        if state.model.is_paper:
            return self.settle(state, 12, refits=2)
        for memory in ANNEALED_MEMORY:
            eased = {"brightness_memory": memory, "blink_off": EASY_BLINKING} | self.held
            self.rounds.fixed = eased
            rounds = 3 + round(36 * self.pairs_to_part(state))
            state = self.settle(hold(state, eased), rounds, refits=1)
        self.rounds.fixed = self.held
        return self.settle(merge_twins(state), 3, refits=1)

    def spread(self, pilot: State, length: int, given: Spots | None) -> State:
        """From the pilot's model to a state of the whole movie."""
        frames, span, camera = self.footage.shape[0], self.footage.block_frames, pilot.model.camera
        run_at = np.rint(np.linspace(0, PILOT_RUNS - 1, frames)).astype(int)
        camera = replace(camera, scales=np.ones(frames), span=span, guide=make_spots(), skew=0)
        if camera.patterns is not None:
            camera = replace(camera, patterns=camera.patterns[run_at[::span]])
        model = replace(pilot.model, frames=frames, camera=camera)
        parameters = dict(pilot.parameters)
        for name in parameters.keys() & PER_FRAME:
            by_run = parameters[name].reshape(PILOT_RUNS, length, *parameters[name].shape[1:])
            parameters[name] = np.median(by_run, axis=1)[run_at]
        state = hold(State(model, parameters, make_spots()), self.held)
        state = self.calibrator.refit(state, learns_noise=False, learns_halo=False)
        state = self.restart(state, given)
        camera = replace(state.model.camera, skew=pilot.model.camera.skew)  # it needs a guide
        state = self.calibrator.with_optics(
            replace(state, model=replace(state.model, camera=camera)),
            state.model.optics,
            state.parameters["psf_sigma"],
        )
        return self.calibrator.refit(state, learns_noise=False, learns_halo=False)

    def restart(self, state: State, given: Spots | None) -> State:
        """New spots under a known model: the given ones, and the peaks that they leave."""
        if given is not None:
            state = with_given_spots(self.footage, self.workers, state, given)
        state = start.add_peaks(self.footage, self.workers, state, LIKELY_PEAK, LIKELY_PEAK)
        # Fitted intensities scatter more than drawn ones, so the first links take a looser prior.
        loose = start.guess_parameters(state, self.held, self.rounds.rng())
        linked = start.link_spots(loose, self.rounds.rng())
        return linked if state.model.has_velocity else replace(linked, parameters=state.parameters)

    def with_states(self, state: State, states: int) -> State:
        model = replace(state.model, states=states)
        fit = fit_motion.fit_states(model.tracks(state.spots), state.parameters, states)
        survival = np.full(states, state.parameters["survival"].mean())
        spots = state.spots.copy()
        spots["state"] = states - 1  # the fastest allows every link, until the first sweep labels them
        return hold(
            State(model, state.parameters | model.motion.initial() | fit | {"survival": survival}, spots),
            self.held,
        )

    def settle(self, state: State, rounds: int, refits: int) -> State:
        for _ in range(refits):
            for _ in range(math.ceil(rounds / refits)):
                tuning = self.tuning(state)
                boost = SPLIT_BOOST if _has_round_spots(state) else 1
                tuning = replace(tuning, psf_step=0, overlaps=boost * self.pairs_to_part(state))
                state = self.rounds.run([state], tuning, SWEEPS_A_ROUND)[0].state
                self.report(SWEEPS_A_ROUND)
            state = self.calibrator.refit(
                state, learns_noise=self.learns_camera, learns_halo=self.learns_camera
            )
        return state

    def disperse(self, state: State, chain: int) -> State:
        """Drop some tracks and jolt the motion, so that chains that agree have had to find their way."""
        rng = self.rounds.rng(chain)
        track = number_tracks(state.spots["next"])
        is_kept = rng.random(track.max(initial=0) + 1) > DISPERSED_SHARE
        state = replace(state, spots=select(state.spots, np.flatnonzero(is_kept[track])))
        state = start.add_peaks(self.footage, self.workers, state, LIKELY_PEAK)
        names = {
            "step_variance",
            "kick_variance_x",
            "kick_variance_y",
            "birth_rate",
        } & state.parameters.keys()
        jolts = {name: state.parameters[name] * 3 ** rng.uniform(-1, 1) for name in sorted(names)}
        return start.link_spots(hold(replace(state, parameters=state.parameters | jolts), self.held), rng)

    def pairs_to_part(self, state: State) -> float:
        """Sets the effort. A small movie is cheap, and one pair that stays merged is a large share of it."""
        is_small = SMALL_MOVIE[0] < len(state.spots) < SMALL_MOVIE[1]
        return max(self.tuning(state).overlaps, 2 * CROWDED * is_small)

    def tuning(self, state: State) -> Tuning:
        uncertainty = self.calibrator.psf_uncertainty
        psf_step = 1.7 * uncertainty if uncertainty < fit_optics.MOST_UNCERTAINTY else 0.0
        density = len(state.spots) / (state.model.frames * state.model.field.area)
        spots = state.spots[:: len(state.spots) // 1000 + 1]
        if not len(spots):
            return Tuning(density, psf_step)
        dim = float(np.sort(spots["intensity"])[len(spots) // 4]) / state.model.intensity_noise
        variances = state.model.optics.shapes(state.parameters["psf_sigma"])[spots["blur"], 0]
        overlaps = min(density * 4 * math.pi * float(variances.mean()), MOST_OVERLAPS)
        return Tuning(density, psf_step, max(dim, 1), overlaps)
