"""Parts a run of one track into two, or fuses two into one. Each new frame is fitted to the pixels.

Where a pair crosses, the fused form may instead keep the second molecule, dark.
The old spots are taken out first, so both directions fit the same residual. docs/moves.md gives the ratio.
"""

from libc.math cimport M_PI, exp, fabsf, log, log1p, sqrtf

from pytrack._core.cells cimport (
    Batch, Cell, add_spot, fits, link, never, remove_spot, usual_spots, velocities_of,
)
from pytrack._core.growth cimport attach, choose, choose_anchor
from pytrack._core.kernels cimport Moments, likelihood_gain
from pytrack._core.laplace cimport Expectation, Laplace, expect, fit_spots, spot_from_fit, spot_from_prior
from pytrack._core.likelihood cimport Pixels, cores_of, measure, measure_moments_in, paint
from pytrack._core.motion cimport Motion, Walker, clear_velocity, move_on, walk_from
from pytrack._core.normal cimport make_normal
from pytrack._core.pair_choice cimport Group, Manner, choose_length, choose_start
from pytrack._core.prior cimport Markov, TrackPrior, brightness_of, set_brightness, swamps_residual
from pytrack._core.psf cimport Covariance, covariance_of, set_covariance, sharpest_width, width_of
from pytrack._core.random cimport below, categorical, uniform
from pytrack._core.shape_prior cimport log_shape, nearest_level, set_usual_shape
from pytrack._core.spots cimport DORMANT, MAX_LEVELS, NONE, Spot, phase_of, set_phase
from pytrack._core.window cimport neighbour, spot_at

# Shares of the proposals, among lone spots and in a crowd, which comes apart by short runs of fitted pairs.
cdef float[2] SHORT_SHARE = [0.1, 0.6], BLIND_SHARE = [0.45, 0.2]
cdef float CROWD = 0.2       # neighbours within two widths of a spot
cdef float[2] BLIND = [0.3, 0.02]  # chance that a fitted second spot is from the prior: a newborn, another
cdef float CHIP_SD = 1.2     # of the log brightness of a newborn second spot that is not fitted
cdef float START_SPOTS = 40  # among which a run's first is chosen: a whole cell's take long to weigh
cdef int PAIR_STEPS = 6, SINGLE_STEPS = 3
cdef double DETOUR = 14      # nats by which the running log ratio may stray beyond 0 and its final value


def track_splits(Batch batch not None, partitions):
    return batch.propose(split_or_merge, partitions, True)


def crossings(Batch batch not None, partitions):
    return batch.propose(light_or_darken, partitions, True)


# New spots


cdef inline Spot like(const Cell *cell, const Spot *spot, float intensity, float dx, float dy) noexcept nogil:
    cdef const TrackPrior *prior = cell.graph.prior
    cdef Spot made = spot[0]
    made.x, made.y = spot.x + dx, spot.y + dy
    set_brightness(prior, &made, brightness_of(prior, max(intensity, <float>1.2 * prior.floor)))
    clear_velocity(&made)
    return made


cdef Spot as_one(const Cell *cell, const Group *group, int k) noexcept nogil:
    """The light, centroid and spread of the group's frame `k`, with the brighter spot's other values."""
    cdef const Spot *a = &group.spots[0][k]
    cdef const Spot *b = &group.spots[group.lit - 1][k]
    if group.lit == 1:
        return a[0]
    if b.intensity > a.intensity:
        a, b = b, a
    cdef float share = fabsf(b.intensity) / (fabsf(a.intensity) + fabsf(b.intensity) + <float>1e-30)
    cdef float dx = b.x - a.x, dy = b.y - a.y
    cdef Spot whole = like(cell, a, a.intensity + b.intensity, share * dx, share * dy)
    cdef const TrackPrior *prior = cell.graph.prior
    if prior.blur.count == 1:
        return whole
    cdef Covariance own = covariance_of(a), other = covariance_of(b)
    cdef double apart = share * (1 - share) / sharpest_width(&cell.graph.pixels.psf) ** 2
    set_covariance(&whole, Covariance(
        own.xx + share * (other.xx - own.xx) + apart * dx * dx,
        own.xy + share * (other.xy - own.xy) + apart * dx * dy,
        own.yy + share * (other.yy - own.yy) + apart * dy * dy,
    ))
    if prior.shape.values == 1:
        whole.stretch = whole.shear = 0
    whole.blur = nearest_level(&whole, prior.blur.count)
    return whole


