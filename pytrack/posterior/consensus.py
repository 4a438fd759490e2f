"""From many draws to one table: each spot's frequency, mean position and spread, and the likeliest links."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.centres import CENTRE, record_draw
from pytrack._core.spots import number_tracks
from pytrack.model.prior.field import Field
from pytrack.model.state import ChainState

MIN_LINK_SHARE = 0.4  # of the draws that hold the rarer of the two spots
MAX_AUTOCORRELATION = 0.9


class Kept(NamedTuple):
    """The spots that are more likely than not, sorted by frame."""

    centres: NDArray[Any]
    rows: NDArray[np.intp]  # among all centres
    particle: NDArray[np.int32]
    probability: NDArray[np.float64]
    link_probability: NDArray[np.float64]  # NaN at a track's start
    x_std: NDArray[np.float64]
    y_std: NDArray[np.float64]

    @property
    def doubt(self) -> float:
        """The mean variance of a link's presence in a draw."""
        chances = self.link_probability[np.isfinite(self.link_probability)]
        return float(np.mean(chances * (1 - chances))) if len(chances) else 0.0


@dataclass
class Consensus:
    draws: int = 0
    count: int = 0
    centres: NDArray[Any] = field(default_factory=lambda: np.zeros(0, CENTRE))

    def record(self, state: ChainState, smoothed: NDArray[np.float32] | None = None) -> None:
        """`smoothed` is what `smoother.smooth` gives for the state's spots."""
        spots = state.spots
        smoothed = np.zeros((len(spots), 2, 2), np.float32) if smoothed is None else smoothed
        needed = self.count + len(spots)
        if needed > len(self.centres):
            grown = np.zeros(needed + 2 * len(spots), CENTRE)  # what is never used takes no memory
            grown.view(np.uint8)[: self.count * CENTRE.itemsize] = self.centres[: self.count].view(np.uint8)
            self.centres = grown
        psf_sigma, ranks = state.parameters["psf_sigma"], state.model.motion.ranks(state.parameters)
        widths = state.model.psf.widths(psf_sigma, spots)
        self.count = record_draw(
            self.centres, self.count, spots, smoothed, widths, psf_sigma, ranks, state.model.shape, self.draws
        )
        self.draws += 1

    @property
    def is_empty(self) -> bool:
        return not (2 * self.centres["count"][: self.count] > self.draws).any()

    def kept(self, field_of_view: Field) -> Kept:
        centres = self.centres[: self.count]
        is_kept = 2 * centres["count"] > self.draws
        rows = np.flatnonzero(is_kept & field_of_view.contains(centres["x"], centres["y"]))
        rows = rows[np.argsort(centres["frame"][rows], kind="stable")]
        position = np.full(self.count + 1, -1, np.int32)
        position[rows] = np.arange(len(rows))
        centres = centres.take(rows)
        successor, links = _choose_links(position[centres["successors"]], centres["links"], centres["count"])
        link_probability = np.full(len(rows), np.nan)
        link_probability[successor[successor >= 0]] = links[successor >= 0] / self.draws
        probability = centres["count"] / self.draws
        return Kept(centres, rows, number_tracks(successor), probability, link_probability, *_spread(centres))


def _choose_links(
    successors: NDArray[np.int32], links: NDArray[np.int32], counts: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each spot's successor and that link's count: one to one, the most frequent first."""
    entries = np.flatnonzero(successors >= 0)
    source, target, count = entries // successors.shape[1], successors.take(entries), links.take(entries)
    order = np.flatnonzero(count > MIN_LINK_SHARE * np.minimum(counts.take(source), counts.take(target)))
    order = order[np.argsort(-count[order], kind="stable")]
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
    rows, first = np.arange(len(values)), np.full(values.max() + 1, len(values))
    np.minimum.at(first, values, rows)
    return first.take(values) == rows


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
    variances = [
        np.maximum(
            centres[f"{axis}_squares"] / count * widening + centres[f"{axis}_variance"],
            centres[f"{axis}_squares"] / count,
        )
        for axis in "xy"
    ]
    return [
        np.sqrt(np.where(each > 0, each, centres["width"] ** 2 / 4)) for each in variances
    ]  # a single draw
