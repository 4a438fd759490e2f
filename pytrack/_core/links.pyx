"""Gibbs draws of which spot follows which, together with the states and velocities at both ends."""

from libc.math cimport hypotf
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from pytrack._core.link_odds cimport Future, Past, read_future, read_past, weigh_end, weigh_link, weigh_start
from pytrack._core.motion cimport Disc, Belief, disc_at_any_state, has_velocities
from pytrack._core.prior cimport TrackPrior, log_appearance, log_birth, log_death, log_link, log_looks
from pytrack._core.random cimport (
    Random, below, categorical, log_sum, random_stream, shuffle, to_weights, with_log_odds,
)
from pytrack._core.spots cimport MAX_STATES, NONE, Spot
from pytrack._core.velocities cimport redraw_velocities
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, join, nearest_spots, neighbour, spot_at, spots_in_box,
)

# A link that formed under a looser motion may now be out of reach, so some frames are searched further.
cdef int FRAMES_A_WIDE_SEARCH = 6
cdef float WIDENING = 4      # px


cdef struct Side:            # what a spot brings to the links between two frames
    Past past
    Future future
    Disc disc                # where its successor is sought
    float log_fate           # with its present successor, or with none
    int partner              # in the other frame, before any draw


cdef struct Linker:
    SpotGraph *graph
    Random random
    Side *sides              # by slot
    float widening           # of this frame's discs
    bint is_plain            # one diffusive state leaves nothing to integrate


def update_links(Window window not None, uint64_t seed):
    """For every spot: redraw its successor among the free ones, and swap successors with each neighbour."""
    cdef SpotGraph *graph = &window.graph
    cdef Linker linker
    cdef int frame
    linker.graph, linker.random = graph, random_stream(seed, 0)
    linker.is_plain = graph.prior.state.count == 1 and not has_velocities(&graph.prior.motion)
    linker.sides = <Side *>malloc((graph.used + 1) * sizeof(Side))
    if linker.sides == NULL:
        raise MemoryError
    with nogil:
        for frame in range(graph.first, graph.stop - 1):
            link_frames(&linker, frame)
    free(linker.sides)


cdef void link_frames(Linker *linker, int frame) noexcept nogil:
    """This one and the next."""
    cdef SpotGraph *graph = linker.graph
    cdef int k, index, count = spots_in_box(graph, frame, everywhere(), graph.order), later = 0
    cdef Side *side
    linker.widening = WIDENING * (below(&linker.random, FRAMES_A_WIDE_SEARCH) == 0)
    if not linker.is_plain:
        later = spots_in_box(graph, frame + 1, everywhere(), graph.order + count)
    for k in range(count, count + later):
        side = &linker.sides[graph.order[k]]
        side.partner = neighbour(graph, graph.order[k], -1)
        read_future(graph, graph.order[k], &side.future)
    for k in range(count):
        read_side(linker, graph.order[k])
    shuffle(&linker.random, graph.order, count)
    for k in range(count):
        draw_successor(linker, graph.order[k])
        swap_successors(linker, graph.order[k])
    if linker.is_plain:
        return
    # Diffusive states whose links have stayed are still a draw. Particle Gibbs gives them a new one.
    for k in range(count + later):
        index = graph.order[k]
        if (
            has_velocities(&graph.prior.motion)
            or neighbour(graph, index, 1 if k < count else -1) != linker.sides[index].partner
        ):
            if k < count:
                draw_motion(linker, index, neighbour(graph, index, 1))
            elif neighbour(graph, index, -1) == NONE:
                draw_motion(linker, NONE, index)


cdef inline void read_side(Linker *linker, int index) noexcept nogil:
    cdef Side *side = &linker.sides[index]
    cdef const Spot *spot = spot_at(linker.graph, index)
    cdef float speed = 0
    if not linker.is_plain:
        read_past(linker.graph, index, &side.past)
        speed = hypotf(side.past.velocity[0].mean, side.past.velocity[1].mean)
    side.disc = disc_at_any_state(&linker.graph.prior.motion, spot, speed)
    side.disc.radius += linker.widening
    side.partner, side.log_fate = spot.next, log_fate(linker, index, spot.next)


cdef inline float log_fate(const Linker *linker, int index, int successor) noexcept nogil:
    cdef const TrackPrior *prior = linker.graph.prior
    cdef const Spot *spot = spot_at(linker.graph, index)
    cdef const Past *past = &linker.sides[index].past
    cdef float weights[MAX_STATES * MAX_STATES]
    if successor == NONE:
        if linker.is_plain:
            return log_death(prior, spot)
        weigh_end(prior, past, weights)
        return log_sum(weights, prior.state.count)
    cdef const Spot *later = spot_at(linker.graph, successor)
    if linker.is_plain:
        return log_link(prior, spot, later)
    weigh_link(prior, spot, past, later, &linker.sides[successor].future, weights)
    return log_looks(prior, spot, later) + log_sum(weights, prior.state.count * prior.state.count)