cdef void part(Cell *cell, const Spot *whole, const Walker **walkers, Spot *pair) noexcept nogil:
    """Two spots to start a fit from: along the whole's long axis if it has one, else as their tracks lie."""
    cdef const Spot *first = whole if walkers[0] == NULL else &walkers[0].spot
    cdef const Spot *second = whole if walkers[1] == NULL else &walkers[1].spot
    cdef float dx = second.x - first.x, dy = second.y - first.y, share = 0.5
    cdef Moments sums
    measure_moments_in(cell.graph.pixels, cores_of(cell.graph.pixels, whole, 1), whole, True, &sums)
    cdef float information = fabsf(whole.intensity) * (sums.energy[4][4] + sums.energy[5][5]) / 2
    information += <float>1e-30
    cdef float stretch = whole.stretch - cell.graph.prior.shape.mean_stretch
    cdef float shear = whole.shear - cell.graph.prior.shape.mean_shear
    stretch += (sums.match[4] - whole.intensity * sums.energy[0][4]) / information
    shear += (sums.match[5] - whole.intensity * sums.energy[0][5]) / information
    cdef float elongation = sqrtf(stretch * stretch + shear * shear) + <float>1e-9
    cdef float length = width_of(&cell.graph.pixels.psf, whole) * min(sqrtf(6 * elongation), <float>2.5)
    cdef float along_x = length * sqrtf(max(1 + stretch / elongation, <float>0) / 2)
    cdef float along_y = length * sqrtf(max(1 - stretch / elongation, <float>0) / 2)
    along_y *= 1 if shear > 0 else -1
    if first == second or elongation * elongation * information * fabsf(whole.intensity) > 6:
        dx, dy = (along_x, along_y) if along_x * dx + along_y * dy >= 0 else (-along_x, -along_y)
    if first != second:
        share = second.intensity if walkers[1] != NULL else whole.intensity - first.intensity
        share /= first.intensity + share if walkers[0] != NULL else whole.intensity
        share = min(share, <float>0.9) if share > 0.1 else 0.1
    pair[0] = like(cell, whole, (1 - share) * whole.intensity, -share * dx, -share * dy)
    pair[1] = like(cell, whole, share * whole.intensity, (1 - share) * dx, (1 - share) * dy)


cdef double new_state(Cell *cell, const Walker *walker, Spot *spot, bint draw) noexcept nogil:
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const float *chances = &prior.state.start[0]
    if walker != NULL:
        chances = prior.state.step[walker.spot.state]
    if draw:
        spot.state = categorical(&cell.random, chances, prior.state.count)
    return log(chances[spot.state])


