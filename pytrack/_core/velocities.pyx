"""The exact conditional distribution of a run's velocities."""

from pytrack._core.motion cimport (
    Motion, after_step, given_successor, has_velocities, own_step, velocity_at_birth, velocity_of,
)
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.random cimport normal
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport neighbour, spot_at


cdef double redraw_velocities(
    SpotGraph *graph, const int *run, int count, Velocity *scratch, Random *random
) noexcept nogil:
    """Draw the velocities of successive spots, and return their log density; without `random`, only that."""
    cdef const Motion *motion = &graph.prior.motion
    cdef double density = 0
    cdef int axis, k, other
    cdef float step
    cdef Velocity velocity
    cdef Normal spread
    cdef Spot *spot
    cdef Spot *successor
    if not has_velocities(motion) or count == 0:
        return 0
    for axis in range(2):
        other = neighbour(graph, run[0], -1)
        if other == NONE:
            velocity = velocity_at_birth(motion)
        else:
            velocity = Velocity(velocity_of(spot_at(graph, other), axis)[0], 0)
        for k in range(count):
            if other != NONE:
                step = own_step(motion, spot_at(graph, other), spot_at(graph, run[k]), axis)
                velocity = after_step(motion, velocity, step, axis)
            scratch[k], other = velocity, run[k]
        for k in range(count - 1, -1, -1):
            spot = spot_at(graph, run[k])
            successor = NULL if spot.next == NONE else spot_at(graph, spot.next)
            velocity = given_successor(motion, scratch[k], spot, successor, axis)
            spread = make_normal(velocity.variance)
            if random != NULL:
                velocity_of(spot, axis)[0] = velocity.mean + spread.sd * normal(random)
            density += log_normal(&spread, velocity_of(spot, axis)[0] - velocity.mean)
    return density
