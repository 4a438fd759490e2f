# Particle Gibbs for one track: conditional SMC with its ancestors summed out, and backward sampling.

from pytrack._core.path cimport Path
from pytrack._core.window cimport SpotGraph


cdef bint open_path(Path *path, SpotGraph *graph, int particles) noexcept nogil
cdef void close_path(Path *path) noexcept nogil
cdef void update_track(Path *path, int first) noexcept nogil
