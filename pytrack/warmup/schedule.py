"""From pixels to chains that are ready to sample. Warm-up adapts as it goes, so its draws are not kept."""

from __future__ import annotations

from typing import NamedTuple

from pytrack.warmup.burn_in import WarmChains, burn_in
from pytrack.warmup.detection import detect_afresh, on_new_frames, restart
from pytrack.warmup.pilot import needs_pilot, on_pilot, widen
from pytrack.warmup.rescale import rescale
from pytrack.warmup.settling import CROWDED, anneal, choose_states, has_round_spots, settle
from pytrack.warmup.spot_shapes import measure_roundness, revisit_shapes, settle_without_annealing
from pytrack.warmup.stage import Context, Stage, WarmUpState, in_order, when
from pytrack.warmup.start import read_pixels
from pytrack.warmup.tuning import tuning_of


def _is_very_crowded(context: Context, state: WarmUpState) -> bool:
    return tuning_of(state).overlaps > 2 * CROWDED


def _is_round_crowd(context: Context, state: WarmUpState) -> bool:
    return tuning_of(state).overlaps > CROWDED and has_round_spots(context, state)


class Schedule(NamedTuple):
    learn: tuple[Stage, ...]  # the model's form and a first set of tracks, from frames that fit in memory
    part_pairs: Stage  # among spots that were found anew under that model


MICROSCOPE_SCHEDULE = Schedule(
    learn=(
        read_pixels,
        rescale,
        detect_afresh,
        measure_roundness,
        anneal,
        revisit_shapes,
        choose_states,
        settle(5),
    ),
    part_pairs=anneal,
)

_settle_paper = settle(12, refits=2)  # its intensities have no memory to anneal
PAPER_SCHEDULE = Schedule(
    learn=(
        read_pixels,
        rescale,
        detect_afresh,
        _settle_paper,
        when(_is_very_crowded, _settle_paper),
        choose_states,
        settle(5),
    ),
    part_pairs=_settle_paper,
)


def stages(schedule: Schedule, context: Context) -> tuple[Stage, ...]:
    """For this movie, in order."""
    if needs_pilot(context.source):
        spread = in_order(widen, on_new_frames(restart))
        return on_pilot(in_order(*schedule.learn)), when(
            _is_round_crowd, in_order(spread, schedule.part_pairs), spread
        )
    if context.given is None:
        return schedule.learn
    return *schedule.learn, restart, when(has_round_spots, schedule.part_pairs, settle_without_annealing)


def warm_up(schedule: Schedule, context: Context, state: WarmUpState, chains: int) -> WarmChains:
    """The state holds the model's outline, and no more."""
    return burn_in(context, in_order(*stages(schedule, context))(context, state), chains)
