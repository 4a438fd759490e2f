# One track's run of spots, while it is redrawn with its own light put back in the residual.

from pytrack._core.kernels cimport MAX_PARTICLES, Overlap, Particles, Transition
from pytrack._core.motion cimport Belief
from pytrack._core.prior cimport TrackPrior, log_first_brightness, log_flicker
from pytrack._core.random cimport Random
from pytrack._core.spots cimport MAX_LEVELS, Spot
from pytrack._core.window cimport SpotGraph


cdef struct Step:
    Spot *spot
    Particles particles
    Transition transition         # from the step before
    float match[MAX_PARTICLES]    # each particle's overlap with the residual
    float energy[MAX_PARTICLES]
    Overlap overlap               # the same for the spot as it stands
    float reach                   # px: no particle is further from the reference
    float flicker_rate            # of the Gaussian that its step in brightness came from
    float filtered[MAX_LEVELS]    # the chance of each label, given the frames so far


cdef struct Path:
    SpotGraph *graph
    Random random
    int particles
    int extra_passes              # over the positions: cheap, with the patches in the processor's cache
    int count
    int *run                      # the spots' slots; this and the next two have room for every frame
    Step *steps
    Belief *velocities
    Spot *before                  # the frozen neighbours, or NULL where the track starts or ends
    Spot *after


cdef inline Spot *spot_before(const Path *path, int t) noexcept nogil:
    return path.steps[t - 1].spot if t > 0 else path.before


cdef inline Spot *spot_after(const Path *path, int t) noexcept nogil:
    return path.steps[t + 1].spot if t + 1 < path.count else path.after


cdef inline float log_brightness_between(
    const TrackPrior *prior, const Spot *before, float brightness, const Spot *after
) noexcept nogil:
    """Either neighbour may be NULL."""
    cdef float density = 0 if after == NULL else log_flicker(prior, brightness, after.brightness)
    if before == NULL:
        return density + log_first_brightness(prior, brightness)
    return density + log_flicker(prior, before.brightness, brightness)


cdef inline float log_end_brightness(const Path *path, int t, float brightness) noexcept nogil:
    """The factors that tie a step's brightness to anything outside the run."""
    cdef const Spot *after = path.after if t + 1 == path.count else NULL
    if t == 0:
        return log_brightness_between(path.graph.prior, path.before, brightness, after)
    return 0 if after == NULL else log_flicker(path.graph.prior, brightness, after.brightness)
