"""Chooses the run of spots that a move of pairs.pyx replaces, or gives the chance of having chosen it.

A cheap weight picks among many starts, and a closer look at the one picked spares most of the fits.
"""

from libc.math cimport log, log1p, sqrtf

from pytrack._core.cells cimport inset, may_change, never
from pytrack._core.kernels cimport Moments
from pytrack._core.likelihood cimport cores_of, measure, measure_moments_in
from pytrack._core.motion cimport longest_reach
from pytrack._core.prior cimport TrackPrior
from pytrack._core.psf cimport smallest_radius, width_of
from pytrack._core.random cimport uniform
from pytrack._core.shape_prior cimport elongation_squares
from pytrack._core.spots cimport NONE
from pytrack._core.window cimport neighbour, spot_at, spots_in_box

cdef float CLOSE = 2.5       # widths: two spots this near may pass for one
cdef float JUMP = 1.3        # of the intensity from one frame to the next, as where a pair meets or parts
cdef float LEAP = 1.6        # the same, which flicker seldom gives
cdef float[2] ONWARD = [0.95, 0.5]  # chance that a run goes on, a long and a short one
cdef float RIDER = 0.25      # of a spot's intensity: a dimmer neighbour is suspect even at a distance
cdef float IDLE_WEIGHT = 0.5  # of proposing nothing, against 1 for a likely start of a run
cdef float LEAST_PROMISE = 0.3  # chance that any start is tried; with less, false faint neighbours linger
cdef float RESOLVED = 3.5    # sd of the noise: a pair that differs more from one spot is tried less often

cdef enum:
    MAX_LISTED = 1024


cdef struct Listed:          # the first spots of a kind that a frame of the tile holds
    int count
    int slots[MAX_LISTED]
    float x[MAX_LISTED]
    float y[MAX_LISTED]


cdef struct Lottery:         # among starts, as they come
    bint draws
    int first, second
    float total, chosen      # weights


cdef inline bint takes_part(const Cell *cell, int index) noexcept nogil:
    return index != NONE and spot_at(cell.graph, index).lit and may_change(cell, index)


cdef inline bint is_hidden(const Cell *cell, int index) noexcept nogil:
    return index != NONE and not spot_at(cell.graph, index).lit and may_change(cell, index)


cdef inline bint jumps(const Cell *cell, int index, int other) noexcept nogil:
    """Whether a spot has no neighbour in time, or is much brighter than it."""
    return other == NONE or spot_at(cell.graph, index).intensity > JUMP * spot_at(cell.graph, other).intensity


cdef inline float squared_widths_apart(const Cell *cell, int index, int other) noexcept nogil:
    cdef const Spot *a = spot_at(cell.graph, index)
    cdef const Spot *b = spot_at(cell.graph, other)
    return ((a.x - b.x) ** 2 + (a.y - b.y) ** 2) / width_of(&cell.graph.pixels.psf, a) ** 2


cdef inline bint are_close(const Cell *cell, int index, int other) noexcept nogil:
    return index != NONE and other != NONE and squared_widths_apart(cell, index, other) < CLOSE * CLOSE


cdef inline float brightness_score(const TrackPrior *prior, const Spot *spot) noexcept nogil:
    """In sd of the usual molecules'."""
    return (spot.brightness - prior.usual.mean) / prior.usual.spread.sd


# The weights


cdef inline int spots_with_room(const Cell *cell, int frame) noexcept nogil:
    """Left in the graph's scratch. Few of them may not change, so only the one that is picked is asked."""
    return spots_in_box(
        cell.graph, frame, inset(cell, smallest_radius(&cell.graph.pixels.psf)), cell.graph.order
    )


cdef inline void list_lit(const Cell *cell, int count, int ending, Listed *listed) noexcept nogil:
    """Of the spots in the scratch. `ending` is 0, or the direction in which their tracks must stop."""
    cdef const Spot *spot
    cdef int k, index, found = 0
    for k in range(min(count, <int>MAX_LISTED)):
        index = cell.graph.order[k]
        spot = spot_at(cell.graph, index)
        listed.slots[found], listed.x[found], listed.y[found] = index, spot.x, spot.y
        found += spot.lit & (ending == 0 or neighbour(cell.graph, index, ending) == NONE)
    listed.count = found if count <= MAX_LISTED else 0  # which of them came first is no part of the state


