"""Gibbs draws of the frame in which a track starts or ends."""

from libc.math cimport logf
from libc.stdint cimport uint64_t

from pytrack._core.crowding cimport log_crowding
from pytrack._core.kernels cimport MAX_PARTICLES, Overlap, likelihood_gain
from pytrack._core.likelihood cimport measure_each, paint, prefetch
from pytrack._core.motion cimport log_velocity
from pytrack._core.prior cimport TrackPrior, draw_neighbour, log_birth, log_death, log_marks, log_survival
from pytrack._core.random cimport Random, categorical, random_stream, shuffle, to_weights
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport (
    SpotGraph, Window, everywhere, insert, join, leave_grid, neighbour, release, reserve, spot_at,
    spots_in_box,
)


def update_ends(Window window not None, uint64_t seed, int particles):
    """Frame by frame, forwards and then back: whether each track that could end here goes one further."""
    cdef SpotGraph *graph = &window.graph
    cdef Random random = random_stream(seed, 0)
    cdef int frame
    if not 1 <= particles <= MAX_PARTICLES:
        raise ValueError(f"the ends take 1 to {MAX_PARTICLES} particles")
    with nogil:
        for frame in range(graph.first + 1, graph.end):
            update_ends_in(graph, frame, 1, particles, &random)
        for frame in range(graph.stop - 2, graph.begin - 1, -1):
            update_ends_in(graph, frame, -1, particles, &random)
    window.check_memory()


cdef void update_ends_in(
    SpotGraph *graph, int frame, int direction, int particles, Random *random
) noexcept nogil:
    cdef int k, end, count = 0
    for k in range(spots_in_box(graph, frame - direction, everywhere(), graph.order)):
        end = neighbour(graph, graph.order[k], direction)
        graph.order[count] = graph.order[k]
        count += end == NONE or neighbour(graph, end, direction) == NONE
    shuffle(random, graph.order, count)
    if reserve(graph, count):
        for k in range(count):
            if k + 1 < count:
                prefetch(graph.pixels, spot_at(graph, graph.order[k + 1]), frame)
            draw_end(graph, graph.order[k], direction, particles, random)


cdef inline double log_end_odds(
    const TrackPrior *prior, const Spot *anchor, const Spot *end, int direction
) noexcept nogil:
    """The prior odds of one more spot, over the density with which `draw_neighbour` offers it."""
    if direction > 0:
        return log_survival(prior, anchor) - log_death(prior, anchor) + log_death(prior, end)
    return (
        log_birth(prior, end) - log_birth(prior, anchor) + log_survival(prior, end)
        + log_marks(prior, end, anchor) - log_marks(prior, anchor, end)
        + log_velocity(&prior.motion, end, anchor) - log_velocity(&prior.motion, anchor, end)
    )


cdef void draw_end(SpotGraph *graph, int anchor, int direction, int particles, Random *random) noexcept nogil:
    """Conditional importance sampling among no spot and `particles` spots, the present one among them."""
    cdef const Spot *origin = spot_at(graph, anchor)
    cdef Spot offers[MAX_PARTICLES]
    cdef float[MAX_PARTICLES] match, energy
    cdef float weights[MAX_PARTICLES + 1]
    cdef int j, end = neighbour(graph, anchor, direction)
    if end != NONE:
        offers[0] = spot_at(graph, end)[0]
        if offers[0].lit:
            paint(graph.pixels, &offers[0], -offers[0].intensity)
        leave_grid(graph, end)
        release(graph, end)
    for j in range(particles):
        if j > 0 or end == NONE:
            draw_neighbour(graph.prior, origin, direction, &offers[j], random)
    measure_each(graph.pixels, offers, particles, match, energy)
    for j in range(particles):
        weights[j] = log_end_odds(graph.prior, origin, &offers[j], direction)
        if offers[j].lit:
            weights[j] += log_crowding(graph, offers[j].frame, offers[j].x, offers[j].y, NONE)
        weights[j] += likelihood_gain(Overlap(match[j], energy[j]), offers[j].intensity * offers[j].lit)
    weights[particles] = logf(particles)
    to_weights(weights, particles + 1)
    j = categorical(random, weights, particles + 1)
    end = NONE
    if j < particles:
        end = insert(graph, &offers[j])
        if offers[j].lit:
            paint(graph.pixels, &offers[j], offers[j].intensity)
    if direction > 0:
        join(graph, anchor, end)
    else:
        join(graph, end, anchor)
