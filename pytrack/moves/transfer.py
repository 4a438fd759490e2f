"""Two tracks that lie on each other trade light, or sides."""

from __future__ import annotations

import numpy as np

from pytrack._core.cells import Batch
from pytrack._core.transfers import reflections, transfers
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Move, Partitions, Proposals


class Transfer(Move):
    name = "transfer"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return transfers(batch, partitions)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """The step is symmetric. Each direction picks one of a frame's close pairs."""
        posterior = proposals.log_likelihood + proposals.log_prior
        choices = np.log(proposals.forward_choices / proposals.reverse_choices)
        return posterior + choices + proposals.log_jacobian


class Reflection(Transfer):
    """Its own reverse, with a Jacobian of 1."""

    name = "reflection"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return reflections(batch, partitions)
