"""What the Metropolis-Hastings moves share: one proposal in each cell of a batch, then the decisions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pytrack._core.cells import Batch
from pytrack.model.conjugate import FloatArray

UNBOUNDED = 1 << 24  # a side or depth that no movie reaches
DECISIVE = 8  # nats


class Partition(NamedTuple):
    """Cells of `side` px and `depth` frames, with a frozen frame between. Never drawn from the state."""

    seed: int
    side: int = UNBOUNDED
    depth: int = UNBOUNDED
    shift_x: int = 0
    shift_y: int = 0
    shift_frames: int = 0


class Proposals(NamedTuple):
    """One entry a cell, told in the direction in which the state grows, whichever was proposed."""

    sign: FloatArray  # -1 where the reverse was proposed
    log_likelihood: FloatArray
    log_prior: FloatArray
    log_forward: FloatArray  # density of what is drawn, once the choice is made
    log_reverse: FloatArray
    forward_choices: FloatArray  # how many things the uniform choice is among
    reverse_choices: FloatArray
    log_jacobian: FloatArray
    log_uniform: FloatArray  # which the log ratio of the proposed direction must pass


class Outcome(NamedTuple):
    accepted: int
    proposed: int
    mended: int  # accepted at odds that a chain in equilibrium hardly ever meets


class Move:
    name: str

    def propose(self, batch: Batch, partition: Partition) -> FloatArray:
        """The core's table, a row of `Proposals` fields for each cell."""
        raise NotImplementedError

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Of the forward direction. The reverse's is its negative, so the two cannot drift apart."""
        raise NotImplementedError

    def apply(self, batch: Batch, partition: Partition) -> Outcome:
        table = self.propose(batch, partition)
        if not len(table):
            return Outcome(0, batch.given_up, 0)
        if len(table) == 1:  # the paper's one cell: plain floats are several times faster than arrays of one
            proposal = Proposals(*table[0].tolist())
            log_odds = float(proposal.sign * self.log_ratio(proposal))
            is_accepted = bool(log_odds > proposal.log_uniform)
            batch.settle(bytes([is_accepted]))
            return Outcome(is_accepted, 1 + batch.given_up, log_odds > DECISIVE)
        proposals = Proposals(*table.T)
        each_log_odds = proposals.sign * self.log_ratio(proposals)
        accepted = each_log_odds > proposals.log_uniform
        batch.settle(accepted.view(np.uint8))
        count = int(np.count_nonzero(accepted))
        mended = count and int(np.count_nonzero(each_log_odds > DECISIVE))
        return Outcome(count, len(table) + batch.given_up, mended)
