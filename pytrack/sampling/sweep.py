"""One sweep over a window: moves between configurations, then particle Gibbs (Algorithm 1's two loops)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.adoptions import update_adoptions
from pytrack._core.cells import Batch
from pytrack._core.ends import update_ends
from pytrack._core.gaps import LONGEST_GAP, update_gaps
from pytrack._core.links import update_links
from pytrack._core.smc import update_tracks
from pytrack._core.window import Window
from pytrack.model.conjugate import Parameters
from pytrack.model.model import Model
from pytrack.moves.births import MultiStepExtension, OneStepExtension, SpotBirthDeath, TrackBirthDeath
from pytrack.moves.move import Move, Partition
from pytrack.moves.relink import Relink
from pytrack.moves.splice import Splice
from pytrack.moves.split_merge import Crossing, SplitMerge, TrackSplitMerge
from pytrack.moves.transfer import Reflection, Transfer

PEAK_THRESHOLDS = (3.0, 2.0)  # sd of the matched filter: for a track's first spot, and for later ones
FAINT = 3.0  # sd: a typical spot this dim gets the whole of the surveys
MIN_FAINTNESS = 0.08  # share of the surveys that the brightest movies keep
SMALL_MOVIE = 1500  # spots
SPOTS_A_TILE = 2
STILL = 0.1  # a step's variance over that of a spot's place in one frame
PAPER_PARTICLES = 15
SEEDS = 1 << 62


@dataclass(frozen=True)
class Tuning:
    """What warm-up learns about the proposals. It sets a sweep's effort, which must not follow the state."""

    density: float = 0.0  # spots per px² and frame
    psf_step: float = 0.0  # sd of the proposals for log psf_sigma; 0 makes none
    signal_to_noise: float = FAINT  # of the dimmer spots
    overlaps: float = 0.0  # neighbours within two widths of a spot
    patch_sizes: int = 1  # that the spots use, from the smallest on
    is_warm_up: bool = False


@dataclass
class Tally:
    """Proposals by move, and work in units that timing noise cannot move."""

    accepted: Counter[str] = field(default_factory=Counter)
    proposed: Counter[str] = field(default_factory=Counter)
    work: Counter[str] = field(default_factory=Counter)
    mended: int = 0

    def add(self, other: Tally) -> None:
        self.mended += other.mended
        self.accepted.update(other.accepted)
        self.proposed.update(other.proposed)
        self.work.update(other.work)


class Effort(NamedTuple):
    """How often a sweep runs a move, as the sum of these terms."""

    move: Move
    depths: tuple[int, int] = (1, 1)  # frames in a cell, least and most
    batches: float = 0.0
    if_small: float = 0.0  # batches where one mistake is a large share of the spots; fewer in a larger movie
    if_widths_vary: float = 0.0  # more of those, where a wide spot can pass for two and two for one
    surveys: float = 0.0  # batches where molecules are at the edge of detection; fewer for brighter ones
    per_spot: float = 0.0  # proposals
    in_warm_up: float = 0.0  # more proposals a spot
    per_overlap: float = 0.0  # proposals a spot, for each neighbour within two widths of it
    room: int = 0  # px more on each side of its tiles, for a move that needs whole tracks
    needs_stillness: bool = False  # runs only if some molecules hardly move


MICROSCOPE_EFFORTS = (
    Effort(SpotBirthDeath(), surveys=1.5, per_spot=0.01, per_overlap=0.1),
    Effort(SpotBirthDeath(guided=False), batches=0.05),
    Effort(SplitMerge(), per_spot=0.01, per_overlap=1),
    Effort(SplitMerge(), (2, 8), per_spot=0.003, per_overlap=0.2),
    Effort(
        TrackSplitMerge(),
        (8, 64),
        if_small=4,
        if_widths_vary=12,
        per_spot=0.008,
        in_warm_up=0.15,
        per_overlap=0.5,
        room=24,
    ),
    Effort(Crossing(), (8, 64), if_small=1, per_spot=0.002, in_warm_up=0.03, per_overlap=0.1, room=24),
    Effort(Transfer(), (8, 64), if_small=1, if_widths_vary=12, per_overlap=0.1, room=24),
    Effort(Reflection(), (4, 12), if_small=8, per_overlap=0.05, room=24),
    Effort(TrackBirthDeath(), (2, 12), surveys=2),
    Effort(TrackBirthDeath(guided=False), (2, 12), batches=0.1),
    Effort(MultiStepExtension(), (2, 12), per_spot=0.01),
    Effort(OneStepExtension(), (2, 12), batches=0.1),
    Effort(Relink(), (4, 16), if_small=1, per_spot=0.01, per_overlap=0.4),
    Effort(Splice(), (32, 128), if_small=6, per_spot=0.002, room=24, needs_stillness=True),
)

# Algorithm 2 picks one of four moves; a quarter of its births and deaths here are from the prior.
PAPER_MOVES = (TrackBirthDeath(),) * 3 + (TrackBirthDeath(guided=False),)
PAPER_MOVES += (MultiStepExtension(), OneStepExtension(), Relink()) * 4  # type: ignore[assignment]


