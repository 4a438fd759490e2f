"""Two tracks that are never lit together become one, or one is dealt out to two. docs/moves.md has the ratio.

Each part of a still molecule's track settles on a place of its own, many steps from the other's. No link
can join them until one of them moves as a whole.
"""

from libc.math cimport log

from pytrack._core.cells cimport (
    Batch, Cell, add_spot, change_spot, fits, link, may_change, remove_spot, unlink,
)
from pytrack._core.growth cimport gather
from pytrack._core.motion cimport Disc, disc_after_gap
from pytrack._core.normal cimport Normal, log_normal, make_normal
from pytrack._core.psf cimport sharpest_width
from pytrack._core.random cimport below, normal, uniform
from pytrack._core.shape_prior cimport log_shape
from pytrack._core.spells cimport MAX_GAP, Spell, fill_spell
from pytrack._core.spots cimport LIT, NONE, Spot
from pytrack._core.window cimport MAX_NEIGHBOURS, neighbour, spot_at, spots_near

cdef enum:
    MAX_PIECES = 8
    BARRED = -2               # in place of a spot that the cell may not change, or cannot reach

cdef float REACH = 1.5, SCATTER = 0.4  # widths: of a splice, and the sd of a cut's offset
cdef float CUT_SHARE = 0.1    # of the proposals: a cut is dear, and seldom succeeds
cdef float GOES_ON = 0.5      # the chance that a cut deals out one more piece
cdef float ENDS = 0.2         # and that such a piece ends at each lit spot


# In the order of time. One track has the even pieces and the other the odd ones, unless they are spliced.
cdef struct Pieces:
    int count
    int first[MAX_PIECES]     # lit spots; the first piece has no such start, and the last no such end
    int last[MAX_PIECES]


def splices(Batch batch not None, partitions):
    return batch.propose(splice_or_cut, partitions, True)


cdef bint begins_piece(const Cell *cell, int index, int is_spliced) noexcept nogil:
    cdef const Spot *spot = spot_at(cell.graph, index)
    return spot.lit and (neighbour(cell.graph, index, -1) != NONE) == is_spliced and may_change(cell, index)


cdef int lit_neighbour(const Cell *cell, int index, int direction) noexcept nogil:
    """Past any dark spell. NONE if the track ends at once."""
    cdef int step
    for step in range(MAX_GAP + 1):
        index = neighbour(cell.graph, index, direction)
        if index == NONE:
            return BARRED if step else NONE
        if not may_change(cell, index):
            break
        if spot_at(cell.graph, index).lit:
            return index
    return BARRED


cdef inline int frame_of(const Cell *cell, int index) noexcept nogil:
    return spot_at(cell.graph, index).frame


cdef int count_ends(Cell *cell, int start, int *chosen, bint draw) noexcept nogil:
    """The lit spots near a track's start that no lit spot follows at once. 0 if `chosen` is not one."""
    cdef const Spot *spot = spot_at(cell.graph, start)
    cdef int near[MAX_NEIGHBOURS]
    cdef int frame, k, following, count = 0
    cdef float reach = REACH * sharpest_width(&cell.graph.pixels.psf)
    cdef bint is_found = draw
    for frame in range(max(cell.begin, spot.frame - MAX_GAP - 1), spot.frame):
        for k in range(spots_near(cell.graph, frame, spot.x, spot.y, reach, near)):
            if not (spot_at(cell.graph, near[k]).lit and may_change(cell, near[k])):
                continue
            following = neighbour(cell.graph, near[k], 1)
            if following == NONE or not spot_at(cell.graph, following).lit:
                count += 1
                if draw and below(&cell.random, count) == 0:
                    chosen[0] = near[k]
                is_found |= near[k] == chosen[0]
    return count * is_found


