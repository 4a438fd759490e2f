"""The exact conditional distribution of a run's velocities."""

from pytrack._core.motion cimport (
    Motion, Passage, after_step, echo_of, given_echo, given_velocity, has_velocities, is_directed, own_step,
    passage_between, velocity_at_birth, velocity_of,
)
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.random cimport normal
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport neighbour, spot_at


cdef double redraw_velocities(
    SpotGraph *graph, const int *run, int count, Belief *scratch, Random *random
) noexcept nogil:
    """Draw the velocities of successive spots, and return their log density; without `random`, only that."""
    cdef const Motion *motion = &graph.prior.motion
    cdef double density = 0
    cdef int axis, k, other
    cdef Passage passage
    cdef Belief velocity
    cdef Normal spread
    cdef Spot *spot
    cdef Spot *beside
    if not has_velocities(motion) or count == 0:
        return 0
    for axis in range(2):
        other = neighbour(graph, run[0], -1)
        if other == NONE:
            velocity = velocity_at_birth(motion, spot_at(graph, run[0]).state)
        else:
            velocity = given_velocity(motion, spot_at(graph, other), axis)
        for k in range(count):
            if other != NONE:
                beside, spot = spot_at(graph, other), spot_at(graph, run[k])
                passage = passage_between(motion, beside.state, spot.state, 1, axis)
                velocity = after_step(passage, velocity, own_step(motion, beside, spot, axis))
            scratch[k], other = velocity, run[k]
        for k in range(count - 1, -1, -1):
            spot, velocity = spot_at(graph, run[k]), scratch[k]
            if not is_directed(motion, spot.state):
                if random != NULL:
                    velocity_of(spot, axis)[0] = 0
                continue
            if spot.next != NONE:
                beside = spot_at(graph, spot.next)
                passage = passage_between(motion, spot.state, beside.state, 1, axis)
                velocity = given_echo(velocity, echo_of(
                    passage, own_step(motion, spot, beside, axis), velocity_of(beside, axis)[0]
                ))
            spread = make_normal(velocity.variance)
            if random != NULL:
                velocity_of(spot, axis)[0] = velocity.mean + spread.sd * normal(random)
            density += log_normal(&spread, velocity_of(spot, axis)[0] - velocity.mean)
    return density