cdef double new_level(Cell *cell, const Walker *walker, Spot *spot, bint draw) noexcept nogil:
    """By its odds given the spot's shape."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const float *log_chances = &prior.blur.log_start[0]
    if walker != NULL:
        log_chances = prior.blur.log_step[walker.spot.blur]
    cdef int[MAX_LEVELS] levels
    cdef float[MAX_LEVELS] log_weights
    cdef int k, level = spot.blur
    for k in range(prior.blur.count):
        levels[k] = spot.blur = k
        log_weights[k] = log_chances[k] + log_shape(&prior.shape, spot)
    cdef double density = choose(cell, levels, log_weights, prior.blur.count, &level, draw)
    spot.blur = level
    return density


cdef double new_second(
    Cell *cell, const Laplace *fit, const Expectation *expected, bint is_newborn, Spot *spot, bint draw
) noexcept nogil:
    """Now and then from the prior, so that a pair that the fit would miss can still be merged."""
    cdef double blind = BLIND[not is_newborn]
    cdef Spot trial = fit.spots[1]
    if draw and uniform(&cell.random) < blind:
        spot_from_prior(cell, expected, &trial, True)
        spot[0] = trial
    elif draw:
        spot_from_fit(cell, fit, 1, spot, True)
    trial = spot[0]
    trial.blur = fit.spots[1].blur
    cdef double from_prior = log(blind) + spot_from_prior(cell, expected, &trial, False)
    cdef double from_fit = log1p(-blind) + spot_from_fit(cell, fit, 1, spot, False)
    return max(from_prior, from_fit) + log1p(exp(min(from_prior - from_fit, from_fit - from_prior)))


cdef double blind_second(
    Cell *cell, Laplace *fit, const Expectation *expected, Spot *spot, bint draw
) noexcept nogil:
    """The fit's first spot comes as the whole, and leaves as the rest of its light."""
    cdef int level = fit.spots[1].blur
    if not draw:
        fit.spots[1], fit.spots[1].blur = spot[0], level
    cdef double density = spot_from_prior(cell, expected, &fit.spots[1], draw)
    if draw:
        spot[0] = fit.spots[1]
    cdef Spot *whole = fit.spots
    cdef float rest = max(whole.intensity - spot.intensity, <float>0.2 * whole.intensity)
    cdef float push = spot.intensity / rest if rest > 0 else 0
    whole[0] = like(cell, whole, rest, push * (whole.x - spot.x), push * (whole.y - spot.y))
    return density


cdef double new_hidden(Cell *cell, Group *group, int k, const Spot *whole, bint draw) noexcept nogil:
    """The dark spot of frame `k`, by the prior. A spell keeps its phase."""
    cdef const Walker *walker = group.known[1]
    cdef Spot *spot = &group.spots[1][k]
    if walker == NULL:
        return never()
    if draw:
        spot[0] = like(cell, whole, whole.intensity, 0, 0)
        set_phase(spot, DORMANT * below(&cell.random, 2) if walker.spot.lit else phase_of(&walker.spot))
    cdef double density = new_state(cell, walker, spot, draw) - log(2) * walker.spot.lit
    cdef Expectation expected = expect(cell, walker, spot)
    cdef const Markov *levels = &cell.graph.prior.blur
    if draw:
        spot.blur = categorical(&cell.random, levels.step[walker.spot.blur], levels.count)
    density += levels.log_step[walker.spot.blur][spot.blur] + spot_from_prior(cell, &expected, spot, draw)
    return density if fits(cell, spot) else never()


cdef double new_frame(
    Cell *cell, Group *group, int k, const Spot *whole, Expectation *expected, Manner manner, bint draw
) noexcept nogil:
    """The second spot by its marginal law under a joint fit, and then the first given the second."""
    cdef const Walker **walkers = group.known
    cdef Expectation chip
    cdef Laplace fit
    cdef double density = 0
    cdef int s
    if not fits(cell, whole):
        return never()
    fit.spots[0] = like(cell, whole, whole.intensity, 0, 0)
    fit.spots[1] = like(cell, whole, whole.intensity / 2, 0, 0)
    if group.lit == 2 and not manner.is_blind:
        part(cell, whole, walkers, fit.spots)
    for s in range(group.lit):
        density += new_state(cell, walkers[s], &group.spots[s][k], draw)
        fit.spots[s].state = group.spots[s][k].state
        if walkers[s] == NULL or group.lit == 1:
            fit.spots[s].blur = max(whole.blur - manner.narrowing * (group.lit - 1), 0)
        else:
            fit.spots[s].blur = walkers[s].spot.blur
        if group.lit == 2:
            set_usual_shape(&cell.graph.prior.shape, &fit.spots[s])
        expected[s] = expect(cell, walkers[s], &fit.spots[s])
    if group.lit == 2 and manner.is_blind:
        chip = expected[1]
        if walkers[1] == NULL and cell.graph.prior.is_positive:
            # The law of births would cancel in the ratio, and a far too dim chip would never be merged.
            chip.mean[0] = fit.spots[1].brightness - CHIP_SD / 2
            chip.spread[0] = make_normal(CHIP_SD * CHIP_SD)
        density += blind_second(cell, &fit, &chip, &group.spots[1][k], draw)
    elif group.lit == 2:
        if not fit_spots(cell, &fit, expected, 2, 2, PAIR_STEPS):
            return never()
        density += new_second(cell, &fit, &expected[1], walkers[1] == NULL, &group.spots[1][k], draw)
        fit.spots[1] = group.spots[1][k]
    if not fit_spots(cell, &fit, expected, group.lit, 1, SINGLE_STEPS):
        return never()
    density += spot_from_fit(cell, &fit, 0, &group.spots[0][k], draw)
    for s in range(group.lit):
        density += new_level(cell, walkers[s], &group.spots[s][k], draw)
    return density if fits(cell, &group.spots[0][k]) else never()


