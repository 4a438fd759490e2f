"""From many draws to one table: each spot's frequency, mean position and spread, and the likeliest links."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.centres import CENTRE, record_draw
from pytrack._core.spots import number_tracks
from pytrack.model.prior.field import Field
from pytrack.model.state import ChainState

MIN_LINK_SHARE = 1 / 3  # of the draws that hold the rarer of the two spots
HAZE_BLUR = 2.4  # times the sharpest width
HAZE_COVER = 0.15  # share of the field within two widths of such a spot
MAX_AUTOCORRELATION = 0.9


class Kept(NamedTuple):
    """The spots that are more likely than not, sorted by frame."""

    centres: NDArray[Any]
    particle: NDArray[np.int32]
    probability: NDArray[np.float64]
    link_probability: NDArray[np.float64]  # NaN at a track's start
    x_std: NDArray[np.float64]
    y_std: NDArray[np.float64]


@dataclass
class Consensus:
    draws: int = 0
    count: int = 0
    centres: NDArray[Any] = field(default_factory=lambda: np.zeros(0, CENTRE))
    widest: float = math.inf  # px: wider spots are haze, and stay out of the table

    def record(self, state: ChainState) -> None:
        if not self.draws:
            self.widest = _haze_width(state)
        needed = self.count + len(state.spots)
        if needed > len(self.centres):
            grown = np.zeros(needed + needed // 4, CENTRE)
            grown.view(np.uint8)[: self.count * CENTRE.itemsize] = self.centres[: self.count].view(np.uint8)
            self.centres = grown
        widths = state.model.psf.widths(state.parameters["psf_sigma"]).astype(np.float32)
        ranks = state.model.motion.ranks(state.parameters)
        self.count = record_draw(self.centres, self.count, state.spots, widths, ranks, state.model.shape)
        self.draws += 1

    @property
    def is_empty(self) -> bool:
        return not (2 * self.centres["count"][: self.count] > self.draws).any()

    def kept(self, field_of_view: Field) -> Kept:
        centres = self.centres[: self.count]
        is_kept = (2 * centres["count"] > self.draws) & (centres["width"] < self.widest)
        rows = np.flatnonzero(is_kept & field_of_view.contains(centres["x"], centres["y"]))
        rows = rows[np.argsort(centres["frame"][rows], kind="stable")]
        position = np.full(self.count + 1, -1, np.int32)
        position[rows] = np.arange(len(rows))
        centres = centres.take(rows)
        successor, links = _choose_links(position[centres["successors"]], centres["links"], centres["count"])
        link_probability = np.full(len(rows), np.nan)
        link_probability[successor[successor >= 0]] = links[successor >= 0] / self.draws
        probability = centres["count"] / self.draws
        return Kept(centres, number_tracks(successor), probability, link_probability, *_spread(centres))


def _haze_width(state: ChainState) -> float:
    """Where very blurred spots are so many that they run together, one cannot be told from two."""
    psf_sigma = state.parameters["psf_sigma"]
    widths = state.model.psf.widths(psf_sigma)[state.spots["blur"][state.spots["lit"] > 0]]
    covered = 4 * math.pi * np.sum(widths[widths > HAZE_BLUR * psf_sigma] ** 2)
    is_crowded = covered > HAZE_COVER * state.model.frames * state.model.field.area
    return HAZE_BLUR * psf_sigma if is_crowded else math.inf


def _choose_links(
    successors: NDArray[np.int32], links: NDArray[np.int32], counts: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each spot's successor and that link's count: one to one, the most frequent first."""
    source, slot = np.nonzero(
        (successors >= 0) & (links > MIN_LINK_SHARE * np.minimum(counts[:, None], counts[successors]))
    )
    target, count = successors[source, slot], links[source, slot]
    order = np.argsort(-count, kind="stable")
    source, target, count = source[order], target[order], count[order]
    successor, chosen_count = np.full(len(counts), -1, np.int32), np.zeros(len(counts), np.int32)
    is_taken = np.zeros(len(counts), bool)
    while len(source):
        wins = _is_first(source) & _is_first(target)
        successor[source[wins]], chosen_count[source[wins]], is_taken[target[wins]] = (
            target[wins],
            count[wins],
            True,
        )
        is_open = (successor[source] < 0) & ~is_taken[target]
        source, target, count = source[is_open], target[is_open], count[is_open]
    return successor, chosen_count


def _is_first(values: NDArray[Any]) -> NDArray[np.bool_]:
    is_first = np.zeros(len(values), bool)
    is_first[np.unique(values, return_index=True)[1]] = True
    return is_first


def _spread(centres: NDArray[Any]) -> list[NDArray[np.float64]]:
    """Posterior sd in x and y, widened by the Monte Carlo error of the mean.

    Correlated draws understate their own spread and leave their mean uncertain by the same share.
    """
    count, squares = centres["count"].astype(float), centres["x_squares"] + centres["y_squares"]
    varies = (count > 3) & (squares > 0)
    lag_one = 0.0
    if varies.any():
        lag_one = (
            1 - np.mean(centres["jump_squares"][varies] / squares[varies]) / 2 + 1 / count[varies].mean()
        )
    lag_one = float(np.clip(lag_one, 0, MAX_AUTOCORRELATION))
    error_share = np.minimum((1 + lag_one) / (1 - lag_one) / count, 0.5)
    widening = (1 + error_share) / (1 - error_share)
    unknown = np.where(squares > 0, 0, centres["width"] ** 2 / 4)  # after a single draw
    return [np.sqrt(centres[f"{axis}_squares"] / count * widening + unknown) for axis in "xy"]
