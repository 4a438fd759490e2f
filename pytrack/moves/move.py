"""What the Metropolis-Hastings moves share: one proposal in each cell of a batch, then the decisions."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


Partitions = Partition | NDArray[np.int64]  # one, or a row for each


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

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        """A row of `Proposals` fields for each cell, of the first partition that has any."""
        raise NotImplementedError

    def log_ratio(self, proposals: Proposals) -> FloatArray:
        """Of the forward direction. The reverse's is its negative, so the two cannot drift apart."""
        raise NotImplementedError

    def apply(
        self, batch: Batch, partitions: Partitions, check_stop: Callable[[], None] = lambda: None
    ) -> Outcome:
        """A batch for each partition, one after the other."""
        left, accepted, proposed, mended = np.array(partitions, np.int64, ndmin=2), 0, 0, 0
        while len(left):
            check_stop()
            table = self.propose(batch, left)
            left, proposed = left[batch.tried :], proposed + len(table) + batch.given_up
            if len(table):
                kept, decisive = self._decide(batch, table)
                accepted, mended = accepted + kept, mended + decisive
        return Outcome(accepted, proposed, mended)

    def _decide(self, batch: Batch, table: FloatArray) -> tuple[int, int]:
        """How many are accepted, and how many of those mend a mistake."""
        if len(table) == 1:  # plain floats are several times faster than arrays of one
            proposal = Proposals(*table[0].tolist())
            log_odds = float(proposal.sign * self.log_ratio(proposal))
            is_accepted = bool(log_odds > proposal.log_uniform)
            batch.settle(bytes([is_accepted]))
            return is_accepted, log_odds > DECISIVE
        proposals = Proposals(*table.T)
        each_log_odds = proposals.sign * self.log_ratio(proposals)
        accepted = each_log_odds > proposals.log_uniform
        batch.settle(accepted.view(np.uint8))
        count = int(np.count_nonzero(accepted))
        return count, count and int(np.count_nonzero(each_log_odds > DECISIVE))
