"""Every Metropolis-Hastings move, and ways to run one."""

import numpy as np

from pytrack.moves.births import MultiStepExtension, OneStepExtension, SpotBirthDeath, TrackBirthDeath
from pytrack.moves.move import Proposals
from pytrack.moves.relink import Relink
from pytrack.moves.splice import Splice
from pytrack.moves.split_merge import Crossing, SplitMerge, TrackSplitMerge
from pytrack.moves.transfer import Reflection, Transfer
from tests.exactness.geweke import geweke
from tests.exactness.scenes import (
    CROWDED,
    FLICKERING,
    KINDS,
    LASTING,
    LONG,
    REPELLING,
    SMALL,
    WIDE,
    many_cells,
    one_cell,
)

MOVES = {
    "guided track": TrackBirthDeath(),
    "prior track": TrackBirthDeath(guided=False),
    "guided spot": SpotBirthDeath(),
    "prior spot": SpotBirthDeath(guided=False),
    "multi-step": MultiStepExtension(),
    "one-step": OneStepExtension(),
    "relink": Relink(),
    "split": SplitMerge(),
    "track split": TrackSplitMerge(),
    "transfer": Transfer(),
    "reflection": Reflection(),
    "splice": Splice(),
}
KEEP_THE_SPOTS = ("relink", "transfer", "reflection")

CROSSING = Crossing()  # apart, since it needs a model that blinks

# The movie's shape, its partitions, and how many batches a replicate gets.
LAYOUTS = {
    "one cell": (SMALL, one_cell, 120),
    "many cells": (WIDE, many_cells, 60),
    "one long cell": (LONG, one_cell, 200),
    "few cells": (SMALL, many_cells, 80),
}
SETTINGS = [(kind, layout) for kind in KINDS for layout in ("one cell", "many cells")]
SETTINGS += [(LASTING, "one long cell"), (CROWDED, "few cells"), (REPELLING, "one cell")]
CROSSING_SETTINGS = [
    (FLICKERING, "one cell"),
    (FLICKERING, "many cells"),
    (CROWDED, "one cell"),
    ("directed", "one cell"),
]
REPLICATES = 120
PERSISTENCE = {
    "split/merge": 6,
    "crossing": 8,
    "transfer": 8,
    "reflection": 8,
    "splice": 4,
}  # times the batches, for a move that seldom finds something to propose


def propose(move, batch, partition):
    """Leaves the proposals pending."""
    return Proposals(*move.propose(batch, partition).T)


def settle(batch, accepted):
    batch.settle(np.asarray(accepted, np.uint8))


def move_geweke(move, kind, layout):
    """The statistics that moved, and how many proposals a replicate accepted on average."""
    shape, partitions, batches = LAYOUTS[layout]
    batches *= PERSISTENCE.get(move.name, 1)
    accepted = []

    def run(scene, batch, rng):
        accepted.append(sum(move.apply(batch, each)[0] for each in partitions(rng, batches)))

    return geweke(kind, shape, REPLICATES, run)[0], np.mean(accepted)
