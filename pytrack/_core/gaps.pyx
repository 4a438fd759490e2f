"""Gibbs draws of what follows a spot when its molecule goes dark: its death, or its return after a gap.

Each outcome offers one dark spell, weighed by its prior over the density of drawing it. The present spell
is its own outcome's offer, so the choice among them keeps the posterior. No pixel takes part.
"""

from libc.math cimport log, logf, sqrtf
from libc.stdint cimport uint64_t

from pytrack._core.motion cimport (
    Disc, Echo, Motion, Passage, Belief, disc_after_gap, given_echo, given_velocity, is_directed,
    passage_between, step_variance, usual_step, velocity_of,
)
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.prior cimport (
    INTERIOR, Markov, TrackPrior, expected_brightness, log_birth, log_death, log_link, memory_at,
    set_brightness,
)
from pytrack._core.random cimport Random, categorical, normal, random_stream, shuffle, uniform
from pytrack._core.shape_prior cimport new_shape
from pytrack._core.spots cimport DARK, DORMANT, LIT, MAX_LEVELS, NONE, PHASES, Spot, phase_of, set_phase
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, insert, join, leave_grid, neighbour, release, reserve,
    spot_at, spots_in_box, spots_near,
)

cdef enum:
    MAX_GAP = 24             # dark frames
    DEATHS = 2               # offers of an end, so that the dark spell before it is redrawn too

cdef float MIN_LOG_ODDS = -7   # roughly, of a return that is worth an offer
cdef float MAX_REACH = 20      # px


cdef struct Spell:
    Spot spots[MAX_GAP + 2]  # the lit spot, the dark ones, and any that returns
    int length               # of the dark ones
    int target               # the slot of the one that returns, or NONE


cdef struct Choice:          # among offers, as they come
    Spell best
    double score
    bint is_present, holds_present


def update_gaps(Window window not None, uint64_t seed):
    """For every lit spot that no lit spot follows at once."""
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
                    draw_gap(graph, graph.order[k], &random)
    window.check_memory()


cdef void draw_gap(SpotGraph *graph, int anchor, Random *random) noexcept nogil:
    cdef Spell present, offer
    cdef Choice choice
    cdef int k, room = min(<int>MAX_GAP, graph.end - 1 - spot_at(graph, anchor).frame)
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


# Its values: by the prior, bridged to the spot that returns


cdef double fill_spell(const TrackPrior *prior, Spell *spell, Random *random) noexcept nogil:
    """The log density of the dark spots, drawn first if there is a `random`. Shapes follow their prior."""
    if spell.length == 0:
        return 0
    cdef int k, phase = phase_of(&spell.spots[1])
    cdef float[PHASES] weights
    cdef double density = 0
    if spell.target != NONE:
        weights[<int>LIT] = 0
        for k in range(0, PHASES, 2):
            weights[k] = prior.phase.step[<int>LIT][k] * prior.phase.step[k][k] ** (spell.length - 1)
            weights[k] = weights[k] * prior.phase.step[k][<int>LIT] + <float>1e-30
        if random != NULL:
            phase = categorical(random, weights, PHASES)
        density = log(<double>weights[phase] / (weights[<int>DARK] + weights[<int>DORMANT]))
    for k in range(1, (spell.length + 1) * (random != NULL)):
        spell.spots[k] = spell.spots[0]
        spell.spots[k].frame += k
        set_phase(&spell.spots[k], phase)
    density += bridge_labels(&prior.state, spell, False, random)
    density += bridge_labels(&prior.blur, spell, True, random)
    density += bridge_brightness(prior, spell, random)
    for k in range(2):
        density += bridge_velocity(&prior.motion, spell, k, random)
        density += bridge_position(&prior.motion, spell, k, random)
    for k in range(1, (spell.length + 1) * (random != NULL)):
        new_shape(&prior.shape, &spell.spots[k], random, True)
    return density


cdef inline unsigned char *label_of(Spot *spot, bint is_blur) noexcept nogil:
    return &spot.blur if is_blur else &spot.state


