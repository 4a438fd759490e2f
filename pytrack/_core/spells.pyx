"""Draws the spots of a dark spell, or gives the density of having drawn them."""

from libc.math cimport log, logf

from pytrack._core.motion cimport (
    Echo, Motion, Passage, Belief, given_echo, given_velocity, is_directed, passage_between, step_variance,
    usual_step, velocity_of,
)
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.prior cimport Markov, expected_brightness, memory_at, set_brightness
from pytrack._core.random cimport categorical, normal
from pytrack._core.shape_prior cimport new_shape
from pytrack._core.spots cimport DARK, DORMANT, LIT, MAX_LEVELS, NONE, PHASES, phase_of, set_phase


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
    density += bridge_motion(prior, spell, random)
    density += bridge_labels(&prior.blur, spell, True, random)
    density += bridge_brightness(prior, spell, random)
    for k in range(2):
        density += bridge_position(&prior.motion, spell, k, random)
    for k in range(1, (spell.length + 1) * (random != NULL)):
        new_shape(&prior.shape, &spell.spots[k], random, True)
    return density


cdef double bridge_motion(const TrackPrior *prior, Spell *spell, Random *random) noexcept nogil:
    """The same for their states and velocities alone."""
    cdef double density = bridge_labels(&prior.state, spell, False, random)
    cdef int axis
    for axis in range(2):
        density += bridge_velocity(&prior.motion, spell, axis, random)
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
