"""One spot that stands for two, or two for one."""

from __future__ import annotations

import numpy as np

from pytrack._core.cells import Batch
from pytrack._core.pairs import crossings, track_splits
from pytrack._core.splits import splits
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Move, Partitions, Proposals


class SplitMerge(Move):
    name = "split/merge"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return splits(batch, partitions)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """A split picks a host and draws a guest; a merge picks a host and a neighbour. Both redraw links."""
        posterior = proposals.log_likelihood + proposals.log_prior
        split = proposals.log_forward - np.log(proposals.forward_choices)
        merge = proposals.log_reverse - np.log(proposals.reverse_choices)
        return posterior + merge - split + proposals.log_jacobian


class TrackSplitMerge(Move):
    """Along any length of a track, with each frame's spots fitted to the pixels."""

    name = "track split/merge"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return track_splits(batch, partitions)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Each density covers the choice of the old spots, and all values and links of the new ones."""
        posterior = proposals.log_likelihood + proposals.log_prior
        return posterior + proposals.log_reverse - proposals.log_forward


class Crossing(TrackSplitMerge):
    """Two molecules that are both lit, or one with the light of both while the other is dark."""

    name = "crossing"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return crossings(batch, partitions)
