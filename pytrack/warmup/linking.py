"""Stages that link spots by the prior alone, before any move can remove one for being lonely."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pytrack._core.gaps import update_gaps
from pytrack._core.links import update_links
from pytrack._core.spots import join_spots
from pytrack._core.window import Window
from pytrack.model.conjugate import Parameters
from pytrack.model.part import Detections
from pytrack.model.prior.shapes import SHAPE_PARAMETERS
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.moves.step_scale import StepScale, transport
from pytrack.sampling.frames import MIN_WINDOW_FRAMES
from pytrack.sampling.sweep import SEEDS
from pytrack.sampling.windows import lay_windows, open_window
from pytrack.sampling.workers import Workers
from pytrack.warmup.image_statistics import robust_sd
from pytrack.warmup.stage import Context, WarmUpState
from pytrack.warmup.step_scales import first_step_variance

STEP_MARGIN = 1.5  # on the first step variance, since a link that is not tried is not learned from
PASSES = 3
GAP_PASSES = (1, 2, 4, 8, 16)  # the longest dark spell in each
# In a window. Links cross its seams, so small windows cost nothing and share the work. Gaps do not.
LINKED_SPOTS, BRIDGED_SPOTS = 6000, 20_000


def link_loosely(context: Context, state: WarmUpState) -> WarmUpState:
    """Under parameters guessed from the unlinked spots, which neither force nor forbid a link."""
    model = state.chain.model
    step = STEP_MARGIN * first_step_variance(state.chain.spots, model.frames, model.field.area)
    return state.with_chain(link_spots(context.workers, _with_guesses(state, step), context.rng(state)))


def link_by_known_motion(context: Context, state: WarmUpState) -> WarmUpState:
    known = state.chain.model.motion.step_variances(state.chain.parameters).max()
    chain = _with_guesses(state, known).with_parameters(_loosened_motion(state.chain))
    return state.with_chain(link_spots(context.workers, chain, context.rng(state)))


def close_gaps(context: Context, state: WarmUpState) -> WarmUpState:
    """Makes whole tracks of linked detections, before a sweep can.

    A slow molecule returns to the same place after each blink. A sweep would cut its scattered fits apart,
    and might bridge a piece to the next but one. Two tracks then take turns for good. So the shortest gaps
    are closed first, and the fits are then drawn in to the steps that were learned.
    """
    learned, seed = state.chain, int(context.rng(state).integers(SEEDS))

    def close(window: Window, start: int) -> None:
        for longest in GAP_PASSES:
            update_gaps(window, seed + start + longest, longest)

    chain = learned.with_parameters(_loosened_motion(learned))
    chain = _without_pixels(context.workers, chain, close, BRIDGED_SPOTS)
    for spring in filter(partial(StepScale(learned, ()).suits, learned), learned.model.motion.springs):
        variance = spring.variance(learned.parameters)
        spots, _ = transport(chain, spring, variance)
        chain = replace(chain, parameters=spring.with_variance(chain.parameters, variance), spots=spots)
    return state.with_chain(replace(learned, spots=chain.spots))


def _loosened_motion(chain: ChainState) -> Parameters:
    """Fitted spots scatter more than drawn ones, so the prior is looser than the one that was learned."""
    motion, spots = chain.model.motion, chain.spots[:: len(chain.spots) // 1000 + 1]
    score = float(np.median(spots["intensity"])) / chain.model.intensity_noise if len(spots) else 1.0
    known = {each.name: chain.parameters[each.name] for each in motion.declared}
    return known | motion.loosened(known, 2 * float(chain.profile["variance"]) / max(score, 1) ** 2)


def _with_guesses(state: WarmUpState, step_variance: float) -> ChainState:
    model, spots = state.chain.model, state.chain.spots
    guesses = {name: value for name, value in model.initial().items() if name not in SHAPE_PARAMETERS}
    if len(spots) >= 3:
        brightness = float(np.median(spots["brightness"])), robust_sd(spots["brightness"]) ** 2
        detections = Detections(len(spots) / model.frames, step_variance, *brightness)
        for part in model.prior_parts:
            guesses |= part.guess(detections)
    return state.chain.with_parameters({name: guesses[name] for name in guesses.keys() - state.fixed.keys()})


def link_spots(
    workers: Workers, chain: ChainState, rng: np.random.Generator, passes: int = PASSES
) -> ChainState:
    seeds = rng.integers(SEEDS, size=passes).tolist()

    def link(window: Window, start: int) -> None:
        for seed in seeds:
            update_links(window, seed + start)

    return _without_pixels(workers, chain, link, LINKED_SPOTS)


def _without_pixels(
    workers: Workers, chain: ChainState, update: Callable[[Window, int], None], window_spots: int
) -> ChainState:
    """`update(window, start)` on windows that hold only spots."""
    prior, frames = chain.model.prior(chain.parameters), chain.model.frames
    length = max(math.ceil(frames / (len(chain.spots) // window_spots + 1)), MIN_WINDOW_FRAMES)

    def in_window(span: tuple[int, int]) -> Spots:
        window = open_window(None, prior, chain.spots, *span)
        update(window, span[0])
        return window.spots()

    return replace(chain, spots=join_spots(workers.map(in_window, lay_windows(frames, length, length - 2))))