cdef inline int measure_distances(
    const Listed *listed, const Spot *spot, float reach, float *squares
) noexcept nogil:
    """Returns how many are within reach."""
    cdef float x = spot.x, y = spot.y, dx, dy
    cdef int k, count = 0
    for k in range(listed.count):
        dx, dy = listed.x[k] - x, listed.y[k] - y
        squares[k] = dx * dx + dy * dy
        count += squares[k] < reach * reach
    return count


cdef inline void enter(Cell *cell, Lottery *lottery, int first, int second, float weight) noexcept nogil:
    lottery.total += weight
    if lottery.draws and uniform(&cell.random) * lottery.total < weight:
        lottery.first, lottery.second = first, second
    if lottery.first == first and lottery.second == second:
        lottery.chosen = weight


cdef inline float split_weight(const Cell *cell, int index, int direction, const Listed *ends) noexcept nogil:
    """A pair seen as one is bright, wide or long, and starts or brightens a track, or is where one ended."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const Spot *spot = spot_at(cell.graph, index)
    cdef int before = neighbour(cell.graph, index, -direction)
    cdef float bright = min(max(brightness_score(prior, spot) + <float>1.5, <float>0.8), <float>4)
    cdef float looks = bright * bright * <float>(1.0 / 6) * (1 + <float>0.4 * min(spot.blur, 3))
    if spot.brightness > prior.knee:  # no pair of molecules is that bright
        looks = 0.1
    if prior.shape.values > 1:
        looks *= 1 + min(elongation_squares(&prior.shape, spot), <float>24) / 8
    if before != NONE and spot.intensity > LEAP * spot_at(cell.graph, before).intensity:
        return 3 * looks
    cdef float[MAX_LISTED] squares
    if ends.count and measure_distances(
        ends, spot, CLOSE * width_of(&cell.graph.pixels.psf, spot) + longest_reach(&prior.motion) / 2, squares
    ):
        return looks
    return looks * (<float>0.5 if jumps(cell, index, before) else min(<float>0.02 * looks, <float>0.04))


cdef void enter_singles(Cell *cell, Lottery *lottery, Manner manner, int direction) noexcept nogil:
    cdef int k, index, count, frame = manner.begin if direction > 0 else manner.end - 1
    cdef Listed ends
    ends.count = 0
    if cell.begin <= frame - direction < cell.end:
        list_lit(cell, spots_with_room(cell, frame - direction), direction, &ends)
    while manner.begin <= frame < manner.end:
        count = spots_with_room(cell, frame)
        for k in range(count):
            index = cell.graph.order[k]
            if spot_at(cell.graph, index).lit:
                enter(cell, lottery, index, NONE, split_weight(cell, index, direction, &ends))
        list_lit(cell, count, direction, &ends)
        frame += direction


cdef float merge_weight(const Cell *cell, int index, int other, int direction, float apart) noexcept nogil:
    """One spot seen as two has a second track that starts close beside it. `apart` is in squared widths."""
    cdef float weight = 1 / (1 + apart * apart / 10)
    cdef int before = neighbour(cell.graph, other, -direction)
    if spot_at(cell.graph, other).intensity < RIDER * spot_at(cell.graph, index).intensity:
        weight = 2
    if before == NONE:
        return weight
    return weight * (0.03 if are_close(cell, neighbour(cell.graph, index, -direction), before) else 0.1)


cdef float hiding_weight(const Cell *cell, int hidden, int direction) noexcept nogil:
    """A pair seen as one has a second track that goes dark beside it."""
    cdef int before = neighbour(cell.graph, hidden, -direction)
    return 1 if before != NONE and spot_at(cell.graph, before).lit else 0.02


cdef void enter_pairs(Cell *cell, Lottery *lottery, int frame, int direction, bint hides) noexcept nogil:
    """Lit spots with a lit neighbour, or dark ones with one."""
    cdef int k, j, index, other, found, count = spots_with_room(cell, frame)
    cdef const Spot *spot
    cdef float width, reach
    cdef float[MAX_LISTED] squares
    cdef int[MAX_LISTED] near
    cdef Listed lit
    list_lit(cell, count, 0, &lit)
    for k in range(count):
        index = cell.graph.order[k]
        spot = spot_at(cell.graph, index)
        if spot.lit == hides:
            continue
        width, found = width_of(&cell.graph.pixels.psf, spot), 0
        reach = <float>1.5 * CLOSE * width
        if measure_distances(&lit, spot, reach, squares) <= spot.lit:
            continue
        for j in range(lit.count):  # a branch here would be mispredicted too often
            near[found] = j
            found += (squares[j] < reach * reach) & (lit.slots[j] != index)
        for j in near[:found]:
            other = lit.slots[j]
            if hides:
                enter(cell, lottery, other, index, hiding_weight(cell, index, direction))
            else:
                enter(
                    cell, lottery, index, other,
                    merge_weight(cell, index, other, direction, squares[j] / (width * width)),
                )


# The closer look


cdef float split_promise(Cell *cell, const Spot *spot) noexcept nogil:
    """A pair seen as one leaves a residual that would elongate it, unless its shape has taken that up."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef Moments sums
    measure_moments_in(cell.graph.pixels, cores_of(cell.graph.pixels, spot, 1), spot, True, &sums)
    cdef float squares = elongation_squares(&prior.shape, spot) if prior.shape.values > 1 else 0
    cdef int k
    for k in range(4, 6):
        squares += sums.match[k] * sums.match[k] / (sums.energy[k][k] + <float>1e-30)
    return (1 + squares + <float>1.5 * brightness_score(prior, spot)) / 10


