"""A track that is dark for one frame adopts a lone spot there, or gives its own spot up.

By links and gaps alone, the track would first have to break in two. No pixel takes part.
"""

from libc.math cimport log, sqrtf
from libc.stdint cimport uint64_t

from pytrack._core.motion cimport Disc, disc_after_gap, velocity_at_birth, velocity_of
from pytrack._core.prior cimport TrackPrior, log_appearance, log_death, log_link
from pytrack._core.random cimport Random, below, categorical, normal, random_stream, shuffle, uniform
from pytrack._core.spells cimport Spell, bridge_motion, fill_spell
from pytrack._core.spots cimport LIT, NONE, Spot
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, insert, join, leave_grid, neighbour, release, reserve,
    search_disc, spot_at, spots_in_box,
)

cdef float REACH = 3  # sd of a step


def update_adoptions(Window window not None, uint64_t seed, float rarity=1.0 / 32):
    """Every gap of one frame makes a try. Giving up seldom succeeds, so only a share `rarity` of spots do."""
    cdef SpotGraph *graph = &window.graph
    cdef Random random = random_stream(seed, 0)
    cdef int frame, k, index, count
    if graph.prior.phase.step[<int>LIT][<int>LIT] == 1:
        return
    with nogil:
        for frame in range(graph.begin, graph.end):
            count = 0
            for k in range(spots_in_box(graph, frame, everywhere(), graph.order)):
                index = graph.order[count] = graph.order[k]
                if not spot_at(graph, index).lit or uniform(&random) < rarity:
                    count += is_between_lit_spots(graph, index)
            shuffle(&random, graph.order, count)
            for k in range(count):
                if reserve(graph, 1):
                    trade(graph, graph.order[k], rarity, &random)
    window.check_memory()


cdef inline bint is_between_lit_spots(const SpotGraph *graph, int index) noexcept nogil:
    cdef int before = neighbour(graph, index, -1), after = neighbour(graph, index, 1)
    return before != NONE and after != NONE and spot_at(graph, before).lit and spot_at(graph, after).lit


cdef void trade(SpotGraph *graph, int middle, float rarity, Random *random) noexcept nogil:
    cdef const TrackPrior *prior = graph.prior
    cdef int before = neighbour(graph, middle, -1), after = neighbour(graph, middle, 1)
    cdef bint adopts = not spot_at(graph, middle).lit
    cdef Spell gap, whole
    gap.spots[0], gap.spots[1] = spot_at(graph, before)[0], spot_at(graph, middle)[0]
    gap.spots[2], gap.length, gap.target = spot_at(graph, after)[0], 1, after
    cdef Disc disc = disc_between(prior, &gap.spots[0], &gap.spots[2])
    cdef int near[MAX_NEIGHBOURS]
    cdef int k, choices = 0, lit = middle
    cdef int crowd = search_disc(graph, gap.spots[1].frame, disc.x, disc.y, disc.radius, near)
    cdef bint is_in_reach = False
    for k in range(crowd):
        is_in_reach |= near[k] == middle
        if neighbour(graph, near[k], -1) == NONE and neighbour(graph, near[k], 1) == NONE:
            near[choices] = near[k]
            choices += 1
    if adopts and choices:
        lit = near[below(random, choices)]
    elif adopts or not is_in_reach:
        return
    cdef Spot lone = spot_at(graph, lit)[0]
    whole = gap
    whole.spots[1] = lone
    if not adopts:
        choices += 1
        draw_first_motion(prior, &lone, random)

    # Each state's prior over the density of proposing it. A lone spot's motion cancels.
    cdef double log_ratio = log(choices * rarity) - bridge_motion(prior, &whole, random if adopts else NULL)
    log_ratio += fill_spell(prior, &gap, NULL if adopts else random)
    log_ratio += log_links(prior, &whole) - log_links(prior, &gap)
    log_ratio -= log_appearance(prior, &lone) + log_death(prior, &lone)
    if log(uniform(random)) >= (log_ratio if adopts else -log_ratio):
        return
    if adopts:
        leave_grid(graph, middle)
        release(graph, middle)
        spot_at(graph, lit)[0], middle = whole.spots[1], lit
    elif crowd < MAX_NEIGHBOURS or not lies_in(disc, &gap.spots[1]):  # or the way back would see too many
        spot_at(graph, lit)[0] = lone
        join(graph, NONE, lit)
        join(graph, lit, NONE)
        middle = insert(graph, &gap.spots[1])
    join(graph, before, middle)
    join(graph, middle, after)


cdef inline Disc disc_between(const TrackPrior *prior, const Spot *before, const Spot *after) noexcept nogil:
    cdef float sd = disc_after_gap(&prior.motion, before, Disc(0, 0, 0), 1).radius
    return Disc((before.x + after.x) / 2, (before.y + after.y) / 2, REACH * sd)


cdef inline bint lies_in(Disc disc, const Spot *spot) noexcept nogil:
    return (spot.x - disc.x) ** 2 + (spot.y - disc.y) ** 2 < disc.radius * disc.radius


cdef inline double log_links(const TrackPrior *prior, const Spell *spell) noexcept nogil:
    cdef const Spot *spots = &spell.spots[0]
    return log_link(prior, spots, spots + 1) + log_link(prior, spots + 1, spots + 2)


cdef inline void draw_first_motion(const TrackPrior *prior, Spot *spot, Random *random) noexcept nogil:
    spot.state = categorical(random, prior.state.start, prior.state.count)
    cdef float sd = sqrtf(velocity_at_birth(&prior.motion, spot.state).variance)
    cdef int axis
    for axis in range(2):
        velocity_of(spot, axis)[0] = sd * normal(random)
