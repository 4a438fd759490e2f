"""Light that passes between two tracks while they lie on each other."""

from __future__ import annotations

import numpy as np

from pytrack._core.cells import Batch
from pytrack._core.transfers import transfers
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Move, Partition, Proposals


class Transfer(Move):
    name = "transfer"

    def propose(self, batch: Batch, partition: Partition) -> FloatArray:
        return transfers(batch, partition)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """The step is symmetric. Each direction picks one of a frame's close pairs."""
        posterior = proposals.log_likelihood + proposals.log_prior
        choices = np.log(proposals.forward_choices / proposals.reverse_choices)
        return posterior + choices + proposals.log_jacobian
