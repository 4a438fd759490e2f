"""How a molecule goes in and out of focus."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters, count_pairs, draw_labels, draw_shares
from pytrack.model.parameter import CHANCE, Parameter
from pytrack.model.part import PriorPart
from pytrack.model.tracks import Spots, Tracks


@dataclass(frozen=True)
class Blur(PriorPart):
    """Each spot's level follows a Markov chain, which favours staying and small changes."""

    levels: int

    declared = (
        Parameter("birth_blur", CHANCE, axes=("level",), sums_to_one=True),
        Parameter("blur_switching", CHANCE, axes=("level", "level"), sums_to_one=True),
    )

    @property
    def switching_prior(self) -> FloatArray:
        jump = np.abs(np.subtract.outer(np.arange(self.levels), np.arange(self.levels)))
        return 3 * 0.3**jump

    def initial(self) -> Parameters:
        return {
            "birth_blur": np.full(self.levels, 1 / self.levels),
            "blur_switching": self.switching_prior / self.switching_prior.sum(axis=1, keepdims=True),
        }

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_blur(parameters["birth_blur"], parameters["blur_switching"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        gibbs["birth_blur"] = draw_shares(
            gibbs.rng, 1.0 + np.bincount(tracks.at_birth("blur"), minlength=self.levels)
        )
        switches = count_pairs(tracks.before("blur"), tracks.after("blur"), self.levels)
        gibbs["blur_switching"] = draw_shares(gibbs.rng, self.switching_prior + switches)

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, np.tile(parameters["birth_blur"], (len(spots), 1)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, parameters["blur_switching"][spots["blur"]])
