# The steps of particle Gibbs that redraw a track's shapes and blur levels.

from pytrack._core.path cimport Path


cdef void update_shapes(Path *path) noexcept nogil
