"""Matches each draw's spots one to one with running centres, and counts the links between centres."""

import numpy as np

from libc.stdint cimport int32_t

from pytrack._core.motion cimport velocity_of
from pytrack._core.spots cimport MAX_STATES, NONE, Spot

cdef enum:
    LINK_SLOTS = 4           # rival successors counted per centre
    GRID_SHIFT = 3           # buckets of 8 px

cdef float GATE_WIDTHS = 1.6   # a spot further than this from every free centre opens a new one
cdef float MIN_GATE = 2      # px


cdef struct Centre:
    int32_t frame, count
    float x, y               # running means
    float x_squares, y_squares  # sums of squared deviations
    float x_variance, y_variance  # running means of what the draws add to that
    float last_x, last_y
    float jump_squares       # between successive draws: measures their autocorrelation
    float intensity, width, stretch, shear  # running means
    float velocity[2]        # the same, with zero for each diffusive draw
    int32_t states[MAX_STATES]
    int32_t successors[LINK_SLOTS]
    int32_t links[LINK_SLOTS]


CENTRE = np.dtype(
    [("frame", "i4"), ("count", "i4")]
    + [(name, "f4") for name in ("x", "y", "x_squares", "y_squares", "x_variance", "y_variance")]
    + [(name, "f4") for name in ("last_x", "last_y", "jump_squares")]
    + [(name, "f4") for name in ("intensity", "width", "stretch", "shear")]
    + [("velocity", "f4", 2), ("states", "i4", MAX_STATES)]
    + [("successors", "i4", LINK_SLOTS), ("links", "i4", LINK_SLOTS)]
)


cdef struct Matching:
    const Spot *spots
    const float *smoothed    # per spot: its shift in x and y, and two variances
    float gate               # px
    Centre *centres
    int *matches             # per spot: its centre
    int *siblings            # per centre: the next in its frame, then in its bucket
    int *holders             # per centre: its spot
    float *costs             # per centre: the cost of its spot
    int *buckets
    int rows, columns


def record_draw(
    Centre[::1] centres, int count, const Spot[::1] spots, const float[:, :, ::1] smoothed,
    const float[::1] widths, float psf_sigma, const int32_t[::1] state_ranks, tuple shape, int draws,
):
    """Add one draw to the first `count` centres; the array must have room for a new one per spot.

    The spots are shifted as `smoother.smooth` says in `smoothed`. They join `draws` earlier ones. Returns
    the new count.
    """
    if centres.shape[0] < count + spots.shape[0]:
        raise ValueError("no room for new centres")
    if not smoothed.shape[0] == widths.shape[0] == spots.shape[0]:
        raise ValueError("need a shift and a width for each spot")
    if spots.shape[0] == 0:
        return count
    cdef int rows = (shape[1] >> GRID_SHIFT) + 1, columns = (shape[2] >> GRID_SHIFT) + 1
    cdef int[::1] matches = np.full(spots.shape[0], NONE, np.intc)
    cdef int[::1] by_frame = np.full(shape[0], NONE, np.intc)
    cdef int[::1] siblings = np.empty(count + 1, np.intc), holders = np.full(count + 1, NONE, np.intc)
    cdef int[::1] buckets = np.empty(rows * columns, np.intc)
    cdef float[::1] costs = np.empty(count + 1, np.float32)
    cdef Matching matching = Matching(
        &spots[0], &smoothed[0, 0, 0], max(GATE_WIDTHS * psf_sigma, MIN_GATE), &centres[0], &matches[0],
        &siblings[0], &holders[0], &costs[0], &buckets[0], rows, columns,
    )
    cdef int k, later, suitor, first, stop = 0
    cdef Spot spot
    with nogil:
        for k in range(count):
            siblings[k], by_frame[centres[k].frame] = by_frame[centres[k].frame], k
        while stop < spots.shape[0]:
            first = stop
            fill_grid(&matching, by_frame[spots[first].frame])
            while stop < spots.shape[0] and spots[stop].frame == spots[first].frame:
                suitor = stop if spots[stop].lit else NONE
                while suitor != NONE:
                    suitor = claim(&matching, suitor)
                stop += 1
            for k in range(first, stop):
                if spots[k].lit:
                    spot = shifted(&matching, k)
                    if matches[k] == NONE:
                        matches[k] = count
                        open_centre(&centres[count], &spot)
                        count += 1
                    note_variances(&centres[matches[k]], &spot, &smoothed[k, 0, 0])
                    absorb(&centres[matches[k]], &spot, widths[k], state_ranks[spot.state])
        for k in range(spots.shape[0]):
            later = spots[k].next if spots[k].lit else NONE
            while later != NONE:  # past any spot that the table, as it stands, would leave out
                if spots[later].lit:
                    count_link(&centres[matches[k]], matches[later])
                    if 2 * centres[matches[later]].count > draws + 1:
                        break
                later = spots[later].next
    return count


