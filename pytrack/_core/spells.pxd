# A dark spell, and its values: by the prior, bridged to the spot that returns.

from pytrack._core.prior cimport TrackPrior
from pytrack._core.random cimport Random
from pytrack._core.spots cimport Spot

cdef enum:
    MAX_GAP = 24             # dark frames


cdef struct Spell:
    Spot spots[MAX_GAP + 2]  # the lit spot, the dark ones, and any that returns
    int length               # of the dark ones
    int target               # the slot of the one that returns, or NONE


cdef double fill_spell(const TrackPrior *prior, Spell *spell, Random *random) noexcept nogil
cdef double bridge_motion(const TrackPrior *prior, Spell *spell, Random *random) noexcept nogil
