"""What a run has gathered so far: traces of the parameters, the consensus, and a few whole draws."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray
from pytrack.model.model import Model
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.posterior.consensus import Consensus
from pytrack.posterior.quantities import quantities
from pytrack.results.columns import Columns
from pytrack.results.region import Region
from pytrack.sampling.rounds import Draw
from pytrack.sampling.sweep import Tally
from pytrack.sampling.workers import Workers

MAX_WHOLE_DRAWS = 24  # thinning leaves at least half
KEPT_SPOTS = 2_000_000  # in all whole draws, unless that leaves fewer than the minimum
MIN_WHOLE_DRAWS = 6


@dataclass
class WholeDraw:
    chain: int  # -1 if a checkpoint did not say
    spots: Spots
    widths: NDArray[np.float32]  # px, of each spot
    ranks: NDArray[np.int32]  # by motion state
    drift: FloatArray | None = None  # (frame, [x, y]) steps that all molecules share


@dataclass
class Record:
    duty_cycle: float  # of the sampled frames
    localisation_variance: float
    shown_duty_cycle: float = 0.0  # more than the stated one, where the steps clearly say so
    names: list[str] = field(default_factory=list)
    rows: list[FloatArray] = field(default_factory=list)  # a (chain, name) array a round
    consensus: Consensus = field(default_factory=Consensus)
    whole_draws: list[WholeDraw] = field(default_factory=list)
    thinning: int = 1
    tally: Tally = field(default_factory=Tally)

    def add(self, workers: Workers, *each_draws: Sequence[Draw]) -> None:
        """Each holds one draw from each chain."""

        def add_spots() -> None:
            for draws in each_draws:
                for draw in draws:
                    self.consensus.record(draw.state, draw.smoothed)

        with workers.meanwhile(add_spots):
            for draws in each_draws:
                self._add_values(draws)

    def _add_values(self, draws: Sequence[Draw]) -> None:
        values = [quantities(draw, self.duty_cycle, self.localisation_variance) for draw in draws]
        self.names = sorted(values[0])
        for draw in draws:
            self.tally.add(draw.tally)
        if len(self.rows) % self.thinning == 0:
            kept = Counter(each.chain for each in self.whole_draws)
            chain = min(range(len(draws)), key=kept.__getitem__)
            self._keep_whole(chain, draws[chain].state)
        self.rows.append(np.array([[each[name] for name in self.names] for each in values]))

    def _keep_whole(self, chain: int, state: ChainState) -> None:
        model, parameters = state.model, state.parameters
        widths, ranks = model.psf.widths(parameters["psf_sigma"], state.spots), model.motion.ranks(parameters)
        self.whole_draws.append(WholeDraw(chain, state.spots, widths, ranks, parameters.get("drift")))
        room = min(max(KEPT_SPOTS // (len(state.spots) + 1), MIN_WHOLE_DRAWS), MAX_WHOLE_DRAWS)
        if len(self.whole_draws) > room:
            self.whole_draws, self.thinning = _halved(self.whole_draws), 2 * self.thinning

    def traces(self) -> dict[str, FloatArray]:
        """Name -> (chain, draw)."""
        return dict(zip(self.names, np.transpose(self.rows), strict=True))


def _halved(draws: list[WholeDraw]) -> list[WholeDraw]:
    """One of each two in a row, chosen so that the chains' shares stay as even as they can."""
    pairs = (draws[first : first + 2] for first in range(0, len(draws), 2))
    options = [{draw.chain: draw for draw in reversed(pair)} for pair in pairs]
    chains = min(product(*options), key=lambda chains: sum(chains.count(chain) for chain in chains))
    return [option[chain] for option, chain in zip(options, chains, strict=True)]


class DrawTables(Sequence[Columns]):
    """Whole draws as tables, built when asked for."""

    def __init__(self, draws: list[WholeDraw], model: Model, frame_numbers: range, region: Region) -> None:
        self._draws, self._model, self._frame_numbers, self._region = (
            list(draws),
            model,
            frame_numbers,
            region,
        )

    def __len__(self) -> int:
        return len(self._draws)

    @overload
    def __getitem__(self, index: int) -> Columns: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Columns]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return DrawTables(self._draws[index], self._model, self._frame_numbers, self._region)
        draw = self._draws[index]
        particle = number_tracks(draw.spots["next"])
        rows = np.flatnonzero(
            (draw.spots["lit"] > 0) & self._model.field.contains(draw.spots["x"], draw.spots["y"])
        )
        rows = rows[by_particle(particle[rows])]
        spots = draw.spots.take(rows)
        columns = {
            "particle": particle[rows],
            "frame": self._frame_numbers.start + self._frame_numbers.step * spots["frame"],
            **{name: spots[name] for name in ("x", "y", "intensity")},
            "width": draw.widths[rows].astype(float),
            "state": draw.ranks[spots["state"]],
        }
        if self._model.motion.has_velocities:
            columns |= {name: spots[name] / np.float32(self._frame_numbers.step) for name in ("vx", "vy")}
        if draw.drift is not None:
            columns["x_drift"], columns["y_drift"] = (draw.drift.cumsum(axis=0) - draw.drift)[
                spots["frame"]
            ].T
        return self._region.table_in_file(columns)


def by_particle(particle: NDArray[np.int32]) -> NDArray[np.intp]:
    """The stable order; NumPy sorts 16-bit keys by radix, in linear time."""
    return np.argsort(
        particle.astype(np.uint16) if particle.max(initial=0) < 1 << 16 else particle, kind="stable"
    )
