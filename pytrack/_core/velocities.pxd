# Velocities given positions: forward filtering and backward sampling along a run of spots.

from pytrack._core.motion cimport Belief
from pytrack._core.random cimport Random
from pytrack._core.window cimport SpotGraph


cdef double redraw_velocities(
    SpotGraph *graph, const int *run, int count, Belief *scratch, Random *random
) noexcept nogil