cdef double bridge_labels(const Markov *chain, Spell *spell, bint is_blur, Random *random) noexcept nogil:
    cdef float ahead[MAX_GAP + 1][MAX_LEVELS]  # the chance of the last label, from each spot's
    cdef float weights[MAX_LEVELS]
    cdef float total
    cdef double density = 0
    cdef int t, j, k, last = label_of(&spell.spots[spell.length + 1], is_blur)[0]
    if chain.count == 1:
        return 0
    for j in range(chain.count):
        ahead[spell.length][j] = 1 if spell.target == NONE else chain.step[j][last] + <float>1e-12
    for t in range(spell.length - 1, 0, -1):
        for j in range(chain.count):
            ahead[t][j] = 0
            for k in range(chain.count):
                ahead[t][j] += chain.step[j][k] * ahead[t + 1][k]
    for t in range(1, spell.length + 1):
        total = 0
        for k in range(chain.count):
            weights[k] = chain.step[label_of(&spell.spots[t - 1], is_blur)[0]][k] * ahead[t][k]
            total += weights[k]
        if random != NULL:
            label_of(&spell.spots[t], is_blur)[0] = categorical(random, weights, chain.count)
        density += logf(weights[label_of(&spell.spots[t], is_blur)[0]] / total + <float>1e-37)
    return density


cdef inline float gaussian(float *value, Belief law, Random *random) noexcept nogil:
    cdef Normal spread = make_normal(law.variance)
    if random != NULL:
        value[0] = law.mean + spread.sd * normal(random)
    return log_normal(&spread, value[0] - law.mean)


cdef double bridge_brightness(const TrackPrior *prior, Spell *spell, Random *random) noexcept nogil:
    cdef Spot *spots = spell.spots
    cdef float memory = memory_at(prior, spots[0].brightness), flicker = prior.flicker.variance
    cdef float offset = expected_brightness(prior, spots[0].brightness) - memory * spots[0].brightness
    cdef float[MAX_GAP + 1] information, pull  # of the last brightness, on each spot's
    cdef float precision, mean, share
    cdef double density = 0
    cdef int t
    for t in range(spell.length, 0, -1):
        if spell.target == NONE:
            information[t] = pull[t] = 0
        elif t == spell.length:
            information[t] = memory * memory / flicker
            pull[t] = memory * (spots[t + 1].brightness - offset) / flicker
        else:
            share = memory / (1 + flicker * information[t + 1])
            information[t] = share * memory * information[t + 1]
            pull[t] = share * (pull[t + 1] - offset * information[t + 1])
    for t in range(1, spell.length + 1):
        precision = 1 / flicker + information[t]
        mean = (expected_brightness(prior, spots[t - 1].brightness) / flicker + pull[t]) / precision
        density += gaussian(&spots[t].brightness, Belief(mean, 1 / precision), random)
        if random != NULL:
            set_brightness(prior, &spots[t], spots[t].brightness)
    return density


cdef double bridge_velocity(const Motion *motion, Spell *spell, int axis, Random *random) noexcept nogil:
    cdef Spot *spots = spell.spots
    cdef Passage passage
    cdef Belief law
    cdef double density = 0
    cdef int t, last = spell.length + 1, run = last + 1  # where the run that returns begins
    cdef float kicks
    while spell.target != NONE and run > 0 and is_directed(motion, spots[run - 1].state):
        run -= 1
    for t in range(1, last):
        if not is_directed(motion, spots[t].state):
            velocity_of(&spots[t], axis)[0] = 0
            continue
        passage = passage_between(motion, spots[t - 1].state, spots[t].state, 1, axis)
        law = Belief(given_velocity(motion, &spots[t - 1], axis).mean, passage.kick)
        if t >= run:
            kicks = (last - t) * passage_between(motion, spots[t].state, spots[t].state, 1, axis).kick
            law = given_echo(law, Echo(0, given_velocity(motion, &spots[last], axis).mean, kicks))
        density += gaussian(velocity_of(&spots[t], axis), law, random)
    return density


cdef inline float *place_of(Spot *spot, int axis) noexcept nogil:
    return &spot.y if axis else &spot.x


cdef double bridge_position(const Motion *motion, Spell *spell, int axis, Random *random) noexcept nogil:
    cdef Spot *spots = spell.spots
    cdef Echo[MAX_GAP + 2] aims  # what the last position says of each spot's
    cdef Belief law
    cdef double density = 0
    cdef int t
    if spell.target != NONE:
        aims[spell.length + 1] = Echo(0, place_of(&spots[spell.length + 1], axis)[0], 0)
        for t in range(spell.length, 0, -1):
            aims[t].mean = aims[t + 1].mean - usual_step(motion, &spots[t], &spots[t + 1], axis)
            aims[t].variance = aims[t + 1].variance + step_variance(motion, spots[t].state, axis)
    for t in range(1, spell.length + 1):
        law.mean = place_of(&spots[t - 1], axis)[0] + usual_step(motion, &spots[t - 1], &spots[t], axis)
        law.variance = step_variance(motion, spots[t - 1].state, axis)
        if spell.target != NONE:
            law = given_echo(law, aims[t])
        density += gaussian(place_of(&spots[t], axis), law, random)
    return density