cdef double log_frame(Cell *cell, Group *group, int k, const Expectation *expected) noexcept nogil:
    """The posterior of the group's spots in one frame, leaving out births, deaths and labels."""
    cdef Pixels *pixels = cell.graph.pixels
    cdef Spot *last = &group.spots[group.lit - 1][k]
    cdef Spot *first = &group.spots[0][k]
    cdef double total = spot_from_prior(cell, expected, first, False)
    if group.lit == 1 or swamps_residual(cell.graph.prior, first):
        return total + likelihood_gain(measure(pixels, first), first.intensity)
    total += likelihood_gain(paint(pixels, first, first.intensity), first.intensity)
    total += likelihood_gain(measure(pixels, last), last.intensity)
    paint(pixels, first, -first.intensity)
    return total + spot_from_prior(cell, &expected[1], last, False)


cdef void begin_group(Cell *cell, Group *group, const Group *other, bint draw) noexcept nogil:
    """Chooses its anchors, in place of the other's."""
    cdef Spot whole = as_one(cell, other, 0)
    cdef int s
    group.log_density = group.log_worth = 0
    for s in range(group.count):
        group.log_density += choose_anchor(
            cell, &whole, group.direction, group.anchors[0] if s else NONE, &group.anchors[s], draw
        )
        group.known[s] = NULL
        if group.anchors[s] != NONE:
            group.known[s] = &group.walkers[s]
            group.walkers[s] = walk_from(
                &cell.graph.prior.motion, spot_at(cell.graph, group.anchors[s]), group.direction, True
            )


cdef bint grow_group(
    Cell *cell, Group *group, const Group *other, int k, Manner manner, bint draw
) noexcept nogil:
    """By its frame `k`. Neither group's is in the graph. False if that cannot be proposed."""
    cdef const Motion *motion = &cell.graph.prior.motion
    cdef Expectation expected[2]
    cdef Spot whole = as_one(cell, other, k)
    cdef int s
    if k == 0:
        begin_group(cell, group, other, draw)
    if not group.log_density > never():
        return False
    cdef double density = new_frame(cell, group, k, &whole, expected, manner, draw)
    if not density > never():
        return False
    group.log_density += density
    group.log_worth += log_frame(cell, group, k, expected) - density
    if group.lit < group.count:
        group.log_density += new_hidden(cell, group, k, &whole, draw)
        if not group.log_density > never():
            return False
    for s in range(group.count):
        if group.known[s] == NULL:
            group.walkers[s] = walk_from(motion, &group.spots[s][k], group.direction, False)
            group.known[s] = &group.walkers[s]
        else:
            move_on(motion, &group.walkers[s], &group.spots[s][k])
    return True


# The graph


cdef double group_velocities(Cell *cell, const Group *group, int s, bint draw) noexcept nogil:
    cdef int k
    cdef int *in_time = group.slots[s] + group.length
    for k in range(group.length):
        in_time[k] = group.slots[s][k if group.direction > 0 else group.length - 1 - k]
    return velocities_of(cell, in_time, group.length, draw)


cdef double cut_loose(Cell *cell, Group *group) noexcept nogil:
    """Returns the log density of the links and velocities that `put_in` would draw."""
    cdef double density = 0
    cdef int s
    for s in range(group.count - 1, -1, -1):
        group.anchors[s] = neighbour(cell.graph, group.slots[s][0], -group.direction)
        density += attach(cell, group.slots[s][group.length - 1], group.direction, False)
        density += group_velocities(cell, group, s, False)
    return density


