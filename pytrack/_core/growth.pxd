# How proposals make new spots. Each function draws, or with `draw` false only evaluates, and returns the
# log density either way, so a move and its reverse cannot drift apart. Evaluate in the smaller state.

from pytrack._core.cells cimport Cell
from pytrack._core.motion cimport Walker
from pytrack._core.spots cimport Spot

ctypedef bint (*Test)(const Cell *, int, int) noexcept nogil


cdef double first_labels(Cell *cell, Spot *spot, bint draw) noexcept nogil
cdef double first_brightness(Cell *cell, Spot *spot, bint draw) noexcept nogil
cdef double first_spot(Cell *cell, Spot *spot, bint draw) noexcept nogil
cdef double step_by_prior(Cell *cell, Walker *walker, Spot *spot, bint draw) noexcept nogil
cdef double grow(Cell *cell, Walker *walker, Spot *path, int *count, bint draw) noexcept nogil
cdef int free_ends(const Cell *cell, const Spot *spot, int direction, float slack, int *found) noexcept nogil
cdef double attach(Cell *cell, int index, int direction, bint draw) noexcept nogil
cdef void add_path(Cell *cell, int anchor, int direction, int count) noexcept nogil
cdef double path_velocities(Cell *cell, int direction, int count, bint draw) noexcept nogil
cdef double choose(
    Cell *cell, const int *options, float *log_weights, int count, int *chosen, bint draw
) noexcept nogil
cdef double choose_anchor(
    Cell *cell, const Spot *host, int direction, int taken, int *anchor, bint draw
) noexcept nogil
cdef int gather(const Cell *cell, int first, int stop, Test test, int direction) noexcept nogil