cdef float merge_promise(Cell *cell, int index, int other) noexcept nogil:
    cdef const Spot *spot = spot_at(cell.graph, index)
    cdef float light = spot_at(cell.graph, other).intensity
    cdef float score = spot.intensity * light / (spot.intensity + light)
    score *= sqrtf(measure(cell.graph.pixels, spot).energy) * squared_widths_apart(cell, index, other) / 4
    return RESOLVED * RESOLVED / (score * score)


cdef double choose_start(Cell *cell, Group *group, Manner manner, bint draw) noexcept nogil:
    """The group's first spots. Returns the log chance."""
    cdef bint hides = group.lit < group.count
    cdef Lottery lottery = Lottery(draw, NONE, NONE, IDLE_WEIGHT, 0)
    cdef float promise = 1
    cdef int frame
    if not draw:
        lottery.first, lottery.second = group.slots[0][0], group.slots[1][0] if group.count == 2 else NONE
    if group.count == 1:
        enter_singles(cell, &lottery, manner, group.direction)
    else:
        for frame in range(manner.begin, manner.end):
            enter_pairs(cell, &lottery, frame, group.direction, hides)
    if not (lottery.chosen and may_change(cell, lottery.first)):
        return never()
    if group.count == 2 and not may_change(cell, lottery.second):
        return never()
    if group.count == 1:
        promise = split_promise(cell, spot_at(cell.graph, lottery.first))
    elif not hides:
        promise = merge_promise(cell, lottery.first, lottery.second)
    promise = min(promise, <float>1) if promise > LEAST_PROMISE else LEAST_PROMISE
    if draw and not uniform(&cell.random) < promise:
        return never()
    group.slots[0][0], group.slots[1][0] = lottery.first, lottery.second
    return log(promise * lottery.chosen / lottery.total)


cdef double choose_length(Cell *cell, Group *group, Manner manner, bint draw) noexcept nogil:
    """A run goes on while its spots look like a pair. Fills in the slots, and returns the log chance."""
    cdef int[2] following = [NONE, NONE]
    cdef double onward, density = 0
    cdef int s, k = 0
    while True:
        onward = ONWARD[manner.is_short]
        for s in range(group.count):
            following[s] = neighbour(cell.graph, group.slots[s][k], group.direction)
            onward *= takes_part(cell, following[s]) if s < group.lit else is_hidden(cell, following[s])
        if group.count == 1 and jumps(cell, group.slots[0][k], following[0]):
            onward *= 0.2
        elif group.lit == 2 and not are_close(cell, following[0], following[1]):
            onward *= 0.5
        k += 1
        if not (uniform(&cell.random) < onward if draw else k < group.length):
            group.length = k
            return density + log1p(-onward)
        density += log(onward)
        for s in range(group.count):
            group.slots[s][k] = following[s]