cdef void take_out(Cell *cell, Group *group, int k) noexcept nogil:
    """Frame by frame, since most proposals fail in their first few."""
    cdef int s
    for s in range(group.count):
        group.spots[s][k] = spot_at(cell.graph, group.slots[s][k])[0]
        remove_spot(cell, group.slots[s][k])


cdef double put_in(Cell *cell, Group *group) noexcept nogil:
    cdef double density = 0
    cdef int s, k
    for s in range(group.count):
        for k in range(group.length):
            group.slots[s][k] = add_spot(cell, &group.spots[s][k])
            link(cell, group.slots[s][k - 1] if k else group.anchors[s], group.slots[s][k], group.direction)
    for s in range(group.count):
        density += group_velocities(cell, group, s, True)
        density += attach(cell, group.slots[s][group.length - 1], group.direction, True)
    return density


cdef inline bint draw_manner(Cell *cell, const float *shares) noexcept nogil:
    cdef float neighbours = cell.density * 4 * M_PI * sharpest_width(&cell.graph.pixels.psf) ** 2
    return uniform(&cell.random) < shares[0] + (shares[1] - shares[0]) * min(neighbours / CROWD, <float>1)


cdef bint split_or_merge(Cell *cell) noexcept nogil:
    return replace_group(cell, False)


cdef bint light_or_darken(Cell *cell) noexcept nogil:
    return replace_group(cell, True)


cdef bint replace_group(Cell *cell, bint keeps_both) noexcept nogil:
    cdef Group old, new
    cdef int s, k, depth = cell.end - cell.begin
    cdef int frames = <int>min(1 + START_SPOTS / (usual_spots(cell) + <float>1e-3), <float>8)
    cdef int begin = cell.begin + below(&cell.random, depth + frames - 1) + 1 - frames
    cdef Manner manner = Manner(max(begin, cell.begin), min(begin + frames, cell.end), 0, 0, 0)
    manner.is_blind = draw_manner(cell, BLIND_SHARE)
    manner.is_short = draw_manner(cell, SHORT_SHARE)
    manner.narrowing = below(&cell.random, min(cell.graph.prior.blur.count, 3))
    old.lit, old.direction = 1 + below(&cell.random, 2), 2 * below(&cell.random, 2) - 1
    new.lit, new.direction = 3 - old.lit, old.direction
    old.count, new.count = 2 if keeps_both else old.lit, 2 if keeps_both else new.lit
    for s in range(2):
        old.slots[s], new.slots[s] = cell.run + 2 * s * depth, cell.run + 2 * (2 + s) * depth
        old.spots[s], new.spots[s] = cell.path + s * depth, cell.path + (2 + s) * depth
    cdef double there = choose_start(cell, &old, manner, True)
    if there == never():
        return False
    cell.is_begun = True
    there += choose_length(cell, &old, manner, True)
    new.length = old.length
    cdef double back = cut_loose(cell, &old)
    cdef double lowest = 0, highest = 0, ratio
    if not back > never():
        return False
    for k in range(old.length):
        take_out(cell, &old, k)
        if not grow_group(cell, &new, &old, k, manner, True):
            return False
        if not grow_group(cell, &old, &new, k, manner, False):
            return False
        ratio = new.log_worth - old.log_worth
        lowest, highest = min(lowest, ratio), max(highest, ratio)
        if lowest < cell.proposal.log_uniform - DETOUR:  # it is either barred below, or rejected
            return False
    there += new.log_density + put_in(cell, &new)
    back += old.log_density + choose_length(cell, &new, manner, False)
    if cell.proposal.log_likelihood + cell.proposal.log_prior + back - there < cell.proposal.log_uniform:
        return False  # the chance of its start, which is slow to find, can only lower that
    back += choose_start(cell, &new, manner, False)
    # The reverse move has the opposite ratios, so both or neither are barred.
    ratio = cell.proposal.log_likelihood + cell.proposal.log_prior + back - there
    if lowest < min(ratio, 0.0) - DETOUR or highest > max(ratio, 0.0) + DETOUR:
        return False
    cell.proposal.sign = new.lit - old.lit
    cell.proposal.log_forward, cell.proposal.log_reverse = (there, back) if old.lit == 1 else (back, there)
    return True
