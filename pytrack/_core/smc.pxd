# Particle Gibbs for one track: conditional SMC with its ancestors summed out, and backward sampling.

from pytrack._core.kernels cimport MAX_PARTICLES, Overlap, Particles, Transition
from pytrack._core.motion cimport Velocity
from pytrack._core.random cimport Random
from pytrack._core.spots cimport MAX_STATES, Spot
from pytrack._core.window cimport SpotGraph


cdef struct Step:
    Spot *spot
    Particles particles
    Transition transition         # from the step before
    float match[MAX_PARTICLES]    # each particle's overlap with the residual, the track's light put back
    float energy[MAX_PARTICLES]
    Overlap overlap               # the same for the spot as it stands
    float reach                   # px: no particle is further from the reference
    int narrow                    # the blur level of particles that are not `wider`
    float narrow_brightness
    float filtered[MAX_STATES]


cdef struct Path:
    SpotGraph *graph
    Random random
    int particles
    int extra_passes              # over the positions: cheap, with the patches in the processor's cache
    int count
    int *run                      # the spots' slots; this and the next two have room for every frame
    Step *steps
    Velocity *velocities
    Spot *before                  # the frozen neighbours, or NULL where the track starts or ends
    Spot *after


cdef bint open_path(Path *path, SpotGraph *graph, int particles) noexcept nogil
cdef void close_path(Path *path) noexcept nogil
cdef void update_track(Path *path, int first) noexcept nogil
