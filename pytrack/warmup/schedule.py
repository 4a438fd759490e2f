"""From pixels to chains that are ready to sample. Warm-up adapts as it goes, so its draws are not kept."""

from __future__ import annotations

from typing import NamedTuple

from pytrack.model.imaging.background import Detail
from pytrack.warmup.brightness_jumps import judge_jumps
from pytrack.warmup.burn_in import finish_model, until_count_holds
from pytrack.warmup.clutter import admit_detail_again, is_swamped, look_again, look_for_detail
from pytrack.warmup.detection import detect_afresh, find_bright_first, on_new_frames, restart
from pytrack.warmup.fit_glare import fit_glare, guard_against_riders
from pytrack.warmup.haze import admit_haze
from pytrack.warmup.linking import close_gaps, link_loosely
from pytrack.warmup.motion_states import learn_motion
from pytrack.warmup.pilot import has_short_runs, needs_pilot, on_pilot, pilot_share, widen
from pytrack.warmup.refit import learn_lasting, refit, refit_camera
from pytrack.warmup.rescale import drop_ghosts, rescale
from pytrack.warmup.settling import quiet_riders, settle, settle_round, sort_out_crowd
from pytrack.warmup.spot_shapes import choose_first_shapes, free_shapes, revisit_shapes
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order, when
from pytrack.warmup.start import read_pixels
from pytrack.warmup.still_tracks import add_still_tracks
from pytrack.warmup.tuning import is_crowded


class Step(NamedTuple):
    """Stages after which a run can be stopped and resumed."""

    name: str  # as a checkpoint stores it
    work: float  # roughly, in rounds over the movie, to estimate the time left
    run: Stage


def step(name: str, work: float, *stages: Stage) -> Step:
    return Step(name, work, in_order(*stages))


class Schedule(NamedTuple):
    learn: tuple[Step, ...]  # the model's form and a first set of tracks, from frames that fit in memory
    part_pairs: Stage  # among spots that were found anew under that model


def _has_blends(context: Context, state: WarmUpState) -> bool:
    """Pairs and haze pass for a misfit, until the sampler has sorted them out."""
    return state.chain.model.background.has_haze or is_crowded(context, state)


def _seems_clear(context: Context, state: WarmUpState) -> bool:
    return not state.chain.model.background.has_haze


def _has_states(context: Context, state: WarmUpState) -> bool:
    return state.chain.model.motion.states > 1


_first_spots = in_order(free_shapes, find_bright_first)
# Detail is judged after sampling: until then close pairs pass for it, and fibres' crossings for spots.
# Jumps are judged before it too, since the second spots that would stand in for them are slow to go.
_first_tracks = in_order(
    choose_first_shapes, detect_afresh, admit_haze, learn_lasting, judge_jumps, settle(6, 2)
)
_anew = in_order(_first_spots, _first_tracks)
# The longest links form last, and may then call for another state.
_motion = in_order(learn_motion, guard_against_riders, settle(5), when(_has_states, learn_motion))
MICROSCOPE_SCHEDULE = Schedule(
    learn=(
        step("spots", 4, read_pixels, rescale, refit_camera, _first_spots),
        step("tracks", 8, when(is_swamped, link_loosely, _first_tracks)),
        step("lasting detail", 3, look_for_detail(Detail.LASTING, _anew)),
        step("slow detail", 3, look_for_detail(Detail.SLOW, _anew)),
        step("shapes", 3, settle(4), when(_has_blends, fit_glare), revisit_shapes),
        step("haze", 3, admit_haze, judge_jumps, settle(4)),
        step("glare", 3, when(_has_blends, fit_glare), settle(4), quiet_riders),
        # Wide, faint spots are found late, and more easily once the motion is known.
        step("motion", 4, _motion, when(_seems_clear, admit_haze)),
    ),
    part_pairs=sort_out_crowd,
)

_settle_paper = in_order(*[drop_ghosts, settle(6)] * 2, drop_ghosts)
PAPER_SCHEDULE = Schedule(
    learn=(
        step("spots", 4, read_pixels, refit, detect_afresh),
        step("tracks", 10, _settle_paper, when(is_crowded, _settle_paper)),
        step("motion", 4, learn_motion, settle(5)),
    ),
    part_pairs=_settle_paper,
)


def steps(schedule: Schedule, context: Context) -> tuple[Step, ...]:
    """For this movie, in order. The first needs the model's outline, and no more."""
    last = step("model", 3, add_still_tracks, finish_model), step("count", 1, until_count_holds)
    if needs_pilot(context.source):
        find_spots = on_new_frames(in_order(admit_detail_again, restart))
        make_tracks = when(is_crowded, schedule.part_pairs, in_order(close_gaps, settle_round))
        hidden = (Detail.LASTING, Detail.SLOW) * has_short_runs(context.source)
        work = pilot_share(context.source) * sum(each.work for each in schedule.learn)
        return (
            step("pilot", work, on_pilot(in_order(*(each.run for each in schedule.learn))), widen),
            step("all spots", 2, find_spots),
            step("all detail", 0.5, *(look_again(detail, find_spots) for detail in hidden)),
            step("all tracks", 2, make_tracks, learn_motion, guard_against_riders),
            *last,
        )
    given = step("given tracks", 5, restart, schedule.part_pairs, guard_against_riders)
    return *schedule.learn, *(() if context.given is None else (given,)), *last