cdef inline double log_start(const Linker *linker, int index) noexcept nogil:
    cdef const TrackPrior *prior = linker.graph.prior
    cdef float weights[MAX_STATES]
    if linker.is_plain:
        return log_birth(prior, spot_at(linker.graph, index))
    weigh_start(prior, &linker.sides[index].future, weights)
    return log_appearance(prior, spot_at(linker.graph, index)) + log_sum(weights, prior.state.count)


cdef inline void draw_successor(Linker *linker, int index) noexcept nogil:
    cdef SpotGraph *graph = linker.graph
    cdef Side *side = &linker.sides[index]
    cdef int near[MAX_NEIGHBOURS + 1]
    cdef float[MAX_NEIGHBOURS + 1] fates, weights
    cdef int k, count = 0, current = neighbour(graph, index, 1), frame = spot_at(graph, index).frame + 1
    cdef bint in_reach = current == NONE
    for k in range(nearest_spots(graph, frame, side.disc.x, side.disc.y, side.disc.radius, near)):
        if near[k] == current or neighbour(graph, near[k], -1) == NONE:
            in_reach |= near[k] == current
            near[count] = near[k]
            fates[count] = side.log_fate if near[k] == current else log_fate(linker, index, near[k])
            weights[count] = fates[count] - log_start(linker, near[k])
            count += 1
    if count == 0 or not in_reach:
        return
    near[count] = NONE
    fates[count] = weights[count] = log_fate(linker, index, NONE)
    if count == 1:
        k = not with_log_odds(&linker.random, weights[0] - weights[1])
    else:
        to_weights(weights, count + 1)
        k = categorical(&linker.random, weights, count + 1)
    join(graph, NONE, current)
    join(graph, index, near[k])
    side.log_fate = fates[k]


cdef inline bint reaches(const Linker *linker, int index, int successor) noexcept nogil:
    if successor == NONE:
        return True
    cdef Disc disc = linker.sides[index].disc
    cdef const Spot *spot = spot_at(linker.graph, successor)
    return (spot.x - disc.x) ** 2 + (spot.y - disc.y) ** 2 < disc.radius * disc.radius


cdef inline void swap_successors(Linker *linker, int index) noexcept nogil:
    cdef SpotGraph *graph = linker.graph
    cdef const Spot *spot = spot_at(graph, index)
    cdef Side *sides = linker.sides
    cdef int near[MAX_NEIGHBOURS]
    cdef int k, other, own, others
    cdef int count = nearest_spots(graph, spot.frame, spot.x, spot.y, sides[index].disc.radius, near)
    cdef float[2] swapped
    shuffle(&linker.random, near, count)
    for k in range(count):
        other = near[k]
        own, others = spot.next, neighbour(graph, other, 1)
        if own == others or not (
            reaches(linker, index, others) and reaches(linker, other, own)
            and reaches(linker, index, own) and reaches(linker, other, others)
        ):
            continue
        swapped = [log_fate(linker, index, others), log_fate(linker, other, own)]
        if with_log_odds(
            &linker.random, swapped[0] + swapped[1] - sides[index].log_fate - sides[other].log_fate
        ):
            join(graph, index, others)
            join(graph, other, own)
            sides[index].log_fate, sides[other].log_fate = swapped[0], swapped[1]


cdef void draw_motion(Linker *linker, int earlier, int later) noexcept nogil:
    """The states and velocities of a link's spots, or of one spot that has no link between the frames."""
    cdef SpotGraph *graph = linker.graph
    cdef const TrackPrior *prior = graph.prior
    cdef float weights[MAX_STATES * MAX_STATES]
    cdef int k, count = 0, states = prior.state.count, options = states
    cdef int[2] run, drawn, ends = [earlier, later]
    cdef Belief[2] scratch
    if later == NONE:
        weigh_end(prior, &linker.sides[earlier].past, weights)
    elif earlier == NONE:
        weigh_start(prior, &linker.sides[later].future, weights)
    else:
        options = states * states
        weigh_link(
            prior, spot_at(graph, earlier), &linker.sides[earlier].past, spot_at(graph, later),
            &linker.sides[later].future, weights,
        )
    to_weights(weights, options)
    k = categorical(&linker.random, weights, options)
    drawn = [k if later == NONE else k // states, k % states]
    for k in range(2):
        if ends[k] != NONE and graph.begin <= spot_at(graph, ends[k]).frame < graph.end:
            spot_at(graph, ends[k]).state, run[count] = drawn[k], ends[k]
            count += 1
    redraw_velocities(graph, run, count, scratch, &linker.random)
