"""Gibbs draws of what follows a spot when its molecule goes dark: its death, or its return after a gap.

Each outcome offers one dark spell, weighed by its prior over the density of drawing it. The present spell
is its own outcome's offer, so the choice among them keeps the posterior. No pixel takes part.
"""

from libc.math cimport log, logf, sqrtf
from libc.stdint cimport uint64_t

from pytrack._core.motion cimport Disc, disc_after_gap
from pytrack._core.prior cimport INTERIOR, TrackPrior, log_birth, log_death, log_link
from pytrack._core.random cimport Random, categorical, random_stream, shuffle, uniform
from pytrack._core.spells cimport MAX_GAP, Spell, fill_spell
from pytrack._core.spots cimport DARK, DORMANT, LIT, NONE, PHASES, Spot, phase_of, set_phase
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, insert, join, leave_grid, neighbour, release, reserve,
    spot_at, spots_in_box, spots_near,
)

cdef enum:
    DEATHS = 2               # offers of an end, so that the dark spell before it is redrawn too

LONGEST_GAP = MAX_GAP

cdef float MIN_LOG_ODDS = -7   # roughly, of a return that is worth an offer
cdef float MAX_REACH = 20      # px


cdef struct Choice:          # among offers, as they come
    Spell best
    double score
    bint is_present, holds_present


def update_gaps(Window window not None, uint64_t seed, int longest=MAX_GAP):
    """For every lit spot that no lit spot follows at once. A dark spell over `longest` is left alone."""
    cdef SpotGraph *graph = &window.graph
    cdef Random random = random_stream(seed, 0)
    cdef int frame, k, index, later, count
    if graph.prior.phase.step[<int>LIT][<int>LIT] == 1:
        return
    with nogil:
        for frame in range(graph.first, graph.end - 1):
            count = 0
            for k in range(spots_in_box(graph, frame, everywhere(), graph.order)):
                index = graph.order[count] = graph.order[k]
                later = neighbour(graph, index, 1)
                if later == NONE or not spot_at(graph, later).lit:
                    count += spot_at(graph, index).lit
            shuffle(&random, graph.order, count)
            for k in range(count):
                if reserve(graph, MAX_GAP):
                    draw_gap(graph, graph.order[k], min(longest, <int>MAX_GAP), &random)
    window.check_memory()


cdef void draw_gap(SpotGraph *graph, int anchor, int longest, Random *random) noexcept nogil:
    cdef Spell present, offer
    cdef Choice choice
    cdef int k, room = min(longest, graph.end - 1 - spot_at(graph, anchor).frame)
    if not read_spell(graph, anchor, room, &present):
        return
    choice.score, choice.is_present, choice.holds_present = -1e300, True, present.target == NONE
    offer.spots[0], offer.target = present.spots[0], NONE
    for k in range(DEATHS):
        if k == 0 and present.target == NONE:
            weigh(graph.prior, &choice, &present, random, True)
        elif draw_length(graph.prior, &offer, room, random):
            weigh(graph.prior, &choice, &offer, random, False)
    offer_returns(graph, &choice, &present, room, random)
    if choice.holds_present and not choice.is_present:
        replace_spell(graph, anchor, &choice.best)


cdef bint read_spell(const SpotGraph *graph, int anchor, int room, Spell *spell) noexcept nogil:
    """False for one that is longer than any offer."""
    spell.spots[0], spell.length, spell.target = spot_at(graph, anchor)[0], 0, neighbour(graph, anchor, 1)
    while spell.target != NONE:
        spell.spots[spell.length + 1] = spot_at(graph, spell.target)[0]
        if spell.spots[spell.length + 1].lit:
            break
        if spell.length == room:
            return False
        spell.length, spell.target = spell.length + 1, neighbour(graph, spell.target, 1)
    return True


