"""Moves of two tracks that lie on each other. docs/moves.md gives the ratios.

The pixels fix a close pair's total light, centroid and spread, but hardly each one's share, or which lies on
which side. Updates of one track at a time can change neither.
"""

from libc.math cimport expf, log, sqrtf

from pytrack._core.cells cimport Batch, Cell, change_spot, fits, may_change
from pytrack._core.growth cimport gather
from pytrack._core.prior cimport TrackPrior, brightness_of, intensity_slope, set_brightness
from pytrack._core.psf cimport width_of
from pytrack._core.random cimport below, normal, uniform
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport MAX_NEIGHBOURS, neighbour, spot_at, spots_near

cdef float CLOSE = 2.0  # widths of the first spot: further apart, each has its own light
cdef float LEAST_STEP = 0.08, LOG_STEP_RANGE = 2.3  # sd of the change in the log ratio of their light
cdef float LONGER = 0.6  # chance that a reflection takes in one more frame


def transfers(Batch batch not None, partitions):
    return batch.propose(transfer, partitions, True)


def reflections(Batch batch not None, partitions):
    return batch.propose(reflection, partitions, True)


cdef bint takes_part(const Cell *cell, int index, int _direction) noexcept nogil:
    if index == NONE:
        return False
    cdef const Spot *spot = spot_at(cell.graph, index)
    return spot.lit and spot.intensity > cell.graph.prior.floor and may_change(cell, index)


cdef inline bint are_close(const Cell *cell, const Spot *a, const Spot *b) noexcept nogil:
    return (a.x - b.x) ** 2 + (a.y - b.y) ** 2 < (CLOSE * width_of(&cell.graph.pixels.psf, a)) ** 2


cdef inline bint is_pair(const Cell *cell, int first, int second) noexcept nogil:
    if not (first != second and takes_part(cell, first, 0) and takes_part(cell, second, 0)):
        return False
    return are_close(cell, spot_at(cell.graph, first), spot_at(cell.graph, second))


cdef int count_pairs(Cell *cell, int frame, int *chosen) noexcept nogil:
    """The frame's ordered pairs. One of them is drawn into `chosen`, unless that is NULL."""
    cdef int near[MAX_NEIGHBOURS]
    cdef int k, j, first, count = 0
    cdef const Spot *spot
    cdef float reach
    for k in range(gather(cell, frame, frame + 1, takes_part, 0)):
        first = cell.graph.order[k]
        spot = spot_at(cell.graph, first)
        reach = CLOSE * width_of(&cell.graph.pixels.psf, spot)
        for j in range(spots_near(cell.graph, frame, spot.x, spot.y, reach, near)):
            if is_pair(cell, first, near[j]):
                count += 1
                if chosen != NULL and below(&cell.random, count) == 0:
                    chosen[0], chosen[1] = first, near[j]
    return count


cdef double reshare(const TrackPrior *prior, Spot *pair, float odds) noexcept nogil:
    """Multiplies the ratio of their light above the floor, keeping its moments. Returns log Jacobian."""
    cdef float[2] old = [pair[0].intensity, pair[1].intensity]
    cdef float[2] excess = [old[0] - prior.floor, old[1] - prior.floor]
    cdef float total = old[0] + old[1], shrink = (excess[0] + excess[1]) / (excess[0] + odds * excess[1])
    cdef float[2] factors = [shrink, shrink * odds]
    cdef float dx = pair[1].x - pair[0].x, dy = pair[1].y - pair[0].y, place
    cdef float x = pair[0].x + old[1] / total * dx, y = pair[0].y + old[1] / total * dy
    cdef double jacobian = 1
    cdef int s
    for s in range(2):
        set_brightness(prior, &pair[s], brightness_of(prior, prior.floor + factors[s] * excess[s]))
        jacobian *= factors[s] * intensity_slope(prior, old[s]) / intensity_slope(prior, pair[s].intensity)
    cdef float spread = old[0] / pair[0].intensity * old[1] / pair[1].intensity
    for s in range(2):
        place = (2 * s - 1) * pair[1 - s].intensity / total * sqrtf(spread)
        pair[s].x, pair[s].y = x + place * dx, y + place * dy
    return log(jacobian * spread)


cdef void reflect(Spot *pair) noexcept nogil:
    """Through their centroid."""
    cdef float share = pair[1].intensity / (pair[0].intensity + pair[1].intensity)
    cdef float x = pair[0].x + share * (pair[1].x - pair[0].x)
    cdef float y = pair[0].y + share * (pair[1].y - pair[0].y)
    cdef int s
    for s in range(2):
        pair[s].x, pair[s].y = 2 * x - pair[s].x, 2 * y - pair[s].y


cdef bint replace_pair(Cell *cell, int *slots, Spot *pair) noexcept nogil:
    """Then moves the slots on by a frame. False if the reverse would not find the same run."""
    cdef int s
    if not (fits(cell, &pair[0]) and fits(cell, &pair[1]) and are_close(cell, &pair[0], &pair[1])):
        return False
    if not min(pair[0].intensity, pair[1].intensity) > cell.graph.prior.floor:  # lost in rounding
        return False
    for s in range(2):
        change_spot(cell, slots[s], &pair[s])
        slots[s] = neighbour(cell.graph, slots[s], 1)
    return True


cdef bint transfer(Cell *cell) noexcept nogil:
    cdef int frame = cell.begin + below(&cell.random, cell.end - cell.begin)
    cdef int slots[2]
    cdef Spot pair[2]
    cell.proposal.forward_choices = count_pairs(cell, frame, slots)
    if not cell.proposal.forward_choices:
        return False
    cdef float step = LEAST_STEP * expf(LOG_STEP_RANGE * uniform(&cell.random))
    cdef float odds = expf(step * normal(&cell.random))
    while is_pair(cell, neighbour(cell.graph, slots[0], -1), neighbour(cell.graph, slots[1], -1)):
        slots[0], slots[1] = neighbour(cell.graph, slots[0], -1), neighbour(cell.graph, slots[1], -1)
    while is_pair(cell, slots[0], slots[1]):
        pair[0], pair[1] = spot_at(cell.graph, slots[0])[0], spot_at(cell.graph, slots[1])[0]
        cell.proposal.log_jacobian += reshare(cell.graph.prior, pair, odds)
        if not replace_pair(cell, slots, pair):
            return False
    cell.proposal.reverse_choices = count_pairs(cell, frame, NULL)
    return cell.proposal.reverse_choices > 0


cdef bint reflection(Cell *cell) noexcept nogil:
    cdef int frame = cell.begin + below(&cell.random, cell.end - cell.begin)
    cdef int slots[2]
    cdef Spot pair[2]
    cell.proposal.forward_choices = count_pairs(cell, frame, slots)
    if not cell.proposal.forward_choices:
        return False
    while True:
        pair[0], pair[1] = spot_at(cell.graph, slots[0])[0], spot_at(cell.graph, slots[1])[0]
        reflect(pair)
        if not replace_pair(cell, slots, pair):
            return False
        if not (is_pair(cell, slots[0], slots[1]) and uniform(&cell.random) < LONGER):
            break
    cell.proposal.reverse_choices = count_pairs(cell, frame, NULL)
    return cell.proposal.reverse_choices > 0
