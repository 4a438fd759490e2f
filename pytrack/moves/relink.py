"""The paper's state move: swap, redirect, join, cut or steal a link."""

from __future__ import annotations

from pytrack._core.cells import Batch
from pytrack._core.relink import relinks
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Move, Partitions, Proposals


class Relink(Move):
    name = "state"  # the paper's word, and a key of the summary

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return relinks(batch, partitions)

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Each density covers the selections that lead there, the velocities and the joint intensities."""
        posterior = proposals.log_likelihood + proposals.log_prior
        return posterior + proposals.log_reverse - proposals.log_forward