cdef inline Spot shifted(const Matching *matching, Py_ssize_t index) noexcept nogil:
    """At its conditional mean."""
    cdef Spot spot = matching.spots[index]
    spot.x += matching.smoothed[4 * index]
    spot.y += matching.smoothed[4 * index + 1]
    return spot


cdef inline int line_of(float position, int count) noexcept nogil:
    return min(<int>min(max(position, <float>0), <float>1e6) >> GRID_SHIFT, count - 1)


cdef void fill_grid(Matching *matching, int index) noexcept nogil:
    cdef int k, following
    cdef const Centre *centre
    for k in range(matching.rows * matching.columns):
        matching.buckets[k] = NONE
    while index != NONE:
        centre, following = &matching.centres[index], matching.siblings[index]
        k = line_of(centre.y, matching.rows) * matching.columns + line_of(centre.x, matching.columns)
        matching.siblings[index], matching.buckets[k] = matching.buckets[k], index
        index = following


cdef int claim(Matching *matching, int suitor) noexcept nogil:
    """The spot takes the likeliest centre that no spot fits better. Returns the spot that it displaces."""
    cdef Spot spot = shifted(matching, suitor)
    cdef float gate = matching.gate
    cdef float distance, variance, cost, least = 1e30
    cdef int row, column, index, best = NONE
    cdef int left = line_of(spot.x - gate, matching.columns), right = line_of(spot.x + gate, matching.columns)
    cdef const Centre *centre
    for row in range(line_of(spot.y - gate, matching.rows), line_of(spot.y + gate, matching.rows) + 1):
        for column in range(left, right + 1):
            index = matching.buckets[row * matching.columns + column]
            while index != NONE:
                centre = &matching.centres[index]
                distance = (spot.x - centre.x) ** 2 + (spot.y - centre.y) ** 2
                if distance < gate * gate:
                    # Heavy tails, so that a centre keeps its outlying draws instead of feeding a rival.
                    variance = (centre.x_squares + centre.y_squares + gate * gate / 4) / (2 * centre.count)
                    cost = 1 + distance / (4 * variance)
                    cost = cost * cost * cost * variance / centre.count
                    if cost < least and (matching.holders[index] == NONE or cost < matching.costs[index]):
                        least, best = cost, index
                index = matching.siblings[index]
    matching.matches[suitor] = best
    if best == NONE:
        return NONE
    suitor, matching.holders[best], matching.costs[best] = matching.holders[best], suitor, least
    return suitor


cdef inline void open_centre(Centre *centre, const Spot *spot) noexcept nogil:
    centre[0] = Centre(
        spot.frame, 0, spot.x, spot.y, 0, 0, 0, 0, spot.x, spot.y, 0, 0, 0, 0, 0,
        [0, 0], [0, 0, 0], [NONE, NONE, NONE, NONE], [0, 0, 0, 0],
    )


cdef inline void note_variances(Centre *centre, const Spot *spot, const float *smoothed) noexcept nogil:
    """By Stein's identity, a draw's variance is the smoother's plus its covariance with the shifted place."""
    cdef float share = <float>1 / (centre.count + 1)
    centre.x_variance += share * (smoothed[2] - smoothed[0] * (spot.x - centre.x) - centre.x_variance)
    centre.y_variance += share * (smoothed[3] - smoothed[1] * (spot.y - centre.y) - centre.y_variance)


cdef inline void absorb(Centre *centre, const Spot *spot, float width, int state) noexcept nogil:
    """Welford's update."""
    cdef float dx = spot.x - centre.x, dy = spot.y - centre.y
    cdef int axis
    centre.count += 1
    cdef float share = <float>1 / centre.count
    centre.x += share * dx
    centre.y += share * dy
    centre.x_squares += (1 - share) * dx * dx
    centre.y_squares += (1 - share) * dy * dy
    centre.jump_squares += (spot.x - centre.last_x) ** 2 + (spot.y - centre.last_y) ** 2
    centre.last_x, centre.last_y = spot.x, spot.y
    centre.intensity += share * (spot.intensity - centre.intensity)
    centre.width += share * (width - centre.width)
    centre.stretch += share * (spot.stretch - centre.stretch)
    centre.shear += share * (spot.shear - centre.shear)
    for axis in range(2):
        centre.velocity[axis] += share * (velocity_of(<Spot *>spot, axis)[0] - centre.velocity[axis])
    centre.states[state] += 1


cdef inline void count_link(Centre *centre, int successor) noexcept nogil:
    """A successor that has no slot takes that of the rarest."""
    cdef int k, rarest = 0
    for k in range(LINK_SLOTS):
        if centre.successors[k] == successor:
            centre.links[k] += 1
            return
        if centre.links[k] < centre.links[rarest]:
            rarest = k
    centre.successors[rarest], centre.links[rarest] = successor, 1