cdef void offer_returns(
    const SpotGraph *graph, Choice *choice, Spell *present, int room, Random *random
) noexcept nogil:
    """To each track that starts where the molecule may have got to. The present link has no say in which."""
    cdef const TrackPrior *prior = graph.prior
    cdef const Spot *anchor = present.spots
    cdef Disc disc = disc_after_gap(&prior.motion, anchor, Disc(anchor.x, anchor.y, 0), 1)
    cdef int near[MAX_NEIGHBOURS]
    cdef int k, frame, length
    cdef float[PHASES] chances, stays
    cdef float height, reach, survival = prior.survival[<int>INTERIOR][anchor.state]
    cdef float rarest = prior.log_rate[0][<int>INTERIOR] + log_death(prior, anchor)
    cdef Spell offer
    offer.spots[0] = anchor[0]
    for k in range(0, PHASES, 2):
        stays[k] = survival * prior.phase.step[k][k]
        chances[k] = survival * prior.phase.step[<int>LIT][k] * survival * prior.phase.step[k][<int>LIT]
    for length in range(1, min(room, graph.stop - 2 - anchor.frame) + 1):
        frame = anchor.frame + length + 1
        disc = disc_after_gap(&prior.motion, anchor, disc, length + 1)
        height = (chances[<int>DARK] + chances[<int>DORMANT]) / (6.28 * disc.radius ** 2)
        height = logf(height + <float>1e-37) - rarest
        if height < MIN_LOG_ODDS:
            return
        for k in range(0, PHASES, 2):
            chances[k] *= stays[k]
        reach = min(disc.radius * sqrtf(2 * (height - MIN_LOG_ODDS)), MAX_REACH)
        for k in range(spots_near(graph, frame, disc.x, disc.y, reach, near)):
            if near[k] == present.target:
                choice.holds_present = True
                weigh(prior, choice, present, random, True)
            elif neighbour(graph, near[k], -1) == NONE:
                offer.length, offer.target = length, near[k]
                offer.spots[length + 1] = spot_at(graph, near[k])[0]
                weigh(prior, choice, &offer, random, False)


cdef void weigh(
    const TrackPrior *prior, Choice *choice, Spell *spell, Random *random, bint is_present
) noexcept nogil:
    """Draws the spell unless it is the present one. The highest weight with Gumbel noise is a fair choice."""
    cdef Random *source = NULL if is_present else random
    cdef bint returns = spell.target != NONE
    cdef double score = -log(-log(uniform(random))) - fill_spell(prior, spell, source)
    cdef int k
    for k in range(spell.length + returns):
        score += log_link(prior, &spell.spots[k], &spell.spots[k + 1])
    if returns:
        score -= log_birth(prior, &spell.spots[spell.length + 1])
    else:
        score += log_death(prior, &spell.spots[spell.length]) - log_length(prior, spell) - log(DEATHS)
    if score > choice.score:
        choice.score, choice.is_present = score, is_present
        if not is_present:
            choice.best.length, choice.best.target = spell.length, spell.target
            for k in range(1, spell.length + 1):
                choice.best.spots[k] = spell.spots[k]


cdef void replace_spell(SpotGraph *graph, int anchor, const Spell *spell) noexcept nogil:
    cdef int k, following, index = neighbour(graph, anchor, 1)
    while index != NONE and not spot_at(graph, index).lit:
        following = neighbour(graph, index, 1)
        leave_grid(graph, index)
        release(graph, index)
        index = following
    join(graph, NONE, index)
    for k in range(1, spell.length + 1):
        index = insert(graph, &spell.spots[k])
        join(graph, anchor, index)
        anchor = index
    join(graph, anchor, spell.target)


# A spell before a death: its phase and length as the prior has them, given that it does not return


cdef inline float weigh_phases(const TrackPrior *prior, int state, float *weights) noexcept nogil:
    """LIT stands for dying at once. Returns their sum."""
    cdef float survival = min(prior.survival[<int>INTERIOR][state], <float>0.99)
    cdef int k
    weights[<int>LIT] = 1
    for k in range(0, PHASES, 2):
        weights[k] = survival * prior.phase.step[<int>LIT][k] / (1 - persistence(prior, state, k))
    return weights[0] + weights[1] + weights[2]


cdef inline float persistence(const TrackPrior *prior, int state, int phase) noexcept nogil:
    return min(prior.survival[<int>INTERIOR][state] * prior.phase.step[phase][phase], <float>0.95)


cdef bint draw_length(const TrackPrior *prior, Spell *spell, int room, Random *random) noexcept nogil:
    """The phase goes to the first dark spot. False if the spell outlasts the room."""
    cdef float[PHASES] weights
    weigh_phases(prior, spell.spots[0].state, weights)
    cdef int phase = categorical(random, weights, PHASES)
    set_phase(&spell.spots[1], phase)
    spell.length = phase != LIT
    while 0 < spell.length <= room and uniform(random) < persistence(prior, spell.spots[0].state, phase):
        spell.length += 1
    return spell.length <= room


cdef double log_length(const TrackPrior *prior, const Spell *spell) noexcept nogil:
    cdef float[PHASES] weights
    cdef float total = weigh_phases(prior, spell.spots[0].state, weights)
    if spell.length == 0:
        return -logf(total)
    cdef int phase = phase_of(&spell.spots[1])
    cdef double stay = persistence(prior, spell.spots[0].state, phase)
    return log(weights[phase] / total * (1 - stay) * stay ** (spell.length - 1) + 1e-300)
