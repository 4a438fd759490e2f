"""A long movie's model is learned on a pilot: a few runs of frames from along it, joined end to end."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pytrack.model.fixed import check_bounds
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.sampling.frames import MAX_BLOCK_FRAMES, WINDOW_PIXELS, FrameSource
from pytrack.warmup.stage import Context, Stage, WarmUpState

SHORT_RUNS, LONG_RUNS = 4, 3  # a long one is half a block or more
PILOT_PIXELS = 1_600_000
ENOUGH_PIXELS = 1_000_000  # in long runs
MIN_RUN_FRAMES = 5


def needs_pilot(source: FrameSource) -> bool:
    return source.shape[0] > max(1.5 * math.prod(_runs(source)), WINDOW_PIXELS // source.frame_pixels)


def has_short_runs(source: FrameSource) -> bool:
    """Whether they can hide structure that a whole block of frames shows."""
    return 2 * _runs(source)[1] < source.block_frames


def pilot_share(source: FrameSource) -> float:
    return math.prod(_runs(source)) / source.shape[0]


def on_pilot(stage: Stage) -> Stage:
    """Leaves the pilot's chain in the state, for `widen` to take to the whole movie."""

    def run(context: Context, state: WarmUpState) -> WarmUpState:
        (count, length), model = _runs(context.source), state.chain.model
        starts = np.linspace(0, model.frames - length, count).astype(int).tolist()
        picked = np.add.outer(starts, np.arange(length)).ravel()
        cut = {
            name: np.broadcast_to(state.fixed[name], model.shape_of(name))[picked]
            for name in state.fixed.keys() & model.per_frame
        }
        context = replace(context, source=context.source.excerpt(starts, length))
        learned = stage(context, replace(state, fixed=state.fixed | cut))
        check_bounds(learned.chain, {name: state.fixed[name] for name in cut})  # in the other frames too
        return replace(learned, fixed=state.fixed)

    return run


def widen(context: Context, state: WarmUpState) -> WarmUpState:
    """From the pilot to the whole movie, with no spots. Each frame starts like the nearest run."""
    pilot, frames, block_frames = state.chain, context.source.shape[0], context.source.block_frames
    count, _ = _runs(context.source)
    run_at, background = np.rint(np.linspace(0, count - 1, frames)).astype(int), pilot.model.background
    patterns = background.lasting_of(run_at[::block_frames])
    model = replace(
        pilot.model,
        frames=frames,
        background=replace(background, scales=np.ones(frames), block_frames=block_frames, patterns=patterns),
        noise=replace(pilot.model.noise, guide=make_spots(), glare=make_spots()),
    )
    parameters = dict(pilot.parameters)
    for name in model.per_frame:
        parameters[name] = np.median(np.split(parameters[name], count), axis=1)[run_at]
    return state.with_chain(ChainState(model, parameters, make_spots()))


def _runs(source: FrameSource) -> tuple[int, int]:
    """How many, and their frames."""
    half_block, room = MAX_BLOCK_FRAMES // 2, PILOT_PIXELS // source.frame_pixels
    if room < LONG_RUNS * half_block:
        return SHORT_RUNS, max(room // SHORT_RUNS, MIN_RUN_FRAMES)
    enough = ENOUGH_PIXELS // (LONG_RUNS * source.frame_pixels)
    return LONG_RUNS, min(max(enough, half_block), MAX_BLOCK_FRAMES)
