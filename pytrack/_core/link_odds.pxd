# The odds of a link with the states and velocities of both its spots integrated out, given their other
# neighbours. At a frozen state or velocity, a wrong link would hardly ever be mended.

from libc.math cimport INFINITY

from pytrack._core.motion cimport (
    Echo, Motion, Belief, after_step, clear_velocity, echo_of, expected_step, given_velocity, is_directed,
    log_birth_motion, log_diffusive_step, log_heard, log_step_moved, own_step, passage_between,
    velocity_at_birth,
)
from pytrack._core.prior cimport TrackPrior, zone_at
from pytrack._core.spots cimport MAX_STATES, NONE, Spot
from pytrack._core.window cimport SpotGraph, neighbour, spot_at

cdef enum:
    EXCLUDED = -100000       # the log weight of a state that a frozen spot is not in


cdef struct Past:            # what comes before a spot says of it
    float log_weight[MAX_STATES]
    Belief velocity[2]     # if it is directed
    int zone


cdef struct Future:          # what comes after it
    float log_weight[MAX_STATES]
    Echo echo[2]             # if it is directed


cdef inline void read_past(const SpotGraph *graph, int index, Past *past) noexcept nogil:
    cdef const TrackPrior *prior = graph.prior
    cdef const Motion *motion = &prior.motion
    cdef const Spot *spot = spot_at(graph, index)
    cdef const Spot *before
    cdef int k, axis, last = prior.state.count - 1, other = neighbour(graph, index, -1)
    past.zone = zone_at(prior, spot.x, spot.y)
    if spot.frame < graph.begin:
        for k in range(prior.state.count):
            past.log_weight[k] = 0 if k == spot.state else EXCLUDED
        for axis in range(2):
            past.velocity[axis] = given_velocity(motion, spot, axis)
    elif other == NONE:
        for k in range(prior.state.count):
            past.log_weight[k] = prior.state.log_start[k]
        past.velocity[0] = past.velocity[1] = velocity_at_birth(motion, last)
    else:
        before = spot_at(graph, other)
        for k in range(prior.state.count):
            past.log_weight[k] = prior.state.log_step[before.state][k]
        past.velocity[0] = past.velocity[1] = Belief(0, 0)
        for axis in range(2 * is_directed(motion, last)):
            past.velocity[axis] = after_step(
                passage_between(motion, before.state, last, 1, axis), given_velocity(motion, before, axis),
                own_step(motion, before, spot, axis),
            )


cdef inline void read_future(const SpotGraph *graph, int index, Future *future) noexcept nogil:
    cdef const TrackPrior *prior = graph.prior
    cdef const Motion *motion = &prior.motion
    cdef Spot spot = spot_at(graph, index)[0]
    cdef const Spot *after
    cdef int k, axis, zone = zone_at(prior, spot.x, spot.y)
    if spot.frame >= graph.end:
        for k in range(prior.state.count):
            future.log_weight[k] = 0 if k == spot.state else EXCLUDED
        for axis in range(2):
            future.echo[axis] = Echo(0, given_velocity(motion, &spot, axis).mean, 0)
    elif spot.next == NONE:
        for k in range(prior.state.count):
            future.log_weight[k] = 0 if spot.frame == prior.last_frame else prior.log_death[zone][k]
        future.echo[0] = future.echo[1] = Echo(0, 0, INFINITY)
    else:
        after = spot_at(graph, spot.next)
        clear_velocity(&spot)
        for k in range(prior.state.count):
            spot.state = k
            future.log_weight[k] = prior.log_survival[zone][k] + prior.state.log_step[k][after.state]
            if not is_directed(motion, k):
                future.log_weight[k] += log_step_moved(motion, &spot, after, 0, 0)
                future.log_weight[k] += log_birth_motion(motion, after)
                continue
            for axis in range(2):
                future.echo[axis] = echo_of(
                    passage_between(motion, k, after.state, 1, axis), own_step(motion, &spot, after, axis),
                    given_velocity(motion, after, axis).mean,
                )


cdef inline void weigh_end(const TrackPrior *prior, const Past *past, float *log_weights) noexcept nogil:
    """By state, for a spot with no successor."""
    cdef int k
    for k in range(prior.state.count):
        log_weights[k] = past.log_weight[k] + prior.log_death[past.zone][k]


cdef inline void weigh_start(
    const TrackPrior *prior, const Future *future, float *log_weights
) noexcept nogil:
    """By state, for a spot with no predecessor."""
    cdef int k, axis
    for k in range(prior.state.count):
        log_weights[k] = prior.state.log_start[k] + future.log_weight[k]
        for axis in range(2 * is_directed(&prior.motion, k)):
            log_weights[k] += log_heard(velocity_at_birth(&prior.motion, k), future.echo[axis])


cdef inline void weigh_link(
    const TrackPrior *prior, const Spot *earlier, const Past *past, const Spot *later, const Future *future,
    float *log_weights,
) noexcept nogil:
    """By the earlier spot's state, and within that by the later's."""
    cdef const Motion *motion = &prior.motion
    cdef float[2] step = [own_step(motion, earlier, later, 0), own_step(motion, earlier, later, 1)]
    cdef Belief[2] velocity
    cdef Belief expected
    cdef float own
    cdef int j, k, axis, count = prior.state.count
    for j in range(count):
        own = past.log_weight[j] + prior.log_survival[past.zone][j]
        for axis in range(2):
            if is_directed(motion, j):
                velocity[axis] = past.velocity[axis]
                expected = expected_step(passage_between(motion, j, j, 1, axis), velocity[axis])
                own += log_heard(expected, Echo(0, step[axis], 0))
            else:
                velocity[axis] = Belief(0, 0)
                own += log_diffusive_step(motion, j, axis, step[axis])
        for k in range(count):
            log_weights[j * count + k] = own + prior.state.log_step[j][k] + future.log_weight[k]
            for axis in range(2 * is_directed(motion, k)):
                expected = after_step(passage_between(motion, j, k, 1, axis), velocity[axis], step[axis])
                log_weights[j * count + k] += log_heard(expected, future.echo[axis])
