"""Moves that add or remove spots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pytrack._core import births
from pytrack._core.cells import Batch
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Move, Partitions, Proposals


@dataclass(frozen=True)
class TrackBirthDeath(Move):
    """A whole track, grown from peaks of the matched filter or, so that any track can die, from the prior."""

    guided: bool = True
    name = "track birth/death"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return births.track_births(batch, partitions, self.guided)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Birth picks a frame and grows a track; death picks one of the cell's tracks."""
        posterior = proposals.log_likelihood + proposals.log_prior
        birth = proposals.log_forward - np.log(proposals.forward_choices)
        death = -np.log(proposals.reverse_choices)
        return posterior + death - birth


@dataclass(frozen=True)
class SpotBirthDeath(Move):
    """One spot, linked to the free ends on either side by their posterior odds."""

    guided: bool = True
    name = "spot birth/death"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return births.spot_births(batch, partitions, self.guided)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Both pick the frame alike; death then picks one of its spots."""
        posterior = proposals.log_likelihood + proposals.log_prior
        death = -np.log(proposals.reverse_choices)
        return posterior + death - proposals.log_forward


class MultiStepExtension(Move):
    """Grow a track's end along peaks until growth stops, or cut it back by any number of frames."""

    name = "multi-step extension/reduction"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return births.extensions(batch, partitions, True)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Extension picks among the ends that can grow; reduction among those that can shrink, then a cut."""
        posterior = proposals.log_likelihood + proposals.log_prior
        extension = proposals.log_forward - np.log(proposals.forward_choices)
        reduction = proposals.log_reverse - np.log(proposals.reverse_choices)
        return posterior + reduction - extension


class OneStepExtension(MultiStepExtension):
    """One spot from the prior, which reaches frames where the molecule is too dim to make a peak."""

    name = "one-step extension/reduction"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return births.extensions(batch, partitions, False)
