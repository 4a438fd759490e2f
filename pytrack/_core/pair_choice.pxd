# Which spots a move of pairs.pyx replaces.

from pytrack._core.cells cimport Cell
from pytrack._core.motion cimport Walker
from pytrack._core.spots cimport Spot


cdef struct Manner:          # drawn alike for a split and a merge
    int begin, end           # frames in which the run may start
    bint is_blind            # the second spot follows the prior, as suits a pair that pixels cannot part
    bint is_short
    int narrowing            # blur levels by which a fit starts a newborn of the pair below the whole


cdef struct Group:           # one or two runs of spots over the same frames, in the order of growth
    int count, length, direction
    int lit                  # of the runs, which come first
    int anchors[2]           # the spots that they continue
    int *slots[2]
    Spot *spots[2]
    Walker walkers[2]        # while it is drawn or evaluated
    const Walker *known[2]   # NULL before a newborn's first spot
    double log_density       # of proposing it, so far
    double log_worth         # roughly its posterior so far, over that density


cdef double choose_start(Cell *cell, Group *group, Manner manner, bint draw) noexcept nogil
cdef double choose_length(Cell *cell, Group *group, Manner manner, bint draw) noexcept nogil