@dataclass(frozen=True)
class Sweep:
    efforts: Sequence[Effort] = MICROSCOPE_EFFORTS
    paper_moves: int = 0  # Algorithm 1's n1: calls of Algorithm 2, with the whole window as one cell
    particles: int = 8
    extra_passes: int = 0  # of particle Gibbs over each track's positions
    draws_links: bool = True  # Gibbs draws of links, gaps, adoptions and ends, which the paper lacks
    end_passes: int = 1  # each can lengthen or shorten every track
    longest_gap: int = LONGEST_GAP  # dark frames that those draws close or open

    def run(
        self,
        window: Window,
        model: Model,
        parameters: Parameters,
        tuning: Tuning,
        rng: np.random.Generator,
        tally: Tally,
        check_stop: Callable[[], None] = lambda: None,
    ) -> None:
        batch = Batch(window, *peak_thresholds(model, parameters), tuning.density)
        plan = self._plan(model, parameters, tuning, rng)
        for move, partitions in plan:
            accepted, proposed, mended = move.apply(batch, partitions, check_stop)
            tally.accepted[move.name] += accepted
            tally.proposed[move.name] += proposed
            tally.mended += mended
        tally.work.update(batches=sum(len(each) for _, each in plan), cells=batch.cells_visited)
        seeds = rng.integers(SEEDS, size=5).tolist()
        if self.draws_links:
            offers = self.particles // (1 + model.has_shapes)  # each has its own shape
            for number in range(self.end_passes):
                update_ends(window, seeds[0] + number, offers)
            update_gaps(window, seeds[3], self.longest_gap)
            update_links(window, seeds[1])
            update_adoptions(window, seeds[4])
        check_stop()
        update_tracks(window, seeds[2], self.particles, self.extra_passes)

    def _plan(
        self, model: Model, parameters: Parameters, tuning: Tuning, rng: np.random.Generator
    ) -> list[tuple[Move, NDArray[np.int64]]]:
        seeds = rng.integers(SEEDS, size=self.paper_moves).tolist() if self.paper_moves else []
        plan: list[tuple[Move, NDArray[np.int64]]] = [
            (PAPER_MOVES[seed % len(PAPER_MOVES)], np.array([Partition(seed)])) for seed in seeds
        ]
        if not self.efforts:
            return plan
        frames, height, width = model.shape
        smallness = SMALL_MOVIE / max(tuning.density * frames * height * width, SMALL_MOVIE)
        faintness = min(max((FAINT / tuning.signal_to_noise) ** 2, MIN_FAINTNESS), 1)
        is_still = has_still_state(model, parameters, tuning)
        efforts = [each for each in self.efforts if is_still or not each.needs_stillness]
        for effort, shares in zip(efforts, rng.random((len(efforts), 4)).tolist(), strict=True):
            depth = effort.depths[0] + int(shares[0] * (effort.depths[1] - effort.depths[0] + 1))
            # Tiles leave room inside a patch of one of the sizes in use.
            radius = model.psf.radii[int(shares[1] * min(tuning.patch_sizes, len(model.psf.radii)))]
            room = 2 * radius + 12 + effort.room
            if depth == 1 and not effort.surveys:  # a pick costs as much as the tile has spots
                room = min(max((SPOTS_A_TILE / (tuning.density + 1e-9)) ** 0.5, 8), 40)
            side = int((2 * radius + room) * (1 + shares[2] * (0.4 if depth == 1 else 1)))
            cell_area = height * width / ((1 + (height - 1) / side) * (1 + (width - 1) / side))
            spots = tuning.density * cell_area * (depth + 1)
            if_small = effort.if_small + effort.if_widths_vary * (model.levels > 1)
            batches = effort.batches + if_small * smallness + effort.surveys * faintness
            per_spot = effort.per_spot + effort.in_warm_up * tuning.is_warm_up
            batches += (per_spot + effort.per_overlap * tuning.overlaps) * spots
            if count := int(batches + shares[3]):
                plan.append((effort.move, draw_partitions(rng, count, side, depth)))
        return plan


ALGORITHM_1 = Sweep(efforts=(), paper_moves=30, particles=PAPER_PARTICLES, extra_passes=0, draws_links=False)
# The paper's moves beside the microscope's. Its cloud of births is far more crowded than the mean density.
CLOUD_EFFORTS = Effort(TrackSplitMerge(), (8, 64), batches=30, room=24), Effort(Relink(), (4, 16), batches=30)
UNBLINKING_EFFORTS = tuple(each for each in MICROSCOPE_EFFORTS if not isinstance(each.move, Crossing))
PAPER_SWEEP = Sweep(UNBLINKING_EFFORTS + CLOUD_EFFORTS, paper_moves=10, particles=PAPER_PARTICLES)


def draw_partitions(rng: np.random.Generator, count: int, side: int, depth: int) -> NDArray[np.int64]:
    """A row of `Partition` fields for each."""
    rows = rng.integers(SEEDS, size=(count, 4)).repeat((3, 1, 1, 1), axis=1)
    rows[:, 1:3] = side, depth
    return rows


def has_still_state(model: Model, parameters: Parameters, tuning: Tuning) -> bool:
    error_variance = 2 * (parameters["psf_sigma"] / tuning.signal_to_noise) ** 2
    return bool(model.motion.step_variances(parameters).min() < STILL * error_variance)


def peak_thresholds(model: Model, parameters: Parameters) -> tuple[float, float]:
    """The paper lowers the threshold to the dimmest likely birth. It stays between the usual two."""
    first, later = PEAK_THRESHOLDS
    dimmest = model.brightness.dimmest_birth(parameters)
    if dimmest is None:
        return first, later
    threshold = min(max(dimmest / model.intensity_noise, later), first)
    return threshold, threshold
