"""Tracks are born lit, and go dark for a short or a long spell, as a Markov chain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import Prior
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters, count_pairs, draw_chance, draw_labels
from pytrack.model.parameter import CHANCE, Parameter
from pytrack.model.part import PriorPart
from pytrack.model.tracks import Spots, Tracks

DARK, LIT, DORMANT = range(3)  # as in `_core/spots.pxd`


@dataclass(frozen=True)
class Blinking(PriorPart):
    """Priors are Beta counts."""

    off_prior: tuple[float, float] = (0.5, 20)
    on_prior: tuple[float, float] = (6, 4)  # gaps of a frame or two
    long_share_prior: tuple[float, float] = (1, 3)
    long_on_prior: tuple[float, float] = (4, 22)  # and of about seven

    declared = tuple(
        Parameter(name, CHANCE) for name in ("blink_off", "blink_on", "long_blink_share", "long_blink_on")
    )

    def initial(self) -> Parameters:
        return {"blink_off": 0.02, "blink_on": 0.6, "long_blink_share": 0.25, "long_blink_on": 0.15}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_blinking(_switching(parameters))

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        phase = _phases(tracks)
        dark, lit, dormant = count_pairs(phase.take(tracks.earlier), phase.take(tracks.later), 3)
        for name, prior, counts in (
            ("blink_off", self.off_prior, (lit[DARK] + lit[DORMANT], lit[LIT])),
            ("blink_on", self.on_prior, dark[[LIT, DARK]]),
            ("long_blink_share", self.long_share_prior, lit[[DORMANT, DARK]]),
            ("long_blink_on", self.long_on_prior, dormant[[LIT, DORMANT]]),
        ):
            gibbs[name] = float(draw_chance(gibbs.rng, *np.add(prior, counts)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        phase = draw_labels(rng, _switching(parameters)[_phases(spots)])
        spots["lit"], spots["dormant"] = phase == LIT, phase == DORMANT


def _phases(spots: Spots | Tracks) -> NDArray[Any]:
    return spots["lit"] + 2 * spots["dormant"]


def _switching(parameters: Parameters) -> FloatArray:
    off, on, share, long_on = (parameters[each.name] for each in Blinking.declared)
    return np.array([[1 - on, on, 0], [off * (1 - share), 1 - off, off * share], [0, long_on, 1 - long_on]])