cdef bint interleave(const Cell *cell, Pieces *pieces) noexcept nogil:
    """Reads the further pieces off two tracks."""
    cdef int index = pieces.first[1], other = lit_neighbour(cell, pieces.last[0], 1), following
    while other != NONE:
        if other == BARRED or frame_of(cell, other) <= frame_of(cell, index):
            return False
        following = lit_neighbour(cell, index, 1)
        if following == BARRED:
            return False
        if following == NONE or frame_of(cell, following) >= frame_of(cell, other):
            if pieces.count == MAX_PIECES:
                return False
            pieces.last[pieces.count - 1], pieces.first[pieces.count] = index, other
            pieces.count += 1
            following, other = other, following
        index = following
    return True


cdef bint deal(Cell *cell, Pieces *pieces) noexcept nogil:
    """Draws the further pieces along one track."""
    cdef int index = pieces.first[1], last = NONE
    while uniform(&cell.random) < GOES_ON:
        while index >= 0:
            last, index = index, lit_neighbour(cell, index, 1)
            if uniform(&cell.random) < ENDS:
                break
        if index < 0 or pieces.count == MAX_PIECES:
            return False
        pieces.last[pieces.count - 1], pieces.first[pieces.count] = last, index
        pieces.count += 1
    return True


cdef double log_deal(const Cell *cell, const Pieces *pieces) noexcept nogil:
    cdef double density = log(1 - GOES_ON)
    cdef int k, index
    for k in range(1, pieces.count - 1):
        density += log(GOES_ON * ENDS)
        index = pieces.first[k]
        while index != pieces.last[k]:
            index = neighbour(cell.graph, index, 1)
            density += log(1 - ENDS) * spot_at(cell.graph, index).lit
    return density


cdef double log_spell(Cell *cell, Spell *spell, int last, int first, bint draw) noexcept nogil:
    """The density of the dark spots between two pieces, which are drawn first if asked."""
    spell.spots[0], spell.target = spot_at(cell.graph, last)[0], first
    spell.spots[spell.length + 1] = spot_at(cell.graph, first)[0]
    cdef double density = fill_spell(cell.graph.prior, spell, &cell.random if draw else NULL)
    cdef int k
    for k in range(1, spell.length + 1):
        density += log_shape(&cell.graph.prior.shape, &spell.spots[k])
    return density


cdef void part(Cell *cell, const Pieces *pieces, int stride, double *density) noexcept nogil:
    """Takes out what joins each piece to the one `stride` later."""
    cdef Spell spell
    cdef int k, index
    for k in range(pieces.count - stride):
        spell.length, index = 0, neighbour(cell.graph, pieces.last[k], 1)
        unlink(cell, pieces.last[k], 1)
        while index != pieces.first[k + stride]:
            spell.length += 1
            spell.spots[spell.length] = spot_at(cell.graph, index)[0]
            remove_spot(cell, index)
            index = spell.spots[spell.length].next
        density[0] += log_spell(cell, &spell, pieces.last[k], index, False)


cdef bint bridge(Cell *cell, const Pieces *pieces, int stride, double *density) noexcept nogil:
    """Joins each piece to the one `stride` later."""
    cdef Spell spell
    cdef int k, t, index, added
    cdef bint blinks = cell.graph.prior.phase.step[<int>LIT][<int>LIT] < 1
    for k in range(pieces.count - stride):
        index = pieces.last[k]
        spell.length = frame_of(cell, pieces.first[k + stride]) - frame_of(cell, index) - 1
        if spell.length > blinks * MAX_GAP:
            return False
        density[0] += log_spell(cell, &spell, index, pieces.first[k + stride], True)
        for t in range(1, spell.length + 1):
            if not fits(cell, &spell.spots[t]):
                return False
            added = add_spot(cell, &spell.spots[t])
            link(cell, index, added, 1)
            index = added
        link(cell, index, pieces.first[k + stride], 1)
    return True


