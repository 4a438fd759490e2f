"""One still molecule, or two that take turns in nearly the same place."""

from __future__ import annotations

from pytrack._core.cells import Batch
from pytrack._core.splices import splices
from pytrack.model.conjugate import FloatArray
from pytrack.moves.move import Partitions
from pytrack.moves.split_merge import SplitMerge


class Splice(SplitMerge):
    """A cut picks a spot and deals out the rest of its track; a splice picks a start and an end near it."""

    name = "splice"

    def propose(self, batch: Batch, partitions: Partitions) -> FloatArray:
        return splices(batch, partitions)
