"""From pixels to chains that are ready to sample. Warm-up adapts as it goes, so its draws are not kept."""

from __future__ import annotations

from typing import NamedTuple

from pytrack.model.imaging.background import Detail
from pytrack.warmup.burn_in import WarmChains, burn_in
from pytrack.warmup.clutter import (
    admit_detail_again,
    is_swamped,
    look_again,
    look_for_detail,
)
from pytrack.warmup.detection import detect_afresh, find_bright_first, on_new_frames, restart
from pytrack.warmup.fit_glare import fit_glare, guard_still_spots
from pytrack.warmup.haze import admit_haze
from pytrack.warmup.linking import link_loosely
from pytrack.warmup.motion_states import learn_motion
from pytrack.warmup.pilot import needs_pilot, on_pilot, widen
from pytrack.warmup.refit import learn_lasting, refit, refit_camera
from pytrack.warmup.rescale import drop_ghosts, rescale
from pytrack.warmup.settling import quiet_riders, settle, settle_round
from pytrack.warmup.spot_shapes import choose_first_shapes, free_shapes, revisit_shapes
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order, when
from pytrack.warmup.start import read_pixels
from pytrack.warmup.tuning import tuning_of

CROWDED = 0.08  # neighbours within two widths of a spot


def _is_crowded(context: Context, state: WarmUpState) -> bool:
    return tuning_of(state).overlaps > CROWDED


class Schedule(NamedTuple):
    learn: tuple[Stage, ...]  # the model's form and a first set of tracks, from frames that fit in memory
    part_pairs: Stage  # among spots that were found anew under that model


def _has_blends(context: Context, state: WarmUpState) -> bool:
    """Pairs and haze pass for a misfit, until the sampler has sorted them out."""
    return state.chain.model.background.has_haze or _is_crowded(context, state)


_first_spots = in_order(free_shapes, find_bright_first)
_first_tracks = in_order(choose_first_shapes, detect_afresh, admit_haze, learn_lasting, settle(6, 2))
MICROSCOPE_SCHEDULE = Schedule(
    learn=(
        read_pixels,
        rescale,
        refit_camera,
        _first_spots,
        when(is_swamped, link_loosely, _first_tracks),
        look_for_detail(Detail.LASTING, in_order(_first_spots, _first_tracks)),
        look_for_detail(Detail.SLOW, in_order(_first_spots, _first_tracks)),
        settle(4),
        when(_has_blends, fit_glare),
        revisit_shapes,
        admit_haze,
        settle(4),
        when(_has_blends, fit_glare),
        settle(4),
        quiet_riders,
        learn_motion,
        guard_still_spots,
        settle(5),
    ),
    part_pairs=settle(10),
)

_settle_paper = in_order(*[drop_ghosts, settle(6)] * 2, drop_ghosts)
PAPER_SCHEDULE = Schedule(
    learn=(
        read_pixels,
        refit,
        detect_afresh,
        _settle_paper,
        when(_is_crowded, _settle_paper),
        learn_motion,
        settle(5),
    ),
    part_pairs=_settle_paper,
)


def stages(schedule: Schedule, context: Context) -> tuple[Stage, ...]:
    """For this movie, in order."""
    if needs_pilot(context.source):
        find_spots = on_new_frames(in_order(admit_detail_again, restart))
        spread = in_order(
            widen, find_spots, *(look_again(detail, find_spots) for detail in (Detail.LASTING, Detail.SLOW))
        )
        part_pairs = when(_is_crowded, in_order(spread, schedule.part_pairs), in_order(spread, settle_round))
        return on_pilot(in_order(*schedule.learn)), part_pairs, learn_motion
    if context.given is None:
        return schedule.learn
    return *schedule.learn, restart, schedule.part_pairs


def warm_up(schedule: Schedule, context: Context, state: WarmUpState, chains: int) -> WarmChains:
    """The state holds the model's outline, and no more."""
    return burn_in(context, in_order(*stages(schedule, context))(context, state), chains)