cdef bint shift(Cell *cell, const Pieces *pieces, int parity, float dx, float dy) noexcept nogil:
    """Moves the even or the odd pieces, which have been parted."""
    cdef Spot spot
    cdef int k, index, direction
    for k in range(parity, pieces.count, 2):
        index, direction = (pieces.first[k], 1) if k else (pieces.last[0], -1)
        while index != NONE:
            spot = spot_at(cell.graph, index)[0]
            spot.x, spot.y = spot.x + dx, spot.y + dy
            if not (may_change(cell, index) and fits(cell, &spot)):
                return False
            change_spot(cell, index, &spot)
            index = neighbour(cell.graph, index, direction)
    return True


cdef bint realign(Cell *cell, const Pieces *pieces, bint cuts, double **densities) noexcept nogil:
    """Draws the step from the first piece to the second anew, and moves one track or the other to suit."""
    cdef const Spot *end = spot_at(cell.graph, pieces.last[0])
    cdef const Spot *start = spot_at(cell.graph, pieces.first[1])
    cdef Disc disc = Disc(end.x, end.y, 0)
    cdef int step, parity = below(&cell.random, 2)
    for step in range(start.frame - end.frame):
        disc = disc_after_gap(&cell.graph.prior.motion, end, disc, step + 1)
    cdef float scatter = SCATTER * sharpest_width(&cell.graph.pixels.psf)
    cdef Normal[2] laws = [make_normal(disc.radius ** 2), make_normal(scatter ** 2)]
    cdef float[2] x = [disc.x, end.x]
    cdef float[2] y = [disc.y, end.y]
    cdef float dx = laws[cuts].sd * normal(&cell.random), dy = laws[cuts].sd * normal(&cell.random)
    cdef int old = not cuts
    densities[cuts][0] += log_normal(&laws[cuts], dx) + log_normal(&laws[cuts], dy)
    densities[old][0] += log_normal(&laws[old], start.x - x[old]) + log_normal(&laws[old], start.y - y[old])
    cdef float sign = 2 * parity - 1
    return shift(cell, pieces, parity, sign * (x[cuts] + dx - start.x), sign * (y[cuts] + dy - start.y))


cdef bint splice_or_cut(Cell *cell) noexcept nogil:
    cdef int cuts = uniform(&cell.random) < CUT_SHARE
    # Each of these has the splice's value first, and then the cut's.
    cdef double *densities[2]
    cdef double *choices[2]
    densities[0], densities[1] = &cell.proposal.log_reverse, &cell.proposal.log_forward
    choices[0], choices[1] = &cell.proposal.reverse_choices, &cell.proposal.forward_choices
    cdef Pieces pieces
    cdef int starts = gather(cell, cell.begin + 1, cell.end, begins_piece, cuts), ends = 1
    if not starts:
        return False
    pieces.count, pieces.first[1] = 2, cell.graph.order[below(&cell.random, starts)]
    if cuts:
        pieces.last[0] = lit_neighbour(cell, pieces.first[1], -1)
        if pieces.last[0] < 0 or not deal(cell, &pieces):
            return False
    else:
        ends = count_ends(cell, pieces.first[1], &pieces.last[0], True)
        if not (ends and interleave(cell, &pieces)):
            return False
    cell.proposal.sign, choices[cuts][0] = 2 * cuts - 1, starts * ends
    cell.proposal.log_forward, cell.proposal.log_reverse = log(CUT_SHARE), log(1 - CUT_SHARE)
    cell.proposal.log_forward += log_deal(cell, &pieces)
    part(cell, &pieces, 2 - cuts, densities[not cuts])
    if not (realign(cell, &pieces, cuts, densities) and bridge(cell, &pieces, 1 + cuts, densities[cuts])):
        return False
    ends = count_ends(cell, pieces.first[1], &pieces.last[0], False) if cuts else 1
    choices[not cuts][0] = gather(cell, cell.begin + 1, cell.end, begins_piece, not cuts) * ends
    return ends > 0
